"""Commanding a mock from inside, and aiming faults at one camera."""

import json

import pytest

STREAM = "v4l2-ctl --stream-mmap --stream-count=3"


@pytest.fixture
def inside(tape):
    def run(script, *options):
        done = tape("mock", "-q", *options, "--", "bash", "-ec", script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_calls_are_those_of_a_recording(inside, tape):
    script = f"v4l2-tape record -o t -- {STREAM} -c brightness=7; v4l2-tape ctl calls"
    calls = [json.loads(line) for line in inside(script).splitlines()]

    def ioctls(events):
        return [(each["ioctl"], each.get("errno")) for each in events if "ioctl" in each]

    assert ioctls(calls) == ioctls(tape.events("t"))
    (change,) = [each for each in calls if each.get("ioctl") == "VIDIOC_S_CTRL"]
    assert change["before"]["value"] == 7
    assert [calls[0]["kind"], calls[-1]["kind"]] == ["open", "close"]


def test_reset_forgets_settings_calls_and_added_faults_but_not_the_first_ones(inside):
    script = """v4l2-ctl -C brightness; v4l2-ctl -c brightness=7; v4l2-tape ctl fault querycap=EIO
    v4l2-tape ctl unplug; v4l2-tape ctl reset >/dev/null; v4l2-tape ctl calls
    v4l2-ctl -C brightness; v4l2-ctl -D | grep -c Acme"""
    before, after, named = inside(script, "--fault=querycap:card=Acme").splitlines()
    assert before == after != "brightness: 7" and named == "1"


def test_a_fault_counts_from_when_it_is_added(inside):
    script = f"""{STREAM} 2>&1; v4l2-tape ctl fault streamon=ENOSPC@2
    {STREAM} 2>&1; {STREAM} 2>&1; {STREAM} 2>&1"""
    lines = inside(script).splitlines()
    assert ["No space" in line for line in lines] == [False, False, True, False]


@pytest.mark.parametrize(
    "options, first",
    [
        (["--fault=video2=streamon=EIO"], ":"),
        (["--fault=/dev/media1=streamon=EIO"], ":"),
        ([], "v4l2-tape ctl --device $(ls /dev/v4l/by-id/* | sed -n 3p) fault streamon=EIO"),
    ],
)
def test_a_fault_is_aimed_at_one_camera(options, first, inside):
    script = f"{first}; for node in 0 2 4; do {STREAM} -d $node 2>&1; done"
    lines = inside(script, "--cameras=3", *options).splitlines()
    assert ["Input/output" in line for line in lines] == [False, True, False]


@pytest.mark.parametrize("trace", ["uvc-probe", "vivid-probe"])
def test_each_control_can_be_named_as_v4l2_ctl_prints_it(trace, inside, corpus):
    script = r"""names=$(v4l2-ctl -l | sed -n 's/^ *\([a-z0-9_]*\) 0x.*/\1/p')
    v4l2-tape ctl fault $(printf 'control:%s=read-only ' $names)
    echo $names | wc -w; v4l2-ctl -l | grep -c ' 0x.*read-only'"""
    named, read_only = inside(script, corpus / f"{trace}.tape").split()
    assert named == read_only and int(named) > 10


@pytest.mark.parametrize(
    "words, message",
    [
        ("wiggle", "choose unplug, plug"),
        ("plug", "plugged in already"),
        ("unplug video0", "name a camera with --device"),
        ("unplug --device video9", "has no node video9; it has /dev/media0, /dev/video0"),
        ("source", "needs the path"),
        ("source missing.png", "missing.png: cannot read it: No such file"),
        ("fault drop@1 nonsense", "nonsense"),
        ("load missing.tape", "missing.tape: No such file"),
        ("reset --cameras 2", "takes no option"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(words, message, inside):
    script = f"v4l2-tape ctl {words} 2>&1 || echo $?; {STREAM} 2>&1"
    error, status, frames = inside(script).splitlines()
    assert message in error and (status, frames) == ("2", "<<<")


def test_ctl_needs_a_mock(tape, corpus):
    outside = tape("ctl", "unplug")
    assert outside.returncode == 2 and "only inside the command of a mock" in outside.stderr
    replayed = tape("replay", corpus / "uvc-all.tape", "--", "v4l2-tape", "ctl", "unplug")
    assert "a replay does what its trace says" in replayed.stderr
