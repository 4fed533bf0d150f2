"""A divergence leads to the line of code: the backtrace, the last calls, and the stop for gdb."""

import contextlib
import os
import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from recording import REPOSITORY

DIVERGED = 122
C_BUILDS = ["wrong-call", "wrong-call32", "wrong-call-gcc", "wrong-call-static"]
GDB = ["gdb", "-nx", "-batch", "-ex", "handle SIGSYS nostop noprint pass"]


def line(marker, source="wrong_call.cc"):
    """The file and number of the line that ends in this comment."""
    lines = (REPOSITORY / "tests/programs" / source).read_text().splitlines()
    (number,) = [n for n, text in enumerate(lines, 1) if text.endswith(f"// line: {marker}")]
    return f"{source}:{number}"


@pytest.fixture
def trace(corpus, tape):
    """Records a command on a mock. With INPUT=1, it diverges from that trace."""

    def record(*words):
        recorder = ["v4l2-tape", "record", "-o", "t.tape", "--"]
        done = tape("mock", corpus / "vivid-probe.tape", "--", *recorder, *words)
        assert done.returncode == 0, done.stderr
        return "t.tape"

    return record


@pytest.fixture
def report(tape, trace):
    def diverge(*words, **variables):
        done = tape("replay", trace(*words), "--", *words, INPUT=1, **variables)
        assert done.returncode == DIVERGED, done.stderr
        return done.stderr

    return diverge


def frames(text):
    """The report's frames, without their numbers and folders."""
    found = re.findall(r"^    #\d+ (.*)$", text, re.MULTILINE)
    return [re.sub(r" at .*/", " at ", frame) for frame in found]


def last_calls(text):
    return text.split("  last answered calls, oldest first:\n")[1].splitlines()


def objcopy(tape, *words):
    subprocess.run(["objcopy", *words], check=True, **tape.options())


@pytest.mark.parametrize("program", C_BUILDS)
def test_the_report_leads_to_the_line(program, report):
    text = report(program)
    assert re.match(
        r"v4l2-tape: the command diverged from the trace at event \d+\n  expected: .*\n"
        rf"  actual:   .*\n    value: expected 0, actual 1\n  backtrace of {program} \(",
        text,
    ), text
    *library, inner, outer, main = frames(text)
    assert re.fullmatch(rf"(camera::)?SetInput(\(int\))? at {line('ioctl')}", inner), text
    assert outer == f"camera::Configure(int) at {line('inlined')}"
    assert main == f"main at {line('main')}"
    # A static program has libc's ioctl in it, which the preload otherwise replaces.
    assert all("ioctl" in frame or "syscall" in frame for frame in library), text


def test_code_without_unwind_tables_is_still_named(report):
    assert frames(report("wrong-call-musl"))[0].startswith("ioctl ")


@pytest.mark.parametrize("program", ["wrong-call-go", "wrong-call-go-pie"])
def test_go_has_a_backtrace(program, report):
    text = report(program)
    assert frames(text)[-2:] == [
        f"main.setInput at {line('ioctl', 'wrong_call.go')}",
        f"main.main at {line('main', 'wrong_call.go')}",
    ], text
    assert "Syscall" in frames(text)[0]


@pytest.mark.parametrize("program", ["wrong-call", "wrong-call32", "wrong-call-static"])
def test_it_is_the_backtrace_of_the_calling_thread(program, report):
    text = report(program, "thread")
    assert f"camera::Work(void*) at {line('thread')}" in frames(text), text
    pid, tid = re.search(r"backtrace of \S+ \((\d+)/(\d+)\)", text).groups()
    assert pid != tid
    assert all(call.startswith(f"    {pid}/{pid} /dev/video0 ") for call in last_calls(text))


@pytest.mark.parametrize("program", ["wrong-call", "wrong-call32", "wrong-call-static"])
def test_a_blocked_call_that_stalls_has_a_backtrace(program, tape, trace):
    words = [program, "wait"]
    done = tape("replay", trace(*words), "--", *words, INPUT=1, V4L2_TAPE_DEBUG=1)
    assert done.returncode == DIVERGED
    assert re.search(r"poll.* waits for", done.stderr), done.stderr
    assert f"camera::AwaitEvent() at {line('poll')}" in frames(done.stderr), done.stderr


@pytest.mark.parametrize("program", ["wrong-call", "wrong-call-static"])
def test_it_goes_on_below_the_programs_signal_handler(program, report):
    found = frames(report(program, "handler"))
    assert f"camera::OnSignal(int) at {line('handler')}" in found
    assert found[-1] == f"main at {line('raise')}"


def test_a_deep_stack_is_cut_short(report):
    text = report("wrong-call", "deep")
    assert len(frames(text)) == 32 and "\n    ... and more frames\n" in text


def test_a_stripped_program_gets_addresses_for_addr2line(tape, report):
    original = tape.prefix / "bin/wrong-call-gcc"
    objcopy(tape, "--strip-all", original, "app")
    address = re.fullmatch(r"\?\? \(app\+(0x\w+)\)", frames(report("./app"))[0])[1]
    assert line("ioctl") in subprocess.check_output(
        ["addr2line", "-e", original, address], text=True
    )


def test_symbols_without_lines_are_used_and_made_printable(tape, report):
    rename = "--redefine-sym=main=ma\x1b[2Jin"
    objcopy(tape, "--strip-debug", rename, tape.prefix / "bin/wrong-call", "app")
    text = report("./app")
    assert frames(text)[0].startswith("camera::Configure(int) (app+0x")
    assert "[2Jin (app+0x" in frames(text)[1] and "\x1b" not in text


def test_a_separate_debug_file_is_used_only_if_it_matches(tape, report):
    original = tape.prefix / "bin/wrong-call"
    objcopy(tape, "--only-keep-debug", original, "app.debug")
    objcopy(tape, "--strip-all", "--add-gnu-debuglink=app.debug", original, "app")
    assert frames(report("./app"))[-1] == f"main at {line('main')}"
    objcopy(tape, "--only-keep-debug", tape.prefix / "bin/wrong-call-gcc", "app.debug")
    assert frames(report("./app"))[0].startswith("?? (app+0x")


def test_debuginfod_is_not_asked(tape, report):
    objcopy(tape, "--strip-all", tape.prefix / "bin/wrong-call-gcc", "app")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        assert frames(report("./app", DEBUGINFOD_URLS=url, DEBUGINFOD_TIMEOUT=1))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_the_last_five_calls_are_listed(report):
    calls = last_calls(report("wrong-call"))
    assert calls == [
        f"    /dev/video0 VIDIOC_ENUMINPUT {{index={index}}}" + (" = EINVAL" if index else "")
        for index in (97, 98, 0, 99, 0)
    ]


def test_a_program_that_may_not_be_traced_gets_the_rest(report):
    text = report("wrong-call", "undumpable")
    assert re.search(r"\n  no backtrace: .*(denied|not permitted)\n  last answered", text), text


@pytest.mark.parametrize("mode", ["kill", "trap"])
def test_a_call_never_made_has_only_the_last_calls(mode, tape, trace):
    words = ["wrong-call", "early"]
    done = tape("replay", f"--on-divergence={mode}", trace(*words), "--", *words, INPUT=1)
    assert done.returncode == DIVERGED
    assert "never made this call" in done.stderr and "backtrace" not in done.stderr
    assert len(last_calls(done.stderr)) == 5


def test_trap_changes_nothing_without_a_divergence(tape, trace):
    done = tape("replay", "--on-divergence=trap", trace("wrong-call"), "--", "wrong-call")
    assert (done.returncode, done.stdout, done.stderr) == (0, "errno 0\n", "")


def test_another_mode_is_refused(corpus, tape):
    done = tape("replay", "--on-divergence=stop", corpus / "vivid-mmap.tape", "--", "true")
    assert done.returncode == 125 and "kill,trap" in done.stderr


def under_gdb(tape, path, words, mode="trap"):
    commands = ["-ex", "run", "-ex", "backtrace", "-ex", "continue"]
    command = [*GDB, *commands, "--args", *words]
    done = tape("replay", f"--on-divergence={mode}", path, "--", *command, INPUT=1)
    assert done.returncode == DIVERGED, done.stderr
    return done


@pytest.mark.parametrize(
    "words, stop, markers",
    [
        (["wrong-call"], "SIGTRAP", ["ioctl", "main"]),
        (["wrong-call32"], "SIGTRAP", ["ioctl", "main"]),
        (["wrong-call", "thread"], "SIGTRAP", ["ioctl", "thread"]),
        (["wrong-call", "wait"], "SIGTRAP", ["poll"]),
        (["wrong-call", "masked"], "SIGSTOP", ["ioctl", "thread"]),
    ],
)
def test_gdb_stops_at_the_wrong_call(words, stop, markers, tape, trace):
    done = under_gdb(tape, trace(*words), words)
    assert "  no backtrace: a debugger is attached\n  last answered calls" in done.stderr
    assert f"received signal {stop}" in done.stdout, done.stdout
    for marker in markers:
        assert re.search(rf"^#\d+ .*{line(marker)}$", done.stdout, re.MULTILINE), done.stdout
    if stop == "SIGTRAP":
        assert "errno 5\n" in done.stdout and "exited normally" in done.stdout


@pytest.mark.parametrize(
    "words, source",
    [(["env", "wrong-call-static"], "wrong_call.cc"), (["wrong-call-go"], "wrong_call.go")],
)
def test_gdb_shows_a_static_program_with_the_printed_commands(words, source, tape, trace):
    advice = "shell grep add-symbol-file errors >advice"
    commands = ["-ex", "run", "-ex", advice, "-ex", "source advice", "-ex", "backtrace"]
    replay = ["v4l2-tape", "replay", "--on-divergence=trap", trace(words[-1]), "--"]
    with (tape.folder / "errors").open("w") as errors:
        done = subprocess.run(
            [*replay, *GDB, *commands, "--args", *words],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            timeout=120,
            **tape.options(INPUT=1),
        )
    assert done.returncode == DIVERGED
    assert "received signal SIGTRAP" in done.stdout and line("ioctl", source) in done.stdout


def test_without_trap_gdb_is_killed_too(tape, trace):
    done = under_gdb(tape, trace("wrong-call"), ["wrong-call"], mode="kill")
    assert "no backtrace: a debugger is attached" in done.stderr
    assert "SIGTRAP" not in done.stdout


@contextlib.contextmanager
def stopped(tape, path, words):
    """Replays until the program is stopped. Gives v4l2-tape, its report and the line for gdb."""
    command = ["v4l2-tape", "replay", "--on-divergence=trap", path, "--", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **tape.options(INPUT=1)) as replay:
        try:
            text = ""
            while not (advice := re.search(r"gdb -p \d+.*", text)):
                more = replay.stderr.readline()
                assert more, text
                text += more
            yield replay, text, shlex.split(advice[0])
        finally:
            replay.terminate()


@pytest.mark.parametrize(
    "program, source",
    [
        ("wrong-call", "wrong_call.cc"),
        ("wrong-call-static", "wrong_call.cc"),
        ("wrong-call-go", "wrong_call.go"),
    ],
)
def test_the_printed_gdb_command_shows_the_call(program, source, tape, trace):
    with stopped(tape, trace(program), [program]) as (replay, text, gdb):
        assert line("ioctl", source) in text
        commands = ["-nx", "-batch", "-ex", "thread apply all backtrace", "-ex", "kill"]
        sudo = ["sudo"] if "sudo gdb" in text and os.geteuid() != 0 else []
        shown = subprocess.run(
            [*sudo, *gdb, *commands],
            capture_output=True,
            text=True,
            timeout=100,
            env={"PATH": os.environ["PATH"]},
        )
        assert line("ioctl", source) in shown.stdout, shown.stdout + shown.stderr
        assert replay.wait(timeout=30) == DIVERGED


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_program_stays_until_an_interrupt(number, tape, trace):
    with stopped(tape, trace("wrong-call"), ["wrong-call"]) as (replay, _, gdb):
        process = Path("/proc") / gdb[2]
        with pytest.raises(subprocess.TimeoutExpired):
            replay.wait(timeout=1)
        assert "T (stopped)" in (process / "status").read_text()
        replay.send_signal(number)
        assert replay.wait(timeout=30) == DIVERGED
        assert not process.exists()


def test_a_continued_program_gets_eio(tape, trace):
    with stopped(tape, trace("wrong-call"), ["wrong-call"]) as (replay, _, gdb):
        os.kill(int(gdb[2]), signal.SIGCONT)
        assert replay.wait(timeout=30) == DIVERGED
        assert replay.stdout.read() == "errno 5\n"
