"""dump, import and info, and traces that are broken or hostile."""

import platform
import re
import subprocess

import pytest
from recording import REPOSITORY
from running import on_terminal
from scenarios import BY_NAME

READERS = [(["info"], [], 2), (["dump"], [], 2), (["replay"], ["--", "echo", "ran"], 125)]


def test_text_has_symbolic_names(corpus, tape):
    text = tape("dump", corpus / "vivid-ffmpeg.tape").stdout
    assert re.search(
        r"/dev/video0#1 VIDIOC_S_FMT \{type=V4L2_BUF_TYPE_VIDEO_CAPTURE .*'YU12'", text
    )
    assert "V4L2_CAP_STREAMING" in text
    assert "\033" not in text


def test_text_has_colour_on_a_terminal(corpus, tape):
    trace = corpus / "vivid-mmap.tape"
    shown = on_terminal(lambda terminal: tape("dump", "--ioctl=streamon", trace, stdout=terminal))
    assert b"\033[1mVIDIOC_STREAMON" in shown


def test_filters(corpus, tape):
    trace = corpus / "vimc-pipeline.tape"
    everything = tape.events(trace)
    assert [event["event"] for event in everything] == list(range(1, len(everything) + 1))
    for options, wanted in [
        (
            ["--ioctl", "VIDIOC_DQBUF,setup_link"],
            lambda e: e.get("ioctl") in ("VIDIOC_DQBUF", "MEDIA_IOC_SETUP_LINK"),
        ),
        (["--device", "/dev/media0"], lambda e: e.get("device") == "/dev/media0"),
        (["--errors"], lambda e: "errno" in e),
        (
            ["--errors", "--device=v4l-subdev0"],
            lambda e: "errno" in e and e["device"] == "/dev/v4l-subdev0",
        ),
    ]:
        assert tape.events(trace, *options) == list(filter(wanted, everything)) != []


@pytest.mark.parametrize(
    "words, status, message",
    [
        (["dump", "--ioctl=S_FORMAT", "TRACE"], 2, "no ioctl named S_FORMAT"),
        (["dump", "--device=video99", "TRACE"], 2, "has no node video99"),
        (["dump", "--format=xml", "TRACE"], 2, "--format"),
        (["dump"], 2, "TRACE is required"),
        (["rewind"], 2, "no subcommand rewind"),
        (["replay", "TRACE", "true"], 125, "must follow --"),
        (["record", "--", "true"], 125, "--output is required"),
        (["import", "-o", "t", "TRACE"], 2, "is a trace already"),
    ],
)
def test_mistakes_are_named(words, status, message, corpus, tape):
    done = tape(*(corpus / "vivid-mmap.tape" if word == "TRACE" else word for word in words))
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr


def test_info(corpus, tape):
    text = tape("info", corpus / "vivid-mmap.tape").stdout
    assert "v4l2-ctl --stream-mmap --stream-count=30 --stream-to=-" in text
    assert re.search(rf"System +Linux .* 6\.12\.\S+ #1 SMP.* {platform.machine()}", text)
    assert "/dev/video0 (vivid: vivid)" in text
    assert re.search(r" 30 +0  VIDIOC_DQBUF", text)


def test_protoc_reads_a_trace(corpus):
    with (corpus / "vim2m.tape").open("rb") as trace:
        text = subprocess.check_output(
            [
                "protoc",
                "-I.",
                "-I/usr/include",
                "--decode=v4l2tape.pb.TraceFile",
                "schema/trace.proto",
            ],
            stdin=trace,
            cwd=REPOSITORY,
            text=True,
        )
    assert "format_version: " in text
    assert "kind: END" in text


@pytest.mark.parametrize("name", ["vivid-compliance", "vicodec-stateless", "vivid-discovery"])
def test_textproto_loses_nothing(name, corpus, tape):
    text = tape.text(corpus / f"{name}.tape")
    made = tape.make(text)
    assert tape.text(made) == text
    assert tape.events(made) == tape.events(corpus / f"{name}.tape")


def test_an_edited_trace_replays_the_edit(corpus, tape):
    text = tape.text(corpus / "vivid-list-devices.tape").replace('card: "vivid"', 'card: "Acme"')
    done = tape("replay", tape.make(text), "--", "v4l2-ctl", "--list-devices")
    assert done.returncode == 0
    assert "Acme (platform:vivid-000)" in done.stdout


def test_import_names_the_line_and_keeps_the_old_trace(tape):
    old = tape.make("header {}").read_bytes()
    (tape.folder / "bad.txt").write_text("header {}\nevents { ioctl { name: VIDIOC_NONESUCH } }")
    done = tape("import", "-o", "made.tape", "bad.txt")
    assert done.returncode == 2
    assert "bad.txt:2:" in done.stderr
    assert (tape.folder / "made.tape").read_bytes() == old


def test_a_truncated_trace_is_read_with_a_warning(corpus, tape):
    whole = corpus / "vivid-mmap.tape"
    (tape.folder / "cut").write_bytes(whole.read_bytes()[:-20000])
    events = tape.events("cut")
    assert events == tape.events(whole)[: len(events)] != []
    assert "cut is truncated" in tape("info", "cut").stderr
    done = tape("replay", "cut", "--", *BY_NAME["vivid-mmap"].words, stdout=subprocess.DEVNULL)
    assert done.returncode == 122
    assert "no more calls (the trace is truncated)" in done.stderr


@pytest.mark.parametrize("before, after, status", READERS)
@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda whole: whole[:100000] + b"scratch" + whole[100007:], "is damaged at byte"),
        (
            lambda whole: whole[:20].replace(b"\x08\x01", b"\x08\x63") + whole[20:],
            "version 99, newer",
        ),
        (lambda whole: b"\x1aE\xdf\xa3 some film" * 9, "is not a v4l2-tape trace"),
    ],
)
def test_a_bad_file_is_named_for_what_it_is(spoil, message, before, after, status, corpus, tape):
    (tape.folder / "bad").write_bytes(spoil((corpus / "vivid-mmap.tape").read_bytes()))
    done = tape(*before, "bad", *after)
    assert done.returncode == status
    assert message in done.stderr
    assert done.stdout != "ran\n"


@pytest.mark.parametrize("path", ["/sys/../tmp/x", "sys/x", "/etc/passwd", "/dev/shm/x"])
def test_a_trace_cannot_hold_a_file_elsewhere(path, tape):
    (tape.folder / "t.txt").write_text(f'header {{}} files {{ path: "{path}" kind: REGULAR }}')
    done = tape("import", "-o", "t", "t.txt")
    assert done.returncode == 2
    assert path in done.stderr


def test_a_link_in_a_trace_leads_no_write_outside(tape):
    link = f'header {{}} files {{ path: "/sys/out" kind: LINK target: "{tape.folder}" }}'
    done = tape(
        "replay", tape.make(link + 'files { path: "/sys/out/x" kind: REGULAR }'), "--", "true"
    )
    assert done.returncode == 125
    assert "/sys/out/x" in done.stderr
    done = tape("replay", tape.make(link), "--", "sh", "-c", "echo >/sys/out/x || echo refused")
    assert (done.returncode, done.stdout) == (0, "refused\n")
    assert not (tape.folder / "x").exists()


def test_frames_larger_than_the_buffers_are_cut_to_fit(recorded, tape):
    """The program maps a page with no access after each buffer of its own."""
    text = tape.text(recorded("memory"))
    text = re.sub(r"size: 460800\s+blob: \d+", "size: 2000000 blob: 9999", text)
    assert "blob: 9999" in text
    made = tape.make(text + f'blobs {{ id: 9999 data: "{"x" * 2000000}" }}')
    done = tape("replay", made, "--", *BY_NAME["memory"].words)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(set(re.findall(r"460800:\d+", done.stdout))) == 1
