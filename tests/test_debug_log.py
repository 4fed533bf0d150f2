"""V4L2_TAPE_DEBUG, with which `replay` says what it makes of each call."""

import re

import pytest
from scenarios import BY_NAME


def test_each_recorded_ioctl_is_reported_as_matched_in_order(corpus, tape):
    trace = corpus / "vivid-mmap.tape"
    (status, _), log = tape.replay_digest(trace, BY_NAME["vivid-mmap"].words, V4L2_TAPE_DEBUG=1)
    assert status == 0
    # v4l2-ctl's progress marks share standard error, and may come first on a line.
    matched = re.findall(r"v4l2-tape: \d+/\d+ \S+ ([A-Z_]+).*: matches event (\d+)$", log, re.M)
    ioctls = [(e["ioctl"], str(e["event"])) for e in tape.events(trace) if e["kind"] == "ioctl"]
    assert matched == ioctls
    assert len(ioctls) > 60


def test_the_wrong_call_is_the_last_in_the_log(corpus, tape):
    words = ["v4l2-ctl", "--stream-user"]
    done = tape("replay", corpus / "vivid-mmap.tape", "--", *words, V4L2_TAPE_DEBUG=1)
    assert done.returncode == 122
    assert re.search(r"VIDIOC_REQBUFS .*USERPTR.*: diverges\nv4l2-tape: the command", done.stderr)


@pytest.mark.parametrize("value", ["", "0"])
def test_it_is_off_unless_asked_for(value, corpus, tape):
    words = BY_NAME["vivid-mmap"].words
    (status, _), log = tape.replay_digest(corpus / "vivid-mmap.tape", words, V4L2_TAPE_DEBUG=value)
    assert status == 0
    assert "matches event" not in log
