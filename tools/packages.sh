# shellcheck shell=bash
# The Debian packages that each job needs, and a function that installs the missing ones.
# The other scripts in this folder source this file.

# shellcheck disable=SC2034  # each list is read by the scripts that source this file
{
  # Where the scripts keep what they download and unpack.
  cache=${XDG_CACHE_HOME:-$HOME/.cache}/v4l2-tape

  # The libraries that are linked into the programs. Their licences are installed with them.
  linked_packages=(
    libprotobuf-dev libabsl-dev libzstd-dev libxxhash-dev libcli11-dev nlohmann-json3-dev
    zlib1g-dev libpng-dev libturbojpeg0-dev libyuv-dev libre2-dev libdw-dev libbz2-dev liblzma-dev
  )
  # What else a build needs for the processor that it is for.
  target_packages=(libc6-dev libjpeg-dev libclang-rt-dev musl-dev "${linked_packages[@]}")
  # On arm64 and x86-64, 32-bit programs need a 32-bit preload.
  case $(uname -m) in
    aarch64) narrow_packages=(g++-arm-linux-gnueabihf) emulator=qemu-system-arm ;;
    *) narrow_packages=(g++-multilib) emulator=qemu-system-x86 ;;
  esac
  build_packages=(
    bazel-bootstrap bazel-platforms bazel-rules-java bazel-rules-proto bazel-skylib
    clang g++ lld pkgconf protobuf-compiler "${target_packages[@]}" "${narrow_packages[@]}"
  )
  vm_packages=("$emulator" busybox-static cpio kmod udev binutils libelf-dev xz-utils gcc g++ make v4l-utils)
  lint_packages=(git golang-go libgtest-dev libgmock-dev)
  application_packages=(
    chromium curl guvcview lcov motion mpv ustreamer vlc-bin vlc-plugin-base zbar-tools
    pipewire-bin libspa-0.2-modules gstreamer1.0-pipewire
  )
  test_packages=(
    libgtest-dev libgmock-dev python3-pytest python3-pytest-xdist man-db procps binutils clangd
    golang-go musl valgrind fakeroot gdb git cmake inotify-tools elfutils patchelf
    python3-opencv python3-pyelftools qrencode e2fsprogs zstd systemd util-linux hostname
  )

  # These are Debian 12's on every system. See tools/pinned-programs.
  # Older versions of clang-tidy also search the system's headers, which takes three times as long.
  pinned_linters=(clang-format clang-tidy-22 shellcheck python3-minimal black flake8 mypy python3-pytest)
  pinned_clients=(
    v4l-utils ffmpeg strace udev python3-minimal python3-opencv libcamera-tools libcamera-ipa
    gstreamer1.0-{tools,plugins-base,plugins-base-apps,plugins-good} zbar-tools
  )
  pinned_wider_clients=(gstreamer1.0-plugins-bad)
}

# Prints Debian's name for this processor.
own_architecture() {
  case $(uname -m) in
    x86_64) echo amd64 ;;
    aarch64) echo arm64 ;;
    armv[78]l) echo armhf ;;
    *) uname -m ;;
  esac
}

is_debian_12() { [[ $(cat /etc/debian_version 2>/dev/null) == 12.* ]]; }

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the named packages that are missing. Writes to standard error only.
need_packages() {
  local package missing=()
  if ! command -v apt-get >/dev/null; then
    echo "This system has no apt, so nothing is installed. It needs its equivalents of: $*" >&2
    return
  fi
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing: ${missing[*]}" >&2
  # APT_CONFIG may select another release, whose glibc would replace this system's. See use_suite.
  as_root env -u APT_CONFIG apt-get update -qq >&2
  as_root env -u APT_CONFIG DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Fails unless all these programs are on the PATH.
need_programs() {
  local program missing=()
  for program; do command -v "$program" >/dev/null || missing+=("$program"); done
  ((${#missing[@]} == 0)) || { echo "Not on the PATH: ${missing[*]}" >&2; return 1; }
}
