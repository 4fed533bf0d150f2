"""Traces that tests make: recorded under `mock`, or written as text."""

import shlex

from recording import REPOSITORY
from scenarios import python

CAPTURE = "type: V4L2_BUF_TYPE_VIDEO_CAPTURE"
NODES = "".join(
    f'files {{ path: "/dev/video{n}" kind: NODE device_major: 81 device_minor: {n} }}\n'
    for n in range(2)
)


def record_on_mock(tape, name, words, *mock_options):
    camera = tape.folder / "camera.tape"
    camera.write_bytes((REPOSITORY / "corpora/vivid-probe.tape").read_bytes())
    done = tape(
        "mock", camera, *mock_options, "--", "v4l2-tape", "record", "-o", name, "--", *words
    )
    assert done.returncode == 0, done.stderr
    return name


def v4l2_ctl(frames, *options):
    return ["v4l2-ctl", "--stream-mmap", f"--stream-count={frames}", *options]


def capture_loop(frames, habits=""):
    return [*shlex.split(python("capture_loop.py")), str(frames), *habits.split()]


def call(text, node=0, thread=1, handle=None):
    """An event on /dev/videoNODE."""
    return f'pid: 1 tid: {thread} handle: {handle or node + 1} device: "/dev/video{node}" {text}'


def ioctl(name, argument, **where):
    return call(
        f"ioctl {{ name: VIDIOC_{name} before {{ {argument} }} after {{ {argument} }} }}", **where
    )


def control(name, number, value=0, **where):
    return ioctl(name, f"control {{ id: {0x980900 + number} value: {value} }}", **where)


def switch(name, **where):
    return ioctl(name, f"buf_type {{ {CAPTURE} }}", **where)


def buffer(name, **where):
    return ioctl(name, f"buffer {{ {CAPTURE} memory: V4L2_MEMORY_MMAP }}", **where)


def frame(**where):
    return [buffer("QBUF", **where), buffer("DQBUF", **where)]


def write_trace(tape, name, events):
    """The events come a millisecond apart."""
    lines = [f"events {{ time_ns: {n * 10**6} {event} }}\n" for n, event in enumerate(events)]
    tape.make(NODES + "".join(lines)).rename(tape.folder / name)
    return name
