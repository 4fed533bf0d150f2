"""The program runs on, and each loss is marked, whatever befalls the disk or the recorder."""

import contextlib
import os
import shutil
import signal
import subprocess
import threading
import time

import pytest
from recording import REPOSITORY


@pytest.fixture(
    scope="module",
    params=["plain", *(pytest.param(one, marks=pytest.mark.slow) for one in ("asan", "tsan"))],
)
def build(request, base, prefix):
    """The recorder, and the program."""
    name = request.param
    if name == "plain":
        return "v4l2-tape", "exercise"
    bazel = [
        "bazel",
        "build",
        "--noshow_progress",
        "--config=units",
        f"--config={name}",
        "//cli:field",
    ]
    subprocess.run(bazel, cwd=REPOSITORY, check=True)
    shutil.copy(REPOSITORY / f"bazel-{name}-bin/cli/field", prefix / f"bin/field-{name}")
    return f"field-{name}", f"exercise-{name}"


class Storm:
    """`exercise storm`, recorded on a mock. It prints how many queries it has made."""

    def __init__(self, build, corpus, tape, *options, before=""):
        self.tape = tape
        script = f'{before} "$@" <&0 & echo $!; wait $!; echo $? >status; cat >/dev/null; sleep 1'
        record = [build[0], "record", "-o", "t", *options, "--", build[1], "storm", "/dev/video0"]
        mock = ["v4l2-tape", "mock", "-q", corpus / "vivid-probe.tape", "--"]
        with (tape.folder / "errors").open("w") as errors:
            self.process = subprocess.Popen(
                [*mock, "bash", "-c", script, "-", *record],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                **tape.options(ASAN_OPTIONS="detect_leaks=0", TSAN_OPTIONS="halt_on_error=1"),
            )
        self.guard = threading.Timer(180, self.process.kill)
        self.guard.daemon = True
        self.guard.start()
        self.recorder = int(self.process.stdout.readline())
        self.count = 0
        self.advance(200)

    def advance(self, queries):
        goal = self.count + queries
        while self.count < goal:
            line = self.process.stdout.readline()
            assert line, self.errors()
            self.count = int(line)

    def errors(self):
        return (self.tape.folder / "errors").read_text()

    def finish(self):
        """Returns the recorder's exit status."""
        self.process.stdin.close()
        self.count = int(self.process.stdout.read().split()[-1])
        assert self.process.wait() == 0
        self.guard.cancel()
        assert "Sanitizer" not in self.errors()
        return int((self.tape.folder / "status").read_text())

    def assert_accounted_for(self, trace, omission, words):
        """Every query is in the trace or in a gap, and frames went first."""
        events = self.tape.events(trace)
        gaps = [event for event in events if event["kind"] == "gap"]
        assert gaps and {gap["gap"]["omission"] for gap in gaps} == {omission}
        lost = sum(gap["gap"]["calls"] for gap in gaps)
        assert queries(events) < self.count <= queries(events) + lost
        assert f"{lost} calls {words}" in self.errors()
        shed = [e for e in events if any(f["omission"] == omission for f in e.get("frames", []))]
        assert shed[0]["event"] < gaps[0]["event"]
        assert "replay gives stand-ins" in self.errors()
        assert events[-1]["kind"] == "exit"
        checked = self.tape("check", trace)
        assert checked.returncode == 0, checked.stdout
        assert "no conclusion is drawn across a gap" in checked.stderr
        return [event for event in events if event["event"] > gaps[-1]["event"]]


def queries(events):
    return sum(event.get("ioctl") == "VIDIOC_QUERYCAP" for event in events)


@pytest.fixture
def storm(build, corpus, tape):
    started = []

    def start(*options, **named):
        started.append(Storm(build, corpus, tape, *options, **named))
        return started[0]

    yield start
    with contextlib.suppress(ProcessLookupError):
        os.kill(started[0].recorder, signal.SIGKILL)
    started[0].process.kill()
    started[0].process.stdin.close()


def test_in_good_conditions_nothing_is_lost(storm, tape):
    running = storm()
    running.advance(3000)
    assert running.finish() == 0
    events = tape.events("t")
    assert queries(events) == running.count
    assert len({event["pid"] for event in events if "ioctl" in event}) > 2
    assert {bool(frame["blob"]) for event in events for frame in event.get("frames", [])} == {True}
    assert not any(event["kind"] in ("gap", "read") or "unfinished" in event for event in events)
    assert (tape.folder / "t").stat().st_mode & 0o777 == 0o600


def test_a_stopped_recorder(storm):
    running = storm()
    os.kill(running.recorder, signal.SIGSTOP)
    running.advance(40000)
    os.kill(running.recorder, signal.SIGCONT)
    running.advance(2000)
    assert running.finish() == 0
    assert queries(running.assert_accounted_for("t", "RECORDER_BEHIND", "lost")) > 100


def test_a_disk_that_stalls(storm, tape):
    os.mkfifo(tape.folder / "t")
    os.chmod(tape.folder / "t", 0o666)
    disk = os.open(tape.folder / "t", os.O_RDONLY | os.O_NONBLOCK)
    running = storm(before="FRAMES=40")
    running.advance(90000)
    os.set_blocking(disk, True)
    with (tape.folder / "copy").open("wb") as copy:
        reader = subprocess.Popen(["cat"], stdin=disk, stdout=copy)
    os.close(disk)
    running.advance(5000)
    assert (running.finish(), reader.wait()) == (0, 0)
    assert queries(running.assert_accounted_for("copy", "SLOW_DISK", "lost")) > 100


def test_a_disk_that_fills(storm, tape):
    running = storm(before="ulimit -f 150;")
    running.advance(30000)
    assert running.finish() == 0
    assert (tape.folder / "t").stat().st_size <= 150 << 10
    running.assert_accounted_for("t", "FULL_DISK", "lost")


def test_a_killed_recorder_loses_at_most_a_second(storm, tape):
    running = storm()
    running.advance(2000)
    made = running.count
    time.sleep(1)
    os.kill(running.recorder, signal.SIGKILL)
    running.advance(40000)
    assert running.finish() == 137
    assert queries(tape.events("t")) >= made
    assert "truncated" in tape("info", "t").stderr


def test_a_flight_recording_in_a_storm(storm, tape):
    running = storm("--last=0.5")
    running.advance(20000)
    time.sleep(1)
    os.kill(running.recorder, signal.SIGUSR1)
    running.advance(2000)
    assert running.finish() == 0
    for trace in ("t", "t.1"):
        events = tape.events(trace)
        lost = sum(event["gap"]["calls"] for event in events if "gap" in event)
        assert 0 < queries(events) < running.count
        assert trace == "t.1" or running.count <= queries(events) + lost
        assert tape("check", trace).returncode == 0
    assert {file.name for file in tape.folder.iterdir()} == {"t", "t.1", "errors", "status"}
