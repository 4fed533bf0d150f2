# shellcheck shell=bash
# How the other scripts call Bazel. They source this file.
#
# They compile each library as one unit, which is fastest from nothing. With V4L2_TAPE_BUILD=files
# they compile each file alone, as a plain `bazel build` does, which is fastest after a small change.

# Takes the arguments of `bazel build`.
build() {
  local mode
  case ${V4L2_TAPE_BUILD:-units} in
    units) mode=(--config=units) ;;
    files) mode=() ;;
    *) echo "V4L2_TAPE_BUILD is '$V4L2_TAPE_BUILD': choose units or files" >&2; return 2 ;;
  esac
  bazel build --noshow_progress --show_result=0 "${mode[@]}" "$@"
}

# Writes the sources that Bazel generates for these targets, and compiles nothing.
generate() {
  local targets
  targets=$(bazel query --noshow_progress "filter('_(unit|generate)\$', $1)") || return
  # shellcheck disable=SC2086  # one word for each target
  build $targets
}

# Prints the version number of a built v4l2-tape.
version_of() { "$1" --version | sed 's/^v4l2-tape \([^,]*\),.*/\1/'; }
