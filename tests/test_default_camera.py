"""`mock` with no trace, and with --cameras, under real programs."""

import json
import re

import pytest

SIZES = ["640x480", "320x240", "640x360", "800x600", "1280x720", "1920x1080"]
BY_ID = "/dev/v4l/by-id/usb-v4l2-tape_Mock_Webcam_0001-video-index0"
BY_PATH = "/dev/v4l/by-path/pci-0000:00:14.0-usb-0:1:1.0-video-index0"


@pytest.fixture
def run(tape):
    """Gives the output of a script that must succeed, and about which `mock` has nothing to say."""

    def under_mock(script, *options):
        done = tape("mock", *options, "--", "bash", "-c", "set -eo pipefail; " + script)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "v4l2-tape: " not in done.stderr
        return done.stdout

    return under_mock


def properties(text):
    return dict(re.findall(r"(?m)^E: (\w+)=(.*)$", text))


def test_it_is_listed_with_its_nodes_and_links(run):
    assert run(f"v4l2-ctl --list-devices; realpath {BY_ID} {BY_PATH}") == (
        "Mock Webcam (usb-0000:00:14.0-1):\n\t/dev/video0\n\t/dev/video1\n\t/dev/media0\n\n"
        "/dev/video0\n/dev/video0\n"
    )


def test_every_listed_mode_streams(run):
    listed = run("v4l2-ctl --list-formats-ext")
    assert re.findall(r"\]: '(\w+)'", listed) == ["YUYV", "MJPG"]
    assert re.findall(r"Discrete (\d+x\d+)", listed) == SIZES * 2
    script = ""
    for size in SIZES:
        width, height = size.split("x")
        for code in ("YUYV", "MJPG"):
            script += f"v4l2-ctl -v width={width},height={height},pixelformat={code} "
            script += f"--stream-mmap --stream-count=1 --stream-to={size}.{code};"
        script += f"stat -c %s {size}.YUYV;"
    script += "cat ./*.MJPG | ffprobe -v error -f mjpeg -show_entries frame=width,height -of json -"
    *lengths, frames = run(script).split("\n", len(SIZES))
    pairs = [tuple(map(int, size.split("x"))) for size in SIZES]
    assert [int(length) for length in lengths] == [2 * width * height for width, height in pairs]
    decoded = [(frame["width"], frame["height"]) for frame in json.loads(frames)["frames"]]
    assert sorted(decoded) == sorted(pairs)


def test_automatic_controls_guard_their_partners(run):
    shown = run(
        """v4l2-ctl -c exposure_time_absolute=50 2>&1 || true
        v4l2-ctl -c auto_exposure=1; v4l2-ctl -c exposure_time_absolute=50; v4l2-ctl -L"""
    )
    assert "Permission denied" in shown
    assert re.search(r"exposure_time_absolute .* value=50\n", shown)
    assert re.findall(r"(\w+) 0x.*inactive", shown) == [
        "white_balance_temperature",
        "focus_absolute",
    ]
    assert "\t1: Manual Mode\n\t\t\t\t3: Aperture Priority Mode\n" in shown


def test_it_describes_itself_as_real_uvcvideo_does(run, corpus, tape):
    script = "v4l2-ctl --all | sed '/^User Controls/,$d'; v4l2-ctl -d1 --all --list-formats-meta"
    real = tape("mock", corpus / "uvc-probe.tape", "--", "sh", "-c", script).stdout
    own = r"(Card type|Model|Serial|Bus info|version|revision|Name|ID|Pad|Link|Width|Line|Image)"

    def common(text):
        return [line for line in text.splitlines() if not re.search(own, line)]

    assert len(common(real)) > 50
    assert common(run(script)) == common(real)


def test_compliance_finds_only_what_it_finds_in_uvcvideo_and_check_finds_nothing(corpus, tape):
    script = "v4l2-ctl -v width=320,height=240; v4l2-compliance -m /dev/media0; v4l2-compliance -s3"

    def failures(*words):
        report = tape("mock", *words, "sh", "-c", script).stdout
        assert "test USERPTR (select): OK" in report
        return set(re.findall(r"fail: .*", report))

    # test_mock_oracle.py shows that a mock of this probe gets the verdicts of the real driver.
    real = failures(corpus / "uvc-probe.tape", "--")
    assert failures("--", "v4l2-tape", "record", "-o", "t", "--") <= real
    assert tape("check", "--party=driver", "t").stdout == "0 errors, 0 warnings\n"


def test_a_probe_of_it_is_whole_and_clean(run, tape):
    said = run("v4l2-tape probe -o t /dev/video0 2>&1")
    assert re.fullmatch(
        r"v4l2-tape: recorded .* on /dev/media0, /dev/video0, /dev/video1 .*\n", said
    )
    assert tape("check", "t").stdout == "0 errors, 0 warnings\n"


def test_ffmpeg_captures_and_the_recording_is_clean(run, tape):
    hashes = run(
        "v4l2-tape record -o t -- ffmpeg -v error -xerror -f v4l2 -input_format mjpeg "
        "-video_size 1280x720 -framerate 15 -i /dev/video0 -frames:v 5 -f framemd5 - 2>&1"
    )
    assert "#dimensions 0: 1280x720" in hashes and "#tb 0: 1/15" in hashes
    assert len(set(re.findall(r"(?m)\w{32}$", hashes))) == 5
    assert tape("check", "t").stdout == "0 errors, 0 warnings\n"


def test_opencv_reads_the_second_camera(run):
    script = "import cv2; print(cv2.VideoCapture(2, cv2.CAP_V4L2).read()[1].shape)"
    assert run(f"python3 -c '{script}'", "--cameras=2") == "(480, 640, 3)\n"


def test_gstreamer_finds_the_cameras_and_streams(run):
    shown = run(
        """gst-device-monitor-1.0 Video/Source
        gst-launch-1.0 -q v4l2src device=/dev/video2 num-buffers=3 \
          ! image/jpeg,width=640,height=360 ! jpegdec ! video/x-raw,format=I420 \
          ! filesink location=out
        stat -c %s out""",
        "--cameras=2",
    )
    assert sorted(re.findall(r"(?m)^\s+name +: (.*)", shown)) == ["Mock Webcam", "Mock Webcam 2"]
    assert sorted(re.findall(r"device.path = (.*)", shown)) == ["/dev/video0", "/dev/video2"]
    assert shown.endswith(f"\n{3 * 640 * 360 * 3 // 2}\n")


def test_libcamera_tells_the_cameras_apart_and_streams(run):
    shown = run("cam -l; cam -c2 -C3 -s width=320,height=240,pixelformat=YUYV", "--cameras=2")
    assert len(set(re.findall(r"(?m)^\d: .*\((.*1209:0001)\)", shown))) == 2
    assert "seq: 000002 bytesused: 153600" in shown


def test_udev_knows_the_node_and_its_usb_device(run):
    shown = run("udevadm info /dev/video0")
    assert {
        "ID_V4L_VERSION": "2",
        "ID_V4L_PRODUCT": "Mock Webcam",
        "ID_V4L_CAPABILITIES": ":capture:",
        "ID_USB_DRIVER": "uvcvideo",
        "ID_USB_INTERFACES": ":0e0100:0e0200:",
        "ID_VENDOR_ID": "1209",
        "ID_SERIAL_SHORT": "0001",
    }.items() <= properties(shown).items()
    assert set(properties(shown)["DEVLINKS"].split()) == {BY_ID, BY_PATH}
    assert 'ATTRS{serial}=="0001"' in run("udevadm info --attribute-walk /dev/video0")


@pytest.mark.parametrize(
    "trace", [None, "uvc-probe", pytest.param("uvc-libcamera", marks=pytest.mark.slow)]
)
def test_each_camera_has_its_own_identity_and_state(trace, corpus, tape):
    script = """set -e; v4l2-ctl -d2 -c brightness=7
    for n in 0 1 2; do
      echo camera; udevadm info /dev/video$((2 * n)); v4l2-ctl -d$((2 * n)) --info -C brightness
      media-ctl -d /dev/media$n -p
      echo links $(realpath $(udevadm info -rq symlink /dev/video$((2 * n))))
      echo address $(cat /sys/class/video4linux/video$((2 * n))/device/../devnum)
    done"""
    paths = [corpus / f"{trace}.tape"] if trace else []
    done = tape("mock", *paths, "--cameras=3", "--", "sh", "-c", script)
    assert done.returncode == 0, done.stderr
    cameras = done.stdout.split("camera\n")[1:]
    for fact in ("DEVPATH=", "ID_SERIAL=", "ID_PATH=", "Bus info +: ", "\nserial +", "address "):
        assert len({re.search(fact + "(.*)", camera)[1] for camera in cameras}) == 3, fact
    for n, camera in enumerate(cameras):
        nodes = [f"/dev/video{2 * n}", f"/dev/video{2 * n + 1}"]
        assert re.findall(r"device node name (.*)", camera) == nodes
        assert f"links {nodes[0]} {nodes[0]}\n" in camera
        assert ("brightness: 7\n" in camera) == (n == 1)


def test_the_most_cameras(run):
    assert run("ls /dev/video* /dev/v4l/by-id/* /dev/media* | wc -l", "--cameras=64") == "320\n"


@pytest.mark.parametrize("count", ["0", "65", "-1", "two"])
def test_a_bad_number_of_cameras_is_refused(count, tape):
    done = tape("mock", f"--cameras={count}", "--", "echo", "ran")
    assert (done.returncode, done.stdout) == (125, "")
    assert "--cameras takes a number from 1" in done.stderr
