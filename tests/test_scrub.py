"""What `scrub` removes, and that the rest still works."""

import json
import re
import subprocess

import pytest
from recording import REPOSITORY, run_in_vm
from scenarios import BY_NAME, SCENARIOS, Machine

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


def decompressed(path):
    """The header, and then the data of each chunk."""

    def fields(data):
        def varint():
            nonlocal data
            size = next(i for i, byte in enumerate(data) if byte < 128) + 1
            value = sum((byte & 127) << 7 * i for i, byte in enumerate(data[:size]))
            data = data[size:]
            return value

        while data:
            tag = varint()
            size = varint() if tag & 7 == 2 else 8
            yield tag >> 3, data[:size]
            data = data[size:]

    top = list(fields(path.read_bytes()))
    stored = b"".join(dict(fields(chunk))[3] for number, chunk in top if number == 4)
    unpacked = subprocess.run(["zstd", "-d"], input=stored, capture_output=True, check=True).stdout
    return dict(top)[2] + unpacked


MAC = "a4:5e:60:c1:d2:e3"
# Each place that a user controls has a marker of its own.
PLANT = rf"""
hostname markhost; mkdir -p /run/markfolder /run/udev/rules.d; out=$PWD; cd /run/markfolder
cat >/run/udev/rules.d/99-mark.rules <<'END'
KERNEL=="video0", SYMLINK+="marklink v4l/by-id/markid v4l/by-path/markpath", TAG+="marktag"
KERNEL=="video0", ENV{{MARKKEY}}="markvalue", ENV{{ID_NET_NAME_MAC}}="{MAC}"
END
# A trigger can come before udev has read the new rule.
for i in $(seq 20); do
  udevadm control -R; udevadm trigger -s video4linux; udevadm settle
  grep -qs MARKKEY /run/udev/data/* && break; sleep 1
done
cp -a /dev/video0 marknode; ln -s /dev/video0 markalias; cp $(which service) /bin/sh .
v4l2-tape record -o $out/t -- $PWD/sh -c '
  ./service 1 title=rtsp://marktitle:markpassword@host/markstream
  for node in $PWD/marknode $PWD/markalias ../markfolder/marknode /dev/marklink /dev/v4l/*/mark*; do
    : <$node; done
  v4l2-ctl -c string=mark; v4l2-ctl -d7 -D' markargument >/dev/null
chmod 644 $out/t
"""
MARKERS = "host folder link id path tag KEY value node alias title password stream argument".split()


def test_a_marker_in_each_place_on_a_real_machine_is_removed_or_listed(tape):
    modules = ("vivid n_devs=1", f"v4l2loopback video_nr=7 card_label=marklabel-{MAC}")
    run_in_vm(Machine("marked", modules, udev=True), PLANT, tape.folder, tape.prefix)
    done = tape("scrub", "-o", "public", "t")
    assert done.returncode == 0, done.stderr

    def markers(name):
        text = decompressed(tape.folder / name).decode("latin-1").lower()
        return [word for word in (*MARKERS, "label") if f"mark{word.lower()}" in text], MAC in text

    assert markers("t") == ([*MARKERS, "label"], True)
    assert markers("public") == (["label"], False)
    listed = done.stderr.split("cannot judge")[1]
    for words in '"marklabel-XX:XX', 'in VIDIOC_S_EXT_CTRLS: "mark"', '"service"':
        assert words in listed
    assert tape("mock", "public", "--", "v4l2-ctl", "-D").returncode == 0


def test_a_marker_in_each_other_field_of_text_is_removed(tape):
    made = tape.make(
        r"""
        header { uname { version: "#1 MARK" } command: "/MARK - a/run MARK" call_log_tool: "MARK" }
        files { path: "/MARK/video3" kind: NODE device_major: 81 content: "MARK" }
        files { path: "/dev/MARK" kind: DIRECTORY target: "MARK" }
        files { path: "/sys/devices/a/label" kind: REGULAR content: "MARK" }
        files { path: "/sys/devices/a/uevent" kind: REGULAR content: "DEVNAME=MARK\nX=MARK\nMARK" }
        files { path: "/sys/devices/a/device" kind: LINK target: "/home/MARK" }
        events { hotplug { id: 1 removed: "/MARK/video3" added: "/MARK/video4" } }
        events { unknown: "MARK" wait { entries { device: "/MARK/video3" } } }
        events { device: "/MARK/video3" ioctl { name: VIDIOC_ENUM_FMT before { fmtdesc {
          description: "MARK" pixelformat: 1234567 reserved: 1234567 } } } }
        """
    )
    assert tape("scrub", "-o", "public", made).returncode == 0
    assert decompressed(made).count(b"MARK") == 19
    assert b"MARK" not in decompressed(tape.folder / "public")
    assert "1234567" not in tape.text("public")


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


@pytest.mark.parametrize("name", sorted(path.name for path in REPOSITORY.glob("corpora/*.tape")))
def test_scrubbing_adds_no_finding_and_changes_no_answer(name, corpus, tape):
    assert tape("scrub", "-o", "public", corpus / name).returncode == 0
    done = tape("diff", corpus / name, "public")
    assert "0 changes, 0 new errors, 0 new warnings" in done.stdout, done.stdout


def test_scrubbing_in_place_and_a_failure(corpus, tape):
    whole = (corpus / "vivid-mmap.tape").read_bytes()
    (tape.folder / "t").write_bytes(whole)
    (tape.folder / "bad").write_bytes(whole[:-60] + b"scratch" + whole[-53:])
    assert tape("scrub", "-o", "t", "bad").returncode == 2
    assert (tape.folder / "t").read_bytes() == whole
    assert tape("scrub", "-o", "t", "t").returncode == 0
    assert (tape.folder / "t").stat().st_size < len(whole) / 4
    assert tape("diff", corpus / "vivid-mmap.tape", "t").returncode == 0
