"""Stored traces driven against the real drivers."""

import shlex

import pytest
from recording import run_in_vm
from scenarios import CODECS, NOT_LOAD, VIMC, VIVID, Machine

EVERY_NODE = "$(printf -- '--device %s ' /dev/video* /dev/media* $(ls /dev/v4l-subdev* 2>&-))"
CLEAN = {
    VIVID: ["vivid-compliance", "vivid-userptr", "vivid-ffmpeg", "vivid-gstreamer-dmabuf"],
    VIMC: ["vimc-pipeline"],
    CODECS: ["vicodec-encode", "vicodec-stateful", "vicodec-stateless", "vim2m"],
}
SURVEY = "v4l2-ctl --all --list-inputs --stream-mmap --stream-count=3"


def drive(name, trace, options=EVERY_NODE):
    return (
        f"v4l2-tape drive -o {name}.tape {options} {trace} 2>{name}.err; echo $? >{name}.status\n"
    )


@pytest.fixture(scope="module")
def driven(base, prefix, corpus):
    """Gives the path of a driven trace."""
    folder = base / "driven"
    folder.mkdir()
    ffmpeg, compliance = corpus / "vivid-ffmpeg.tape", corpus / "vivid-compliance.tape"
    for machine, names in CLEAN.items():
        lines = [drive(name, corpus / f"{name}.tape") for name in names]
        if machine == VIVID:
            lines[1:1] = ["v4l2-ctl -i 0 -p 30 -v width=640,height=360,pixelformat=YUYV\n"]
            lines += [
                drive("allowed", compliance, "--device /dev/video0 --allow edid"),
                drive("wrong-node", ffmpeg, "--device /dev/video7=/dev/video0"),
                drive("no-node", ffmpeg, "--device /dev/null"),
                "v4l2-ctl -c percentage_of_dropped_buffers=100\n",
                drive("stalled", ffmpeg, "--device /dev/video0 --timeout 0.2"),
            ]
        run_in_vm(machine, "".join(lines) + "chmod 644 *.tape", folder, prefix)
    script = f"v4l2-tape record -o old.tape -- {SURVEY}"
    run_in_vm(Machine("old", ("vivid",), kernel="6.1"), script, folder, prefix)
    inner = drive("new", "old.tape", "--device /dev/video9")
    script = f"v4l2-tape record -o outer.tape -- sh -c {shlex.quote(inner)}; chmod 644 *.tape"
    run_in_vm(Machine("moved", ("vivid vid_cap_nr=9",)), script, folder, prefix)
    return lambda name: folder / f"{name}.tape"


def outcome(trace):
    return int(trace.with_suffix(".status").read_text()), trace.with_suffix(".err").read_text()


@pytest.mark.parametrize("name", [name for names in CLEAN.values() for name in names])
def test_the_same_kernel_gives_no_change(name, driven, corpus, tape):
    status, said = outcome(driven(name))
    assert status == 0, said
    done = tape("diff", NOT_LOAD, corpus / f"{name}.tape", driven(name))
    assert done.returncode == 0, done.stdout
    for ioctl in ("s_fmt", "qbuf", "dqbuf"):
        old, new = (
            [event for event in tape.events(trace, f"--ioctl={ioctl}") if event.get("result") == 0]
            for trace in (corpus / f"{name}.tape", driven(name))
        )
        assert len(new) == len(old)


@pytest.mark.parametrize("name", ["vicodec-stateful", "vicodec-stateless"])
def test_a_decoder_gets_the_recorded_frames_and_gives_the_same_pictures(name, driven, corpus, tape):
    pictures = []
    for number, trace in enumerate([corpus / f"{name}.tape", driven(name)]):
        tape("frames", "--format=raw", "-o", str(number), trace)
        paths = (tape.folder / str(number)).glob("video[12]-*")
        pictures.append(sorted(path.read_bytes() for path in paths if path.stat().st_size))
    assert len(pictures[0]) >= 6
    assert pictures[0] == pictures[1]


def test_from_6_1_onto_6_12_shows_the_real_changes(driven, tape):
    assert "/dev/video9 stood for /dev/video0" in outcome(driven("new"))[1]
    text = tape("diff", driven("old"), driven("new")).stdout
    assert "device_caps lost V4L2_CAP_VIDEO_OVERLAY" in text
    assert 'renamed   input 0: name "Webcam 0" -> "Webcam 000-0"' in text
    assert 'removed   control "Loop Video"' in text


def test_only_the_named_node_is_opened(driven, tape):
    def opened(name):
        return {event["device"] for event in tape.events(driven(name)) if event["kind"] == "open"}

    assert opened("old") == {"/dev/media0", "/dev/video0"}
    assert opened("outer") == {"/dev/video9"}
    assert "no --device stands for: /dev/media0" in outcome(driven("new"))[1]


def test_hazards_are_skipped_and_counted_unless_allowed(driven, corpus, tape):
    recorded = len(tape.events(corpus / "vivid-compliance.tape", "--ioctl=s_edid"))
    assert recorded > 0
    said = outcome(driven("vivid-compliance"))[1]
    assert f"skipped {recorded} calls for want of --allow=edid" in said
    assert tape.events(driven("vivid-compliance"), "--ioctl=s_edid,UNKNOWN_IOCTL") == []
    assert len(tape.events(driven("allowed"), "--ioctl=s_edid")) == recorded
    assert tape.events(driven("allowed"), "--ioctl=dbg_g_register,UNKNOWN_IOCTL") == []


def test_a_stream_that_stops_ends_the_waiting(driven, tape):
    status, said = outcome(driven("stalled"))
    assert status == 1
    assert "ran out where the recording got an answer" in said
    assert len(tape.events(driven("stalled"), "--ioctl=streamoff")) == 1


@pytest.mark.parametrize(
    "name, message",
    [("wrong-node", "no call on /dev/video7; it uses /dev/video0"), ("no-node", "is not a V4L2")],
)
def test_a_wrong_device_is_refused(name, message, driven):
    status, said = outcome(driven(name))
    assert status == 2
    assert message in said
    assert not driven(name).exists()


def test_a_hostile_trace_cannot_aim_the_driver_at_other_memory_or_requests(corpus, tape):
    """On the mock, recorded, so that each call shows as the driver would get it."""
    edid = 0xC0285629
    trace = tape.make(
        f"""
        events {{ device: "/dev/video0" handle: 1 open {{ access: READ_WRITE
          path: "/etc/passwd" }} }}
        events {{ device: "/dev/video0" handle: 1
          ioctl {{ name: VIDIOC_G_INPUT request: {edid} }} }}
        events {{ device: "/dev/video0" handle: 1 ioctl {{ request: {edid} }} }}
        events {{ device: "/dev/video0" handle: 1 ioctl {{ name: VIDIOC_QBUF before {{ buffer {{
          type: V4L2_BUF_TYPE_VIDEO_CAPTURE memory: V4L2_MEMORY_USERPTR
          userptr: 0x400000 length: 0xffffffff }} }} }} }}
        """
    )
    inner = ["v4l2-tape", "drive", "-o", "new", "--device=/dev/video0", "--allow=unknown", trace]
    done = tape(
        "mock", corpus / "vivid-probe.tape", "--", "v4l2-tape", "record", "-o", "t", "--", *inner
    )
    assert done.returncode == 0, done.stderr
    calls = [event for event in tape.events("t") if event["kind"] == "ioctl"]
    assert [call["ioctl"] for call in calls] == ["VIDIOC_G_INPUT", "VIDIOC_QBUF"]
    assert calls[1]["before"]["userptr"] < 4096
