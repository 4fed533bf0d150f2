# shellcheck shell=bash disable=SC2154
# How the other scripts call Bazel. They source this file, after packages.sh.
#
# They compile each library as one unit, which is fastest from nothing. With V4L2_TAPE_BUILD=files
# they compile each file alone, as a plain `bazel build` does, which is fastest after a small change.

# Installs what the build needs, and these packages too. Call it before any other function here.
# shellcheck disable=SC2120  # most callers need no more packages
prepare_build() {
  need_packages "${build_packages[@]}" "$@"
  need_programs bazel clang ld.lld pkg-config protoc
  sdk/debian-bazelrc "$cache/bazel-modules" >".bazelrc.debian.$$"
  mv ".bazelrc.debian.$$" .bazelrc.debian
}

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

# Copies the outputs of //:dist.
#   install_programs DIST PREFIX
install_programs() {
  install -D -m 755 -t "$2/bin" "$1/bin/v4l2-tape"
  install -D -m 755 -t "$2/lib/v4l2-tape" "$1"/lib/v4l2-tape/*
  chmod 644 "$2"/lib/v4l2-tape/*.so
}

# Copies the licences of Debian packages, where this system has them.
#   install_licences PREFIX PACKAGE...
install_licences() {
  local package notice
  for package in "${@:2}"; do
    notice=/usr/share/doc/$package/copyright
    [[ ! -f $notice ]] || install -D -m 644 "$notice" "$1/share/doc/v4l2-tape/licences/${package%-dev}"
  done
}
