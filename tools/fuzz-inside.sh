# shellcheck shell=bash disable=SC2154
# Runs the whole fuzzer inside a guest of tools/vm, and boots the guest again after each crash or hang.
# tools/fuzz-campaign sources this file for -i. It leaves the fuzzer's exit status in $status.

# One worker has no need to reload the corpus, and doing so over 9p would take half of its time.
# A worker that hangs in the kernel keeps the pipe open, so a mark ends the log.
boot() {
  local limit=-max_total_time=$1
  (($1 > 0)) || limit=-runs=0
  PATH=$prefix/bin:$PATH V4L2_VM_CONSOLE=$folder/console V4L2_VM_SECONDS=0 V4L2_VM_CPUS=1 \
    "$tools/vm" -k "$kernel" "${modules[@]}" -w "$folder" "
      echo 1 >/proc/sys/kernel/panic_on_oops
      nodes=\$(ls /sys/class/video4linux /sys/bus/media/devices | grep '^[a-z].*[0-9]\$')
      {
        v4l2-tape fuzz-driver -o findings \$(printf -- '--device /dev/%s ' \$nodes) $options corpus \
          -- $limit -reload=0 -print_final_stats=1 2>&1
        echo \"end \$?\"
      } | stdbuf -oL sed '/^end [0-9]*\$/ { s/end //; w status
        Q }' >>log"
}

# A guest that locks up says nothing, so one that has written nothing for a while is stopped.
is_silent() { [[ -z $(find "$folder/log" "$folder/findings/.work" -newermt '-90 seconds' 2>/dev/null) ]]; }
is_unfinished() { compgen -G "$folder/findings/*/minimising" || compgen -G "$folder/findings/.work/*.tape"; }

# The next run must not blame the input that was running.
# shellcheck disable=SC2317  # the traps call it
stop() {
  if kill -- -"${guest:-}" 2>/dev/null; then
    wait "$guest" || :
    compgen -G "$folder/findings/.work/*.hang" >/dev/null || rm -f "$folder"/findings/.work/*.tape
  fi
  exit "$1"
}

set -m
trap 'stop 130' INT
trap 'stop 143' TERM
trap '[[ -z ${guest:-} ]] || kill -- -"$guest" 2>/dev/null || :' EXIT
end=$((SECONDS + seconds)) boots=0 false_starts=0 status=''
while [[ -z $status ]] || ((SECONDS < end)) || is_unfinished >/dev/null; do
  echo "fuzz-campaign: boot $((++boots)); $folder/log shows its progress" >&2
  touch "$folder/log"
  : >"$folder/status"
  : >"$folder/console"
  boot $((end - SECONDS)) >"$folder/vm.log" 2>&1 &
  guest=$!
  while kill -0 "$guest" 2>/dev/null; do
    ! is_silent || kill -- -"$guest"
    sleep 0.5
  done
  # A damaged kernel may fail to shut down, so the fuzzer's own status counts, not the guest's.
  wait "$guest" || :
  status=$(<"$folder/status")
  if [[ $status == [01] ]]; then
    false_starts=0
  elif [[ $status != 2 ]] && is_unfinished >/dev/null; then
    false_starts=0 status=''
    cp "$folder/console" "$folder/findings/console.log"
  elif [[ -z $status ]] && ((++false_starts < 3)); then
    cp "$folder/console" "$folder/console-$boots"
    echo "fuzz-campaign: the guest stopped outside any input; see $folder/console-$boots" >&2
  else
    tail -n 20 "$folder/console" "$folder/log" "$folder/vm.log" >&2
    exit 2
  fi
done
