"""What `scrub` removes, and that the rest still works."""

import json
import re

import pytest
from scenarios import BY_NAME, SCENARIOS

USB = "/sys/devices/usb1/1-1"
LINK = "v4l/by-id/usb-Acme_Cam_SN12345678-video-index0"
PRIVATE = rf"""
header {{
  uname {{ nodename: "nursery-pi" release: "6.12.0" }}
  command: ["/home/secretuser/grab", "rtsp://admin:hunter2@host"]
}}
files {{ path: "/dev/video0" kind: NODE device_major: 81 }}
files {{ path: "/dev/{LINK}" kind: LINK target: "../../video0" }}
files {{ path: "/dev/v4l/by-id/usb-Other_Q7-video-index0" kind: LINK target: "../../video0" }}
files {{ path: "{USB}/serial" kind: REGULAR content: "SN12345678\n" }}
files {{ path: "{USB}/product" kind: REGULAR content: "Cam SN12345678\n" }}
files {{ path: "{USB}/idVendor" kind: REGULAR content: "046d\n" }}
files {{
  path: "/run/udev/data/c81:0" kind: REGULAR
  content: "S:{LINK}\nE:ID_SERIAL=Acme_Cam_Z9\nE:ID_SERIAL_SHORT=Z9\nE:ID_MODEL=Cam\n"
}}
events {{ pid: 1 process {{
  executable: "/home/secretuser/grab" parent_executable: "/home/secretuser/sh"
  arguments: ["/home/secretuser/grab", "rtsp://admin:hunter2@host"]
}} }}
events {{ pid: 1 handle: 1 device: "/dev/video0" result: 3 open {{ path: "/dev/{LINK}" }} }}
events {{ pid: 1 handle: 1 device: "/dev/video0" ioctl {{
  name: VIDIOC_QUERYCAP after {{ capability {{ driver: "uvcvideo" card: "Cam (SN12345678)" }} }}
}} }}
events {{ pid: 1 handle: 1 device: "/dev/video0" ioctl {{
  name: MEDIA_IOC_DEVICE_INFO before {{ media_device_info {{ model: "hunter2" }} }}
  after {{ media_device_info {{ serial: "K4" model: "Cam\000hunter2" }} }}
}} }}
events {{ pid: 1 handle: 1 device: "/dev/video0" ioctl {{
  name: VIDIOC_G_EDID before {{ edid {{ blocks: 1 edid_address: 4096 }} }}
  after {{ edid {{ blocks: 1 edid_address: 4096
    edid: "{"e" * 12}WXYZ{"e" * 38}\000\000\000\377\000MONITOR98765\n{"e" * 56}" }} }}
}} }}
events {{
  pid: 1 handle: 1 device: "/dev/video0" result: 9 read {{ size: 9 }} frames {{ size: 9 blob: 1 }}
}}
events {{
  pid: 1 handle: 1 device: "/dev/video0" result: 9 read {{ size: 9 }}
  frames {{ size: 9 omission: FRAMES_OPTION digest: "00c0ffee00c0ffee00c0ffee00c0ffee" }}
}}
blobs {{ id: 1 data: "a picture" }}
"""
SECRETS = "nursery secretuser hunter2 SN12345678 Q7 Z9 K4 WXYZ MONITOR picture c0ffee".split()


def edid_sum(events):
    (edid,) = [event["after"]["edid"] for event in events if event.get("ioctl") == "VIDIOC_G_EDID"]
    return sum(bytes.fromhex(edid)) % 256


def test_nothing_private_is_left(tape):
    made = tape.make(PRIVATE)
    done = tape("scrub", "-o", "public", made)
    assert done.returncode == 0, done.stderr
    assert "without 2 frames, 3 serial numbers" in done.stderr
    before, after = tape.text(made), tape.text("public")
    assert [word for word in SECRETS if word in before] == SECRETS
    assert [word for word in SECRETS if word in after] == []
    for word in ["6.12.0", "046d", "ID_MODEL=Cam", "uvcvideo", '"grab"']:
        assert word in after
    assert len(re.findall("v4l/by-id/scrubbed-1-video-index0", after)) == 3
    assert edid_sum(tape.events("public")) == edid_sum(tape.events(made))
    assert (tape.folder / "public").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", [scenario.name for scenario in SCENARIOS if scenario.corpus])
def test_a_scrubbed_trace_replays(name, corpus, tape):
    assert tape("scrub", "-o", "public", corpus / f"{name}.tape").returncode == 0
    frames = [event["frames"] for event in tape.events("public") if "frames" in event]
    assert len(frames) >= BY_NAME[name].frames
    assert not any(plane["blob"] for frame in frames for plane in frame)
    (status, _), errors = tape.replay_digest("public", BY_NAME[name].words)
    # This script parses what the encoder gave it.
    if name == "vicodec-stateless":
        assert status == 122 and "may depend on their contents" in errors
        return
    assert status == json.loads((corpus / "outputs.json").read_text())[name]["status"], errors


def test_scrubbing_in_place_and_a_failure(corpus, tape):
    whole = (corpus / "vivid-mmap.tape").read_bytes()
    (tape.folder / "t").write_bytes(whole)
    (tape.folder / "bad").write_bytes(whole[:-60] + b"scratch" + whole[-53:])
    assert tape("scrub", "-o", "t", "bad").returncode == 2
    assert (tape.folder / "t").read_bytes() == whole
    assert tape("scrub", "-o", "t", "t").returncode == 0
    assert (tape.folder / "t").stat().st_size < len(whole) / 4
    assert tape("diff", corpus / "vivid-mmap.tape", "t").returncode == 0
