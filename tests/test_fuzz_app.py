"""fuzz-app on a program with planted faults."""

import pytest
from scenarios import BY_NAME

FRAGILE = ["exercise", "fragile", "/dev/video0"]
CODEC = """
files { path: "/dev/video0" kind: NODE device_major: 81 }
events { pid: 1 handle: 1 device: "/dev/video0" result: 3
  open { path: "/dev/video0" access: READ_WRITE } }
events { pid: 1 handle: 1 device: "/dev/video0" ioctl { name: VIDIOC_QUERYCAP after { capability {
  driver: "a" card: "b" bus_info: "c" version: 1 capabilities: 0x80008000 device_caps: 0x8000
} } } }
"""
PICKY = [
    "/usr/bin/python3",
    "-Sc",
    """import fcntl, os, struct
recorded = struct.pack("16s32s32s3I12x", b"a", b"b", b"c", 1, 0x80008000, 0x8000)
if fcntl.ioctl(os.open("/dev/video0", os.O_RDWR), 0x80685600, bytes(104)) != recorded:
    os.abort()""",
]


@pytest.fixture
def fuzz(corpus, tape):
    def run(*options, command=FRAGILE, trace="vivid-probe", **variables):
        done = tape(
            "fuzz-app", "-o", "out", corpus / f"{trace}.tape", *options, "--", *command, **variables
        )
        return done, sorted(path.name for path in tape.folder.glob("out/*"))

    return run


def test_legal_answers_find_the_planted_faults(fuzz, tape):
    done, found = fuzz("--runs=14", "--timeout=2", "--memory=100")
    assert done.returncode == 1, done.stderr
    assert found == ["SIGABRT-on-stride", "hang-on-unplug", "memory-on-sizes-stepwise"]
    assert tape("replay", "out/SIGABRT-on-stride/trace.tape", "--", *FRAGILE).returncode == 134
    hang = tape("replay", "out/hang-on-unplug/trace.tape", "--", "timeout", "1", *FRAGILE)
    assert hang.returncode == 124
    # The camera goes at the first frame, though the fault was found at the second.
    assert len(tape.events("out/hang-on-unplug/trace.tape", "--ioctl=dqbuf")) == 1
    for name in found:
        assert tape("check", f"out/{name}/trace.tape").stdout == "0 errors, 0 warnings\n"


def test_an_illegal_answer_counts_only_when_asked_for(fuzz, tape):
    options = ("--runs=40", "--seed=4")
    done, found = fuzz(*options, PLANTED=2)
    assert "needed an illegal answer" in done.stderr
    assert (done.returncode, found) == (0, [])
    done, found = fuzz(*options, "--illegal", PLANTED=2)
    crash = "SIGSEGV-on-VIDIOC_DQBUF-bytesused"
    assert (done.returncode, found) == (1, [crash]), done.stderr
    assert tape("replay", f"out/{crash}/trace.tape", "--", *FRAGILE, PLANTED=2).returncode == 139
    assert "frame.bytesused-over-length" in (tape.folder / f"out/{crash}/report.txt").read_text()


def test_a_sound_program_gives_no_finding(fuzz):
    done, found = fuzz("--runs=40", PLANTED=0)
    assert (done.returncode, found) == (0, []), done.stderr
    assert "40 runs, 0 findings" in done.stderr


@pytest.mark.parametrize(
    "command, message",
    [
        (["true"], "makes no V4L2 call"),
        (["exercise", "crash", "/dev/video0"], "already fails: SIGSEGV"),
        (["exercise", "block", "/dev/video0"], "must stop by itself"),
    ],
)
def test_an_unfit_command_is_refused(command, message, fuzz):
    done, found = fuzz("--timeout=1", command=command)
    assert (done.returncode, found) == (2, [])
    assert message in done.stderr


def test_a_codec_is_replayed_with_changed_fields(fuzz):
    done, found = fuzz("--runs=3", command=BY_NAME["vim2m"].words, trace="vim2m")
    assert (done.returncode, found) == (0, []), done.stderr
    assert "replayed with changed fields" in done.stderr
    assert ": 3 runs, 0 findings" in done.stderr


def test_a_changed_field_of_a_codec_reaches_the_program(tape):
    """The program aborts on any answer but the recorded one."""
    trace = tape.make(CODEC)
    done = tape("fuzz-app", "-o", "out", trace, "--runs=1", "--illegal", "--", *PICKY)
    assert done.returncode == 1, done.stderr
    assert "replayed with changed fields" in done.stderr
    (finding,) = tape.folder.glob("out/*")
    assert finding.name.startswith("SIGABRT-on-VIDIOC_QUERYCAP-")
    assert tape("replay", finding / "trace.tape", "--", *PICKY).returncode == 134
