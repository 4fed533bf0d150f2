# shellcheck shell=bash
# Packages from another release of Debian, unpacked in a folder. The system itself gets none of them.
# The other scripts in this folder source this file.

# Makes apt, in this shell and its children, see SUITE only, with its state in FOLDER.
#   use_suite SUITE FOLDER
use_suite() {
  local suite=$1 folder=$2 mirror
  # shellcheck disable=SC2016  # apt expands it
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
  mkdir -p "$folder"/{lists,archives}/partial
  touch "$folder/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
    "${mirror:-http://deb.debian.org/debian} $suite main" >"$folder/sources.list"
  cat >"$folder/apt.conf" <<CONFIG
Dir::Etc::SourceList "$folder/sources.list";
Dir::Etc::SourceParts "/dev/null";
Dir::State::Lists "$folder/lists";
Dir::State::status "$folder/status";
Dir::Cache "$folder";
APT::Sandbox::User "$(id -un)";
CONFIG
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
