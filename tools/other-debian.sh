# shellcheck shell=bash
# Packages from another release of Debian, unpacked in a folder. The system itself gets none of them.
# The other scripts in this folder source this file.

# Prints the address of the Debian archive that this system uses, or of its security archive.
#   debian_mirror [-security]
debian_mirror() {
  local mirror
  # shellcheck disable=SC2016  # apt expands it
  mirror=$(APT_CONFIG='' apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' \
    "Label: Debian${1:+-Security}" | sed -n 1p)
  echo "${mirror:-http://deb.debian.org/debian${1:-}}"
}

# Prints a sources.list for SUITE. Debian 12 has Linux 6.12 and clang-tidy 22 only as security updates.
sources_of() {
  local start='deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]'
  echo "$start $(debian_mirror) $1 main"
  [[ $1 != bookworm ]] || echo "$start $(debian_mirror -security) $1-security main"
}

# Makes apt, in this shell and its children, see SUITE only, with its state in FOLDER. SUITE `own`
# keeps this system's sources.
#   use_suite SUITE FOLDER [ARCHITECTURE]
use_suite() {
  local suite=$1 folder=$2 architecture=${3:-$(own_architecture)}
  mkdir -p "$folder"/{lists,archives}/partial
  touch "$folder/status"
  cat >"$folder/apt.conf" <<CONFIG
APT::Architecture "$architecture";
APT::Architectures "$architecture";
Dir::State::Lists "$folder/lists";
Dir::State::status "$folder/status";
Dir::Cache "$folder";
APT::Get::Download-Only "true";
APT::Sandbox::User "$(id -un)";
CONFIG
  if [[ $suite == own ]]; then
    export APT_CONFIG=$folder/apt.conf
    apt-get update -qq
    return
  fi
  sources_of "$suite" >"$folder/sources.list"
  printf '%s\n' "Dir::Etc::SourceList \"$folder/sources.list\";" 'Dir::Etc::SourceParts "/dev/null";' \
    >>"$folder/apt.conf"
  export APT_CONFIG=$folder/apt.conf
  apt-get update -qq --error-on=any
}

# Unpacks packages of the suite in use, and all that they depend on. It runs none of their scripts.
#   unpack_with_dependencies ROOT PACKAGE...
unpack_with_dependencies() {
  local root=$1 package
  apt-get install -qq -y --download-only --no-install-recommends "${@:2}"
  mkdir -p "$root"
  for package in "${APT_CONFIG%/*}"/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
    rm "$package"
  done
}

# Like unpack_with_dependencies, for a folder that is used from outside: /bin and /lib lead into /usr,
# and no link leads out of it.
#   unpack_root ROOT PACKAGE...
unpack_root() {
  local root=$1 name link
  for name in bin sbin lib lib32 lib64; do
    mkdir -p "$root/usr/$name"
    ln -sfn "usr/$name" "$root/$name"
  done
  unpack_with_dependencies "$@"
  find "$root/usr" -type l -lname '/*' | while read -r link; do
    ln -sfn "$(realpath -ms --relative-to="${link%/*}" "$root/usr$(readlink "$link" | sed 's|^/usr||')")" "$link"
  done
}
