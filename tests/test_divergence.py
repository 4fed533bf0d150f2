"""What may differ from the recording, and what may not."""

import hashlib
import json
import re

import pytest
from running import outcome
from scenarios import BY_NAME

DIVERGED = 122


@pytest.mark.parametrize(
    "name, knobs",
    [
        ("waits", {"WAITS": 0}),
        ("waits", {"WAITS": 3}),
        ("output", {"WAITS": 2}),
        ("threads", {"FIRST": 1}),
        ("memory", {"DUMPABLE": 0}),
        ("controls", {"DUMPABLE": 0}),
    ],
)
def test_scheduling_may_differ(name, knobs, recorded, tape):
    got, errors = tape.replay_digest(recorded(name), BY_NAME[name].words, **knobs)
    assert got == outcome(recorded(name)), errors


@pytest.mark.parametrize(
    "name, knobs, expected",
    [
        ("waits", {"FRAMES": 6}, r"expected: /dev/video0 VIDIOC_STREAMOFF.*\n  actual:   poll"),
        (
            "waits",
            {"FRAMES": 6, "WAITS": 0},
            r"VIDIOC_STREAMOFF.*\n  actual:   /dev/video0 VIDIOC_DQBUF",
        ),
        ("waits", {"FRAMES": 4}, r"VIDIOC_DQBUF.*\n  actual:   /dev/video0 VIDIOC_STREAMOFF"),
        ("threads", {"FRAMES": 6}, r"VIDIOC_STREAMOFF.*\n  actual:   poll"),
        ("controls", {"HIGH": 6}, r"controls\[0\].value_high: expected 5, actual 6"),
        ("output", {"PIXEL": 255}, r"plane 0, byte 1 of \d+: expected 0001\w+, actual ff01"),
        ("transfer", {"PIXEL": 255}, r"write size=100000.*\n.*\n    plane 0, byte 1 "),
    ],
)
def test_a_real_difference_is_reported(name, knobs, expected, recorded, tape):
    done = tape("replay", recorded(name), "--", *BY_NAME[name].words, **knobs)
    assert done.returncode == DIVERGED
    assert re.search(expected, done.stderr), done.stderr


def test_another_format_is_reported_by_field(corpus, tape):
    words = [
        word.replace("width=640,height=360", "width=1280,height=720")
        for word in BY_NAME["vivid-gstreamer-rw"].words
    ]
    done = tape("replay", corpus / "vivid-gstreamer-rw.tape", "--", *words)
    assert done.returncode == DIVERGED
    assert "pix.width: expected 640, actual 1280" in done.stderr
    assert "pix.height: expected 360, actual 720" in done.stderr


def test_a_call_never_made_is_reported(corpus, tape):
    done = tape("replay", corpus / "vivid-mmap.tape", "--", "true")
    assert done.returncode == DIVERGED
    assert 'expected: /dev/video0 open "/dev/video0"' in done.stderr
    assert "exited with 0 and never made this call" in done.stderr


def test_a_shell_cannot_hide_a_divergence(corpus, tape):
    done = tape(
        "replay", corpus / "vivid-mmap.tape", "--", "sh", "-c", "v4l2-ctl -i 1; touch after"
    )
    assert done.returncode == DIVERGED
    assert not (tape.folder / "after").exists()


def test_a_program_that_cannot_be_entered_is_named(corpus, tape):
    done = tape(
        "replay", corpus / "vivid-mmap.tape", "--", "exercise32-static", "crash", "/dev/video0"
    )
    assert done.returncode == DIVERGED
    assert "is linked statically" in done.stderr


def test_realtime_replays_too(corpus, tape):
    words = BY_NAME["vivid-pipe"].words
    paced = tape("replay", corpus / "vivid-pipe.tape", "--realtime", "--", *words)
    assert paced.returncode == 0, paced.stderr
    expected = json.loads((corpus / "outputs.json").read_text())["vivid-pipe"]
    assert hashlib.sha256(paced.stdout.encode()).hexdigest() == expected["sha256"]
