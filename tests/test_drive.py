"""Stored traces driven against the real drivers."""

import json
import re
import shlex
import shutil

import pytest
from driving import FUNCTIONS, drive, drive_repeatedly, outcome, stored_by_machine
from recording import run_in_vm
from scenarios import CODECS, VIMC, VIVID, Machine

CLEAN = {
    VIVID: ["vivid-compliance", "vivid-userptr", "vivid-ffmpeg", "vivid-gstreamer-dmabuf"],
    VIMC: ["vimc-pipeline"],
    CODECS: ["vicodec-encode", "vicodec-stateful", "vicodec-stateless", "vim2m"],
}
STREAM = "v4l2-ctl --stream-mmap --stream-count=12"
HDMI = "v4l2-ctl -i 3 --clear-edid=3 --get-edid=pad=3 --query-dv-timings"

# Each is recorded as NAME-before.tape, and then driven on /dev/video0 alone. The shell commands run
# before the recording and before the drive.
RECORDED_HERE = {
    "woken": ("", "exercise events /dev/video0", ""),
    "read-only": ("", "env ACCESS=0 exercise stream /dev/video0 1 1 poll", ""),
    "foreign": ("", "exercise stream /dev/video0 1 4 poll /dev/video1", ""),
    "edid": ("", HDMI, "v4l2-ctl --set-edid=pad=3,type=hdmi -i 0"),
    "halved": ("v4l2-ctl -i 0; v4l2-ctl -v width=320,height=180 -p 10", STREAM, "v4l2-ctl -p 5"),
}

BAD_POINTER = """
events { device: "/dev/video0" handle: 1 open { access: READ_WRITE path: "/dev/video0" } }
events { device: "/dev/video0" handle: 1 ioctl { name: VIDIOC_REQBUFS before { requestbuffers {
  type: V4L2_BUF_TYPE_VIDEO_CAPTURE memory: V4L2_MEMORY_USERPTR count: 2 } } } }
""" + "".join(
    f"""
events {{ device: "/dev/video0" handle: 1 {result} ioctl {{ name: VIDIOC_QBUF before {{ buffer {{
  type: V4L2_BUF_TYPE_VIDEO_CAPTURE memory: V4L2_MEMORY_USERPTR
  userptr: 0x400000 length: 460800 }} }} }} }}"""
    for result in ("result: -1 error: 14", "")
)


@pytest.fixture(scope="module")
def driven(base, prefix, corpus):
    """Gives the path of a driven trace."""
    folder = base / "driven"
    folder.mkdir()
    (folder / "bad-pointer.txt").write_text(BAD_POINTER)
    ffmpeg, compliance = corpus / "vivid-ffmpeg.tape", corpus / "vivid-compliance.tape"
    for machine, names in CLEAN.items():
        lines = [drive(name, corpus / f"{name}.tape") for name in names]
        if machine == VIVID:
            lines[1:1] = ["v4l2-ctl -i 0 -p 30 -v width=640,height=360,pixelformat=YUYV\n"]
            lines += [
                "v4l2-tape import -o bad-pointer-before.tape bad-pointer.txt\n",
                drive("bad-pointer", "bad-pointer-before.tape", "--device /dev/video0"),
                drive("allowed", compliance, "--device /dev/video0,/dev/media0 --allow edid"),
                drive("wrong-node", ffmpeg, "--device /dev/video7=/dev/video0"),
                drive("no-node", ffmpeg, "--device /dev/null"),
                "v4l2-ctl -c percentage_of_dropped_buffers=100\n",
                drive("stalled", ffmpeg, "--device /dev/video0 --timeout 0.2"),
                "v4l2-ctl -i 0 -p 30 -c percentage_of_dropped_buffers=0\n",
            ]
            for name, (first, command, then) in RECORDED_HERE.items():
                lines += [
                    f"{first}\nv4l2-tape record -o {name}-before.tape -- {command}\n{then}\n",
                    drive(name, f"{name}-before.tape", "--device /dev/video0"),
                ]
            # At 5 frames a second, a busy machine does not drop frames of its own.
            lines += [
                "cp halved.tape dropping-before.tape\n",
                "v4l2-ctl -c percentage_of_dropped_buffers=65\n",
                drive("dropping", "halved.tape", "--device /dev/video0"),
            ]
        run_in_vm(machine, FUNCTIONS + "".join(lines) + "chmod 644 *.tape", folder, prefix)
    shutil.copy(corpus / "vivid-6.1-mmap.tape", folder / "old.tape")
    inner = drive("new", "old.tape", "--device /dev/video9")
    script = f"v4l2-tape record -o outer.tape -- sh -c {shlex.quote(inner)}; chmod 644 *.tape"
    run_in_vm(Machine("moved", ("vivid vid_cap_nr=9",)), script, folder, prefix)
    return lambda name: folder / f"{name}.tape"


def changes(tape, driven, name):
    done = tape("diff", "--format=json", driven(f"{name}-before"), driven(name))
    return [change["message"] for change in json.loads(done.stdout)["changes"]]


@pytest.mark.parametrize("name", [name for names in CLEAN.values() for name in names])
def test_the_same_kernel_gives_no_change(name, driven, corpus, tape):
    status, said = outcome(driven(name))
    assert status == 0, said
    done = tape("diff", corpus / f"{name}.tape", driven(name))
    assert done.returncode == 0, done.stdout
    for ioctl in ("s_fmt", "qbuf", "dqbuf"):
        old, new = (
            [event for event in tape.events(trace, f"--ioctl={ioctl}") if event.get("result") == 0]
            for trace in (corpus / f"{name}.tape", driven(name))
        )
        assert len(new) == len(old)


@pytest.mark.slow
@pytest.mark.parametrize("machine", stored_by_machine(), ids=lambda machine: machine.name)
def test_twenty_runs_on_busy_cores_give_no_change(machine, corpus, tape, busy_cores, monkeypatch):
    rounds = 20
    monkeypatch.setenv("V4L2_VM_SECONDS", "7200")
    drive_repeatedly(machine, rounds, corpus, tape.folder, tape.prefix)
    for scenario in stored_by_machine()[machine]:
        for number in range(1, rounds + 1):
            trace = tape.folder / f"{scenario.name}-{number}.tape"
            status, said = outcome(trace)
            assert status == 0, f"{trace.name}: {said}"
            done = tape("diff", corpus / f"{scenario.name}.tape", trace)
            assert done.returncode == 0, f"{trace.name}: {done.stdout}"


@pytest.mark.parametrize(
    "name, remark",
    [
        ("woken", "drove 4 ioctls"),
        ("foreign", "for want of a dma-buf or a request"),
        ("edid", "for want of --allow=edid"),
    ],
)
def test_threads_and_skipped_calls_give_no_stall_and_no_change(name, remark, driven, tape):
    status, said = outcome(driven(name))
    assert status == 0, said
    assert remark in said
    assert changes(tape, driven, name) == []


def test_a_node_that_was_opened_read_only_gives_its_frames(driven, tape):
    frames = [event["frames"][0] for event in tape.events(driven("read-only")) if "frames" in event]
    assert len(frames) == 5
    assert all(frame["blob"] != 0 and frame["size"] > 1000 for frame in frames)


def test_a_bad_user_pointer_is_bad_again(driven, tape):
    calls = tape.events(driven("bad-pointer"), "--ioctl=qbuf")
    assert [call.get("errno") for call in calls] == ["EFAULT", None]


def test_a_halved_frame_rate_is_a_change(driven, tape):
    (change,) = changes(tape, driven, "halved")
    assert re.match(r"changed frame rate: (9|10)\.\d/s -> [45]\.\d/s", change)


def test_frames_that_the_driver_drops_are_a_change(driven, tape):
    (change,) = changes(tape, driven, "dropping")
    assert change.startswith("changed dropped frames: ")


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
