"""Recordings that end badly, or hold nothing."""

import os
import shutil
import signal
import subprocess

import pytest
from recording import run_in_vm
from running import Tape
from scenarios import BY_NAME, VIVID

# `set -m` gives each job a process group, as a terminal would.
ENDINGS = r"""
set -m
shared=$PWD; cd $(mktemp -d)
start() {
  v4l2-tape record -o "$1.tape" -- "${@:2}" >"$1.out" 2>"$1.err" &
  until [[ -s $1.out ]]; do sleep 0.1; done
  sleep 1
}
finish() { wait $!; echo $? >"$1.status"; }
start ctrl-c exercise block /dev/video0 catch; kill -INT -- -$!; finish ctrl-c
start term exercise block /dev/video0 catch; kill -TERM $!; finish term
start fatal exercise block /dev/video0; kill -INT -- -$!; finish fatal
start killed exercise block /dev/video0
kill -KILL $(awk '{print $2}' /proc/$!/task/$!/children); finish killed
start both exercise block /dev/video0; kill -KILL -- -$!; finish both
v4l2-ctl -p 30 >/dev/null
start stream v4l2-ctl --stream-mmap --stream-to=-; kill -INT -- -$!; finish stream
start ffmpeg ffmpeg -f v4l2 -i /dev/video0 -flush_packets 1 -f framemd5 -
kill -INT $!; finish ffmpeg
v4l2-ctl -v width=640,height=360,pixelformat=YUYV
mkdir /run/small; mount -t tmpfs -o size=64k small /run/small
v4l2-tape record -o /run/small/full.tape -- v4l2-ctl --stream-mmap --stream-count=60 \
  --stream-to=- 2>full.err | wc -c >full.out
echo "${PIPESTATUS[0]}" >full.status; cp /run/small/full.tape .
chmod 644 ./*.tape; cp ./* "$shared"
"""


@pytest.fixture(scope="module")
def endings(base, prefix):
    folder = base / "endings"
    folder.mkdir()
    run_in_vm(VIVID, ENDINGS, folder, prefix)
    return Tape(prefix, folder)


def read(endings, name):
    return (endings.folder / name).read_text()


@pytest.mark.parametrize("name, number", [("ctrl-c", 2), ("term", 15)])
def test_a_signal_reaches_the_program_once_and_replays(name, number, endings):
    assert (
        read(endings, f"{name}.out") == "driver vivid\ninterrupted: 4\nsignals: 1\ndriver vivid\n"
    )
    assert read(endings, f"{name}.status") == "0\n"
    events = endings.events(f"{name}.tape")
    assert [event["signal"]["number"] for event in events if "signal" in event] == [number]
    assert events[-1]["kind"] == "exit"
    done = endings("replay", f"{name}.tape", "--", "exercise", "block", "/dev/video0", "catch")
    assert (done.returncode, done.stdout, done.stderr) == (0, read(endings, f"{name}.out"), "")


@pytest.mark.parametrize("name, number", [("fatal", 2), ("killed", 9)])
def test_a_killed_program_leaves_the_call_that_it_was_inside(name, number, endings):
    assert read(endings, f"{name}.status") == f"{128 + number}\n"
    assert "VIDIOC_DQEVENT on /dev/video0 never returned" in read(endings, f"{name}.err")
    events = endings.events(f"{name}.tape")
    assert [(event["ioctl"], "unfinished" in event) for event in events if "ioctl" in event] == [
        ("VIDIOC_QUERYCAP", False),
        ("VIDIOC_DQEVENT", True),
    ]
    assert events[-1]["exit"]["signal"] == number


@pytest.mark.parametrize("inherited", [signal.SIG_DFL, signal.SIG_IGN])
def test_a_stream_ended_by_ctrl_c_replays_to_the_same_end(inherited, endings):
    done = endings(
        "replay",
        "stream.tape",
        "--",
        "v4l2-ctl",
        "--stream-mmap",
        "--stream-to=-",
        stdout=subprocess.DEVNULL,
        before=lambda: signal.signal(signal.SIGINT, inherited),
    )
    assert (done.returncode, read(endings, "stream.status")) == (130, "130\n"), done.stderr
    assert "v4l2-tape" not in done.stderr


def test_a_program_that_is_slow_to_heed_a_signal_still_gets_every_frame(endings):
    done = endings(
        "replay",
        "ffmpeg.tape",
        "--",
        "ffmpeg",
        "-f",
        "v4l2",
        "-i",
        "/dev/video0",
        "-flush_packets",
        "1",
        "-f",
        "framemd5",
        "-",
    )
    assert (done.returncode, done.stdout) == (255, read(endings, "ffmpeg.out")), done.stderr


def test_a_child_may_start_after_the_command_has_ended(corpus, tape):
    done = tape(
        "replay",
        corpus / "vivid-list-devices.tape",
        "--",
        "sh",
        "-c",
        "(sleep 0.1; exec v4l2-ctl --list-devices) &",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "/dev/video0" in done.stdout
    done = tape("record", "-o", "t", "--", "sh", "-c", "sleep 3 >/dev/null 2>&1 &")
    assert "outlived the command" in done.stderr


def test_recording_works_on_top_of_replay(corpus, tape):
    words = BY_NAME["vivid-mmap"].words
    first, errors = tape.replay_digest(
        corpus / "vivid-mmap.tape", ["v4l2-tape", "record", "-o", "t", "--", *words]
    )
    assert first[0] == 0, errors
    assert tape.replay_digest("t", words)[0] == first


def test_killing_the_recorder_too_leaves_a_readable_trace(endings):
    done = endings("dump", "both.tape")
    assert done.returncode == 0
    assert "VIDIOC_QUERYCAP" in done.stdout
    assert "truncated" in done.stderr


def test_a_full_disk_does_not_disturb_the_program(endings):
    assert read(endings, "full.out") == f"{60 * 640 * 360 * 2}\n"
    assert read(endings, "full.status") == "0\n"
    assert "60 frames lost because the disk was full" in read(endings, "full.err")
    assert len(endings.events("full.tape", "--ioctl=dqbuf")) == 60
    assert endings.events("full.tape", "--ioctl=querycap")


def test_a_crash_keeps_every_completed_call(recorded, tape):
    events = tape.events(recorded("crash"))
    assert [event["kind"] for event in events] == ["process", "open", "ioctl", "exit"]
    assert events[-1]["exit"]["signal"] == 11


def test_an_unknown_ioctl_is_named_in_the_summary(recorded):
    assert "raw bytes: _IOR(21, 0, 17)" in recorded("private").with_suffix(".err").read_text()


def test_one_open_file_keeps_its_handle_across_dup_fork_and_exec(recorded, tape):
    calls = tape.events(recorded("family"), "--ioctl=querycap")
    assert len(calls) == 3
    assert len({call["handle"] for call in calls}) == 1
    assert len({call["pid"] for call in calls}) == 2


def test_no_node_opened(tape):
    done = tape("record", "-o", "t", "--", "sh", "-c", "echo hello; exit 3")
    assert (done.returncode, done.stdout) == (3, "hello\n")
    assert "recorded nothing" in done.stderr
    assert "opened no V4L2 node" in done.stderr


def test_a_setuid_program_is_named(tape):
    assert os.stat(shutil.which("mount")).st_mode & 0o4000
    assert "mount is setuid" in tape("record", "-o", "t", "--", "mount", "--version").stderr


def test_a_missing_command_leaves_the_old_trace_alone(tape):
    (tape.folder / "t").write_text("precious")
    (tape.folder / "t").chmod(0o666)
    done = tape("record", "-o", "t", "--", "no-such-program")
    assert (done.returncode, done.stderr) == (
        127,
        "v4l2-tape: no-such-program: command not found\n",
    )
    assert (tape.folder / "t").read_text() == "precious"


def test_an_unwritable_trace_stops_before_the_command_runs(tape):
    done = tape("record", "-o", "missing/t", "--", "echo", "ran")
    assert (done.returncode, done.stdout) == (125, "")
    assert "missing/t: No such file or directory" in done.stderr


def test_the_preload_comes_first_and_survives_a_cleared_environment(tape):
    done = tape(
        "record",
        "-o",
        "t",
        "--",
        "sh",
        "-c",
        "echo $LD_PRELOAD; env -i printenv LD_PRELOAD",
        LD_PRELOAD="libm.so.6",
    )
    outer, inner = done.stdout.splitlines()
    assert inner.endswith("/libv4l2-tape.so")
    assert outer == inner + ":libm.so.6"


def test_a_buffer_in_a_request_is_kept_as_the_program_filled_it(recorded, tape):
    """The kernel's answer still has the size of the buffer's last use."""
    calls = tape.events(recorded("vicodec-stateless"), "--ioctl=qbuf")
    calls = [call for call in calls if "V4L2_BUF_FLAG_IN_REQUEST" in call["after"]["flags_names"]]
    assert any(call["before"]["bytesused"] != call["after"]["bytesused"] for call in calls)
    for call in calls:
        assert [frame["size"] for frame in call["frames"]] == [call["before"]["bytesused"]]
