# shellcheck shell=bash disable=SC2154
# What tools/vm and tools/vm-guest share. They set $tools, and source this file.

# Sets $kernel to the kernel's folder, $release, and $qemu to the words that boot it.
#   choose_kernel SERIES 'MODULE [PARAM=VALUE...]'...
choose_kernel() {
  local names=("${@:2}") serial paging
  kernel=$("$tools/vm-kernel" "$1")
  release=$(<"$kernel/release")
  "$tools/vm-driver" "$1" "${names[@]%% *}"
  if [[ $release == *-arm64* || ($1 == kcov && $(uname -m) == aarch64) ]]; then
    # The processor of the Raspberry Pi 5. It runs 32-bit programs, and can have 16 KiB pages.
    qemu=(qemu-system-aarch64 -machine virt -cpu cortex-a76) serial=ttyAMA0
  else
    qemu=(qemu-system-x86_64 -cpu max) serial=ttyS0
    # With these two features the kernel copies with `rep movsb`, which QEMU emulates a byte at a time.
    [[ $1 != kcov ]] || qemu[-1]+=,-erms,-fsrm
    # With five levels of page tables, KASAN ends the boot if an interrupt comes during identify_cpu.
    [[ $1 != kcov ]] || paging=' no5lvl'
  fi
  qemu+=(-nodefaults -display none -nic none -kernel "$kernel/boot/vmlinuz-$release" -append
    "console=$serial loglevel=5 panic=-1 no_timer_check mitigations=off nokaslr cryptomgr.notests kasan_multi_shot${paging:-}")
}

# Prints the insmod commands for a module, its parameters and all that it needs.
loading() {
  local PATH=$PATH:/usr/sbin needed
  if [[ $1 != *.ko ]]; then
    modprobe -C /dev/null -d "$kernel" -S "$release" --show-depends "$@"
    return
  fi
  needed=$(modinfo -F depends "$1") || return
  for needed in ${needed//,/ }; do loading "$needed" || return; done
  echo "insmod $*"
}

# Puts busybox and the modules in FOLDER, with a script /load that loads them.
#   start_initrd FOLDER 'MODULE [PARAM=VALUE...]'...
start_initrd() {
  local busybox=$kernel/root/usr/bin/busybox module file parameters name
  [[ -f $busybox ]] || busybox=$(command -v busybox)
  mkdir -p "$1"/{bin,mod}
  cp "$busybox" "$1/bin/busybox"
  for module in "${@:2}"; do
    # shellcheck disable=SC2086  # the module's parameters are separate words
    loading $module || exit
  done | awk '$1 == "insmod" && !seen[$2]++' | while read -r _ file parameters; do
    name=$(basename "$file" .xz)
    if [[ $file == *.xz ]]; then xz -dc "$file"; else cat "$file"; fi >"$1/mod/$name"
    echo "insmod /mod/$name $parameters"
  done >"$1/load" || { echo "vm: Linux $series cannot load: ${modules[*]}" >&2; exit 125; }
}

#   pack_initrd FOLDER FILE
pack_initrd() {
  chmod +x "$1/init"
  (cd "$1" && find . | cpio --quiet -o -H newc) >"$2"
}

# Makes the instrumented modules of an initrd report to fuzz/guest/module.c, and copies them to KEPT.
#   cover_modules FOLDER KEPT
cover_modules() {
  local module hook renames
  mkdir -p "$2"
  for module in "$1"/mod/*; do
    renames=()
    for hook in $(nm -u "$module" | sed -n 's/.* __sanitizer_cov_//p'); do
      renames+=(--redefine-sym "__sanitizer_cov_$hook=v4l2_tape_$hook")
    done
    ((${#renames[@]})) || continue
    cp "$module" "$2"
    grep -q v4l2_tape_trace_pc "$kernel/guest.symvers" || renames=()
    objcopy --strip-debug "${renames[@]}" "$module"
  done
}

# Prints the module and the offset of each address, as fuzz/driver/module_map.h does.
#   locate_blocks COPY_OF_PROC_MODULES ADDRESSES
locate_blocks() {
  local address name size module='' start=0 end=0
  {
    awk '{ print substr($6, 11), $1, $2 }' "$1"
    od -An -v -tx4 -w4 "$2" | sed 's/^ \(.*\)/\1 ~/'
  } | LC_ALL=C sort | while read -r address name size; do
    if [[ $name != '~' ]]; then
      module=$name start=$((16#$address)) end=$((16#$address + size))
    elif ((16#$address < end)); then
      printf '%s %x\n' "$module" $((16#$address - start))
    fi
  done
}
