"""Traces from earlier releases. The files in tests/traces/ are never made again.

format-1-raw-querycap.tape is format-1-described.tape as a release with no description of
VIDIOC_QUERYCAP would have stored it. The first release's own `import` wrote it.
"""

import re
import shutil
import struct

import pytest
from recording import REPOSITORY

RAW = "format-1-raw-querycap.tape"
DESCRIBED = "format-1-described.tape"
COMMAND = ["v4l2-ctl", "--all", "--list-formats-ext"]


@pytest.fixture(autouse=True)
def stored_traces(tape):
    shutil.copytree(REPOSITORY / "tests/traces", tape.folder, dirs_exist_ok=True)
    tape.folder.chmod(0o777)


@pytest.mark.parametrize(
    "name, command, shown",
    [
        (
            "vivid",
            "v4l2-ctl -v width=320,height=180 --stream-mmap --stream-count=2 --verbose",
            "bytesused: 115200",
        ),
        ("vimc", "cam -c1 -C3", "seq: 000002 bytesused: 6220800"),
    ],
)
def test_a_probe_of_the_first_release_gives_a_mock(name, command, shown, tape):
    done = tape("mock", f"format-1-{name}-probe.tape", "--", *command.split())
    assert done.returncode == 0, done.stderr
    assert shown in done.stdout + done.stderr


def test_format_version_1_opens_whole(tape):
    done = tape("info", "format-1.tape")
    assert (done.returncode, done.stderr) == (0, "")
    assert "format version 1\n" in done.stdout
    events = tape.events("format-1.tape")
    assert sum("frames" in event for event in events) == 26
    assert events[-1]["kind"] == "exit"


@pytest.mark.parametrize(
    "before, after, shown",
    [
        (["replay"], ["--", *COMMAND], "Card type        : vivid"),
        (["mock"], ["--", "v4l2-ctl", "--info"], "Card type        : vivid"),
        (["check", "--format=json"], [], '"findings"'),
        (["dump", "--format=textproto"], [], "name: VIDIOC_QUERYCAP"),
    ],
    ids=["replay", "mock", "check", "dump"],
)
def test_a_raw_call_acts_like_a_described_one(before, after, shown, tape):
    outcomes = []
    for name in RAW, DESCRIBED:
        shutil.copy(tape.folder / name, tape.folder / "cam.tape")
        done = tape(*before, "cam.tape", *after)
        outcomes.append((done.returncode, done.stdout, done.stderr))
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][0] == 0
    assert shown in outcomes[0][1]


def test_a_raw_call_is_no_change_from_a_described_one(tape):
    assert tape("diff", DESCRIBED, RAW).returncode == 0


def as_raw(match):
    """A VIDIOC_G_EXT_CTRLS that succeeded, without the controls that its struct points to."""
    which = {"V4L2_CTRL_CLASS_USER": 0x980000}.get(match["which"])
    if which is None:
        return match[0]
    raw = struct.pack("<II16xQ", which, int(match["count"]), int(match["address"], 16))
    text = "".join(f"\\{byte:03o}" for byte in raw)
    return f'    request: 0xc0205647 before {{ raw: "{text}" }} after {{ raw: "{text}" }}\n  }}\n'


def test_a_raw_call_with_a_pointer_still_replays_and_says_what_it_lacks(tape):
    text = re.sub(
        r"    name: VIDIOC_G_EXT_CTRLS\n[^}]*?which: (?P<which>\w+)\s+count: (?P<count>\d+)\s+"
        r"controls_address: (?P<address>\w+).*?\n  }\n",
        as_raw,
        tape.text(DESCRIBED),
        flags=re.DOTALL,
    )
    count = text.count("request: 0xc0205647 before")
    assert count > 5
    trace = tape.make(text)
    assert sum(event.get("lacks_pointed_data", False) for event in tape.events(trace)) == count
    remark = f"without what their pointers point to: VIDIOC_G_EXT_CTRLS ({count} times)"
    assert remark in tape("info", trace).stdout
    done = tape("replay", trace, "--", *COMMAND)
    assert done.returncode == 0, done.stderr
    assert tape("check", trace).returncode == 0
