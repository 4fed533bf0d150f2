"""The virtual machine that the other tests rely on."""

from recording import run_in_vm
from scenarios import NO_DRIVER


def test_a_file_that_is_examined_as_it_grows_arrives_whole(tape):
    script = """
    exec 3>grown
    while [[ -e grown ]]; do :; done &
    for ((i = 0; i < 1000; i++)); do printf 0123456789 >&3; done
    kill $!
    """
    run_in_vm(NO_DRIVER, script, tape.folder, tape.prefix)
    assert (tape.folder / "grown").read_bytes() == b"0123456789" * 1000
