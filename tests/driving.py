"""Drives stored traces in the virtual machine."""

import dataclasses

from recording import run_in_vm
from scenarios import BY_NAME

EVERY_NODE = "$(every_node)"

# Shell functions for the guest. `reset_devices` gives them the state they have at boot.
# v4l2loopback has no device to unbind, so it is loaded again as tools/vm loaded it.
FUNCTIONS = """
every_node() {
  for node in /sys/class/video4linux/* /sys/bus/media/devices/*; do
    [[ ! -e $node ]] || echo "--device=/dev/${node##*/}"
  done
}
reset_devices() {
  local device devices=()
  for device in /sys/class/video4linux/video*/device; do
    [[ $device/subsystem -ef /sys/bus/platform && -e $device/driver ]] || continue
    devices+=("$(readlink -f $device/driver) $(basename "$(readlink -f $device)")")
    set -- ${devices[-1]}; echo $2 >$1/unbind
  done
  for device in "${devices[@]}"; do set -- $device; echo $2 >$1/bind; done
  if [[ -n $writer ]]; then kill %%; wait $writer; writer=; fi
  if [[ -e /sys/module/v4l2loopback ]]; then
    until rmmod v4l2loopback; do sleep 0.2; done
    grep v4l2loopback /proc/1/root/load | chroot /proc/1/root /bin/sh
  fi
  if [[ -n $camera ]]; then unplug; plug; fi
}
"""


def stored_by_machine():
    """The scenarios that have a stored trace, in the order in which they were recorded."""
    machines = {}
    for scenario in BY_NAME.values():
        if scenario.corpus:
            machines.setdefault(scenario.machine, []).append(scenario)
    return machines


def drive(name, trace, options=EVERY_NODE):
    """A guest command that leaves NAME.tape, NAME.err and NAME.status."""
    return (
        f"v4l2-tape drive -o {name}.tape {options} {trace} 2>{name}.err; status=$?\n"
        f"[[ ! -e {name}.tape ]] || chmod 644 {name}.tape; echo $status >{name}.status\n"
    )


def outcome(trace):
    """The exit status and the messages of the drive that wrote `trace`."""
    return int(trace.with_suffix(".status").read_text()), trace.with_suffix(".err").read_text()


def drive_repeatedly(machine, rounds, corpus, folder, prefix):
    """Boots once, and drives each of the machine's stored traces into NAME-1.tape and so on."""
    script = FUNCTIONS + f"for round in $(seq {rounds}); do\n"
    for scenario in stored_by_machine()[machine]:
        trace = corpus / f"{scenario.name}.tape"
        script += scenario.setup + "\n" + drive(f"{scenario.name}-$round", trace)
    # Only the recorded programs needed udev, and it is slow to follow each reset.
    run_in_vm(
        dataclasses.replace(machine, udev=False), script + "reset_devices\ndone", folder, prefix
    )
