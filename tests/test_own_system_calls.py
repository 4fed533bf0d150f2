"""Go, static and inline-assembly programs, whose system calls do not go through a shared libc."""

import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from recording import run_in_vm
from scenarios import WEBCAM

COMMANDS = {
    "go": "gocamera stream",
    "go-with-cgo": "gocamera-cgo stream",
    "go-position-independent": "gocamera-pie stream",
    "go-child-of-go": "gocamera child",
    "go-child-of-a-script": "sh -c 'true; gocamera stream; true'",
    "inline-assembly": "inline-calls",
    "musl": "habits-musl-dynamic map_after_queueing",
    "musl-child-of-glibc": "sh -c 'true; habits-musl-dynamic show_driver; true'",
    "static-c": "habits-static map_after_queueing",
    "static-c-child-of-a-static-shell": "busybox sh -c 'ls /dev/video0; habits-musl show_driver'",
}
DIVERGED = 122


@pytest.fixture(scope="module")
def on_vivid(base, prefix):
    folder = base / "own-system-calls"
    folder.mkdir()
    lines = ["set -e"]
    for name, command in COMMANDS.items():
        lines.append(f"{command} >{name}.out")
        lines.append(f"v4l2-tape record -o {name}.tape -- {command} >{name}.recorded")
    lines.append("v4l2-tape record -o dynamic.tape -- habits map_after_queueing; chmod 644 *")
    run_in_vm(WEBCAM, "\n".join(lines), folder, prefix)
    return folder


def run(tape, *before, command, **variables):
    """The command is split by a shell that then becomes v4l2-tape."""
    return subprocess.run(
        ["sh", "-c", f'exec v4l2-tape "$@" -- {command}', "sh", *before],
        capture_output=True,
        text=True,
        timeout=120,
        **tape.options(**variables),
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_it_records_replays_and_runs_on_a_mock(name, on_vivid, corpus, tape):
    expected = (on_vivid / f"{name}.out").read_text()
    assert expected != "" and (on_vivid / f"{name}.recorded").read_text() == expected
    for mode, trace in (
        ("replay", on_vivid / f"{name}.tape"),
        ("mock", corpus / "vivid-probe.tape"),
    ):
        done = run(tape, mode, trace, command=COMMANDS[name])
        assert (done.returncode, done.stdout) == (0, expected), done.stderr


@pytest.mark.parametrize("name", ["go", "go-with-cgo"])
def test_go_replays_every_time_on_busy_cores(name, on_vivid, tape, busy_cores, repeats):
    for _ in range(repeats):
        done = run(tape, "replay", on_vivid / f"{name}.tape", command=COMMANDS[name])
        assert done.stdout == (on_vivid / f"{name}.out").read_text(), done.stderr
        assert done.returncode == 0, done.stderr


def test_both_ways_of_intercepting_make_the_same_trace(on_vivid, tape):
    def calls(name):
        events = tape.events(on_vivid / f"{name}.tape")
        return [(event["kind"], event.get("ioctl"), event.get("errno")) for event in events]

    assert calls("static-c") == calls("dynamic")
    for name, build in (("static-c", "habits"), ("dynamic", "habits-static")):
        done = tape("replay", on_vivid / f"{name}.tape", "--", build, "map_after_queueing")
        assert (done.returncode, done.stdout) == (0, (on_vivid / "static-c.out").read_text())


def test_the_trace_names_the_program_and_not_the_loader(on_vivid, tape):
    text = tape.text(on_vivid / "go-child-of-go.tape")
    assert text.count(f'executable: "{tape.prefix}/bin/gocamera"') == 2
    assert "loader" not in text


def test_a_go_program_that_asks_for_something_else_diverges(on_vivid, tape):
    done = tape("replay", on_vivid / "go.tape", "--", "gocamera", "calls", "1")
    assert done.returncode == DIVERGED
    assert "VIDIOC_S_FMT" in done.stderr


@pytest.mark.parametrize("mode", ["stream", "child"])
@pytest.mark.parametrize("program", ["gocamera", "gocamera-cgo"])
def test_it_can_be_recorded_under_a_mock(program, mode, on_vivid, corpus, tape):
    recorder = ["v4l2-tape", "record", "-o", "t", "--"]
    done = tape("mock", corpus / "vivid-probe.tape", "--", *recorder, program, mode)
    assert done.stdout == (on_vivid / "go.out").read_text(), done.stderr
    assert "12 frames" in done.stderr


def test_the_program_carries_on_when_the_recorder_dies(tape):
    script = """
    set -e; cd "$(mktemp -d)"; mkfifo input
    v4l2-tape record -o t -- gocamera forever <input >output &
    exec 3>input
    until [ -s output ]; do sleep 0.1; done
    kill -KILL $!; sleep 2; exec 3>&-
    for _ in $(seq 100); do grep -q ended output || sleep 0.1; done
    tail -1 output
    """
    assert run_in_vm(WEBCAM, script, tape.folder, tape.prefix) == "ended\n"


def test_a_script_with_a_static_interpreter(corpus, tape):
    script = tape.folder / "script"
    script.write_text(f'#!{shutil.which("busybox")} sh\nls /dev/video0; echo "$0" "$@"; env\n')
    script.chmod(0o755)
    for words in (["./script", "a b"], ["sh", "-c", "./script 'a b'; true"]):
        done = tape("mock", corpus / "vivid-probe.tape", "--", *words)
        assert done.stdout.splitlines()[:2] == ["/dev/video0", "./script a b"], done.stderr
        assert "_PROGRAM" not in done.stdout


def test_a_signal_ends_a_static_program_as_it_would_without_the_loader(corpus, tape):
    for name in ("TERM", "SYS"):
        script = f"ulimit -c 0; kill -{name} $$; echo survived"
        done = tape("mock", corpus / "vivid-probe.tape", "--", "busybox", "sh", "-c", script)
        assert (done.returncode, done.stdout) == (128 + getattr(signal, f"SIG{name}"), "")


@pytest.mark.parametrize("program", ["gocamera", "gocamera-cgo"])
def test_a_sandbox_that_forbids_the_trap_is_named(program, corpus, tape):
    words = ["without-seccomp", program, "stream"]
    done = tape("mock", corpus / "vivid-probe.tape", "--", *words)
    assert f"cannot catch the system calls of {tape.prefix}/bin/{program}" in done.stderr
    assert "seccomp=unconfined" in done.stderr and "SystemCallFilter" in done.stderr
    assert "no camera" in done.stderr


@pytest.mark.parametrize("words", [["exercise32-static"], ["sh", "-c", "exercise32-static; true"]])
@pytest.mark.parametrize("mode", ["record", "mock"])
def test_a_static_program_for_another_processor_is_named(mode, words, corpus, tape):
    before = ["-o", "t"] if mode == "record" else [corpus / "vivid-probe.tape"]
    assert "exercise32-static is linked statically" in tape(mode, *before, "--", *words).stderr


@pytest.mark.parametrize("child", [False, True])
@pytest.mark.parametrize("mode", ["record", "mock"])
def test_a_program_for_another_libc_runs_with_a_warning(mode, child, tape):
    """It is a musl program whose dynamic loader has the name of uClibc's."""
    program = tape.folder / "other"
    shutil.copy(tape.prefix / "bin/habits-musl-dynamic", program)
    (tape.folder / "ld-uClibc.so.0").symlink_to(*Path("/lib").glob("ld-musl-*.so.1"))
    program.chmod(0o755)
    patch = ["patchelf", "--set-interpreter", tape.folder / "ld-uClibc.so.0", program]
    subprocess.run(patch, check=True)
    words = ["sh", "-ec", "./other; true"] if child else ["./other"]
    done = tape(mode, *["-o", "t"] * (mode == "record"), "--", *words)
    assert (done.returncode, done.stdout) == (0, subprocess.check_output([program], text=True))
    assert "other is for another processor or libc" in done.stderr


def test_the_trap_can_be_switched_off_and_a_wrong_choice_is_refused(corpus, tape):
    words = ["mock", corpus / "vivid-probe.tape", "--", "gocamera", "stream"]
    done = tape(*words, V4L2_TAPE_TRAP="never")
    assert "no camera" in done.stderr and "V4L2_TAPE_TRAP is not never" in done.stderr
    done = tape(*words, V4L2_TAPE_TRAP="yes")
    assert done.returncode == 125 and "choose always or never" in done.stderr


def test_only_a_program_with_system_calls_of_its_own_gets_a_filter(corpus, tape):
    def filters(**variables):
        words = ["grep", "Seccomp_filters", "/proc/self/status"]
        return int(tape("mock", corpus / "vivid-probe.tape", "--", *words, **variables).stdout[16:])

    assert filters(V4L2_TAPE_TRAP="always") == filters() + 1 == filters(V4L2_TAPE_TRAP="never") + 1


def test_a_static_program_that_is_cut_short_gets_an_error(corpus, tape):
    (tape.folder / "cut").write_bytes((tape.prefix / "bin/gocamera").read_bytes()[:100000])
    (tape.folder / "cut").chmod(0o755)
    done = tape("mock", corpus / "vivid-probe.tape", "--", "./cut")
    assert done.returncode == 126 and "cannot load ./cut: the file is cut short" in done.stderr
