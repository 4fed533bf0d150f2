"""Drives stored traces in the virtual machine."""

from recording import run_in_vm
from scenarios import SCENARIOS

EVERY_NODE = "$(every_node)"

# Shell functions for the guest. `rebind` gives the virtual drivers the state they have at boot.
FUNCTIONS = """
every_node() {
  for node in /sys/class/video4linux/* /sys/bus/media/devices/*; do
    [[ ! -e $node ]] || echo "--device=/dev/${node##*/}"
  done
}
rebind() {
  local device devices=()
  for device in /sys/class/video4linux/video*/device; do
    [[ $device/subsystem -ef /sys/bus/platform && -e $device/driver ]] || continue
    devices+=("$(readlink -f $device/driver) $(basename "$(readlink -f $device)")")
    set -- ${devices[-1]}; echo $2 >$1/unbind
  done
  for device in "${devices[@]}"; do set -- $device; echo $2 >$1/bind; done
  [[ ! -S /run/udev/control ]] || udevadm settle
}
"""


def stored_by_machine():
    """The scenarios that have a stored trace, in the order in which they were recorded."""
    machines = {}
    for scenario in SCENARIOS:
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
    run_in_vm(machine, script + "rebind\ndone", folder, prefix)
