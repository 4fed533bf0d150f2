"""A camera built from a probe of the real vivid driver, used with no device."""

import json
import re
import subprocess

import pytest
from recording import run_in_vm
from scenarios import WEBCAM

STATE = "v4l2-ctl --all | grep -v -e volatile -e read-only"
# One of each kind of layout. vivid loses its HSV encoding when any other format is set.
SAMPLED = [
    "HSV3",
    "YUYV",
    "VYUY",
    "RGBP",
    "RGBQ",
    "XR12",
    "BGR3",
    "BA24",
    "BGRH",
    "YUVP",
    "NV12",
    "NV61",
    "YV12",
    "422P",
    "GRBG",
    "RG10",
    "GREY",
]
ON_THE_DRIVER = f"""
v4l2-ctl -v width=320,height=180,pixelformat=NV12 -p 25 -c contrast=99 >/dev/null
{STATE} >before; v4l2-tape probe -o changed.tape /dev/video0; {STATE} >after
v4l2-ctl -c contrast=128,osd_text_mode=2,hsv_encoding=1
v4l2-tape record -o sampled.tape -- sh -c 'for f in {" ".join(SAMPLED)}; do
  v4l2-ctl -v pixelformat=$f --stream-mmap --stream-count=1; done'
chmod 644 ./*.tape
"""
BARS = [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)]
# Of 255 levels. vivid rounds down, and the wrong one of BT.601 and BT.709 is off by over 20.
TOLERANCE = 5
COARSE = {"HSV3": 8, "YUVP": 12}


@pytest.fixture(scope="module")
def real(base, prefix):
    """What the real driver does."""
    folder = base / "real"
    folder.mkdir()
    run_in_vm(WEBCAM, ON_THE_DRIVER, folder, prefix)
    return folder


@pytest.fixture
def mock(corpus, tape):
    def run(command, *options, traces=("vivid-probe",), **arguments):
        paths = [corpus / f"{name}.tape" for name in traces]
        return tape(
            "mock", *paths, *options, "--", "bash", "-c", "set -o pipefail; " + command, **arguments
        )

    return run


def bars_in(rgb, width, height):
    """The colour of each of the eight bars."""
    assert len(rgb) == width * height * 3
    pixels = [(height * 3 // 4 * width + width * (2 * bar + 1) // 16) * 3 for bar in range(8)]
    return [tuple(rgb[at : at + 3]) for at in pixels]


def bars_within(tolerance):
    return [pytest.approx(tuple(191 * on for on in bar), abs=tolerance) for bar in BARS]


def to_rgb(path, *input_options):
    return subprocess.check_output(
        [
            "ffmpeg",
            "-v",
            "error",
            *input_options,
            "-i",
            path,
            "-frames:v",
            "1",
            "-pix_fmt",
            "rgb24",
            "-f",
            "rawvideo",
            "-",
        ]
    )


OPENCV = """python3 -c 'import cv2
camera = cv2.VideoCapture(0, cv2.CAP_V4L2)
camera.set(cv2.CAP_PROP_FRAME_WIDTH, 320); camera.set(cv2.CAP_PROP_FRAME_HEIGHT, 180)
open("out", "wb").write([camera.read()[1] for _ in range(20)][-1].tobytes())'"""


@pytest.mark.parametrize(
    "command, pixels, width, height",
    [
        (
            "ffmpeg -f v4l2 -input_format nv12 -video_size 1280x720 -i /dev/video0 -frames:v 20 "
            "-f rawvideo out",
            "nv12",
            1280,
            720,
        ),
        (
            "gst-launch-1.0 v4l2src num-buffers=20 "
            "! video/x-raw,format=UYVY,width=640,height=480 ! queue "
            "! filesink location=out",
            "uyvy422",
            640,
            480,
        ),
        (OPENCV, "bgr24", 320, 180),
        (
            "v4l2-ctl -v width=1920,height=1080,pixelformat=RGB3 --stream-user --stream-count=3 "
            "--stream-to=out",
            "rgb24",
            1920,
            1080,
        ),
        ("dd if=/dev/video0 of=out bs=100000 count=20", "yuyv422", 640, 360),
    ],
)
def test_programs_choose_a_mode_and_get_the_picture(command, pixels, width, height, mock, tape):
    done = mock(command)
    assert done.returncode == 0, done.stderr
    rgb = to_rgb(
        tape.folder / "out", "-f", "rawvideo", "-pix_fmt", pixels, "-s", f"{width}x{height}"
    )
    assert bars_in(rgb, width, height) == bars_within(TOLERANCE)


def test_frames_reads_what_the_real_driver_writes(real, tape):
    assert tape("frames", "-o", "out", real / "sampled.tape").returncode == 0
    pictures = sorted((tape.folder / "out").glob("video0-*.png"))
    assert len(pictures) == len(SAMPLED)
    for name, picture in zip(SAMPLED, pictures):
        bars = bars_in(to_rgb(picture), 320, 180)
        if name == "GREY":  # vivid makes it with the weights of BT.709.
            lumas = [191 * (0.2126 * r + 0.7152 * g + 0.0722 * b) for r, g, b in BARS]
            assert bars == [pytest.approx((luma,) * 3, abs=2) for luma in lumas]
        else:
            assert bars == bars_within(COARSE.get(name, TOLERANCE)), name


def test_raw_frames_are_the_recorded_bytes(corpus, tape):
    tape("frames", "--format=raw", "-o", "out", corpus / "vivid-mmap.tape")
    with (tape.folder / "streamed").open("wb") as streamed:
        tape(
            "mock",
            corpus / "vivid-mmap.tape",
            "--",
            "v4l2-ctl",
            "--stream-mmap",
            "--stream-count=60",
            "--stream-to=-",
            stdout=streamed,
        )
    recorded = b"".join(path.read_bytes() for path in sorted((tape.folder / "out").iterdir()))
    assert len(recorded) == 30 * 460800
    assert (tape.folder / "streamed").read_bytes() == recorded * 2


def test_probe_leaves_the_settings_alone(real, tape):
    state = (real / "before").read_text()
    assert "320/180" in state
    assert (real / "after").read_text() == state
    mocked = tape("mock", real / "changed.tape", "--", "sh", "-c", STATE).stdout
    assert mocked == state


def test_a_recording_of_the_mock_has_no_driver_fault(mock, tape):
    done = mock(
        "v4l2-tape record -o t -- sh -c 'v4l2-compliance -s5; "
        "ffmpeg -f v4l2 -video_size 640x480 -i /dev/video0 -frames:v 9 -f null -'"
    )
    assert done.returncode == 0, done.stderr
    assert len(tape.events("t", "--ioctl=dqbuf")) > 30
    findings = json.loads(tape("check", "--format=json", "t").stdout)["findings"]
    assert {finding["party"] for finding in findings} == {"application"}


def test_processes_share_one_device(mock):
    done = mock(
        """
    v4l2-ctl --wait-for-event=ctrl=hue >event & sleep 0.5
    v4l2-ctl -c hue=7; wait; grep -c 'value: 7' event; v4l2-ctl -C hue
    v4l2-ctl --stream-mmap --stream-to=- | { head -c 1 >/dev/null; v4l2-ctl -v width=320; }
    v4l2-ctl -v width=320,height=180 -V"""
    )
    assert done.stdout.startswith("1\nhue: 7\n")
    assert "Device or resource busy" in done.stdout + done.stderr
    assert "320/180" in done.stdout


def test_runs_repeat_and_inventions_are_named(mock):
    command = (
        "ffmpeg -v error -f v4l2 -video_size 640x480 -i /dev/video0 -frames:v 20 -f framemd5 -"
    )
    first = mock(command)
    assert first.stdout.count("\n0,") == 20
    assert mock(command).stdout == first.stdout
    assert "frames converted from YUYV 640x360 (YU12 640x480)" in first.stderr
    assert mock(command, "--quiet").stderr == ""


def test_realtime_timestamps_follow_the_frame_rate(mock):
    stream = mock("v4l2-ctl -p 50 >/dev/null; exercise stream /dev/video0 1 1 poll", "--realtime")
    times = [int(s) + int(us) / 1e6 for s, us in re.findall(r"at (\d+)\+(\d+)", stream.stdout)]
    assert len(times) == 5
    assert all(later - earlier > 0.0199 for earlier, later in zip(times, times[1:]))


def test_a_recorded_quirk_survives(corpus, tape):
    text = tape.text(corpus / "vivid-probe.tape")
    text = text.replace("bytesperline: 2560", "bytesperline: 2816")
    done = tape("mock", tape.make(text), "--", "v4l2-ctl", "-v", "width=1280,height=720", "-V")
    assert "Bytes per Line    : 2816" in done.stdout


def test_libcamera_runs_on_a_mocked_pipeline(mock):
    done = mock(
        "cam -c1 -C3; media-ctl -V '\"Sensor B\":0[fmt:SRGGB8_1X8/64x48]'; "
        "v4l2-ctl -d 2 --stream-mmap --stream-count=1",
        traces=["vimc-probe"],
    )
    assert "seq: 000002 bytesused: 6220800" in done.stdout
    assert "Broken pipe" in done.stdout + done.stderr


def test_libcamera_runs_on_a_mocked_usb_camera(mock):
    done = mock("cam -c1 -C3 -s width=320,height=240,pixelformat=YUYV", traces=["uvc-probe"])
    assert "seq: 000002 bytesused: 153600" in done.stdout, done.stderr


def test_a_plain_recording_gives_extension_units_with_state(mock, corpus, tape):
    source = corpus / "uvc-extension.tape"
    recorded = tape("replay", source, "--", "webcam", "extension", "/dev/video0").stdout
    assert "the value is 3" in recorded
    assert mock("webcam extension /dev/video0", traces=["uvc-probe"]).stdout == recorded
    assert mock("webcam extension /dev/video0", traces=["uvc-extension"]).stdout == recorded


def test_two_cameras_at_one_path_both_appear(mock):
    done = mock("v4l2-ctl -d 0 --info; v4l2-ctl -d 1 --info", traces=["vivid-probe", "vimc-probe"])
    assert "vimc-probe.tape appears as /dev/video1, /dev/video1 as /dev/video2" in done.stderr
    assert re.findall(r"Card type +: (.*)", done.stdout) == ["vivid", "vimc"]


def test_a_recording_shows_the_cameras_that_it_never_opened(mock):
    done = mock(
        "echo /dev/video* /dev/media*; "
        "v4l2-ctl -d4 --stream-mmap --stream-count=1 --stream-to=- | wc -c",
        traces=["vivid-mmap"],
    )
    # The odd nodes are outputs.
    nodes = "/dev/video0 /dev/video2 /dev/video4 /dev/video6 /dev/media0 /dev/media1"
    assert done.stdout == f"{nodes}\n614400\n"
    assert "invented for /dev/video4: its name and capabilities" in done.stderr


def test_libcamera_runs_on_a_recording_of_only_the_video_node(mock):
    done = mock("v4l2-ctl -d1 --get-fmt-meta; cam -c1 -C3", traces=["uvc-all"])
    assert "'UVCH'" in done.stdout
    assert "seq: 000002" in done.stdout, done.stderr


@pytest.mark.parametrize(
    "recorded, other", [("cam -l", "media-ctl -p"), ("media-ctl -p", "v4l2-ctl --info")]
)
def test_a_graph_recorded_in_one_form_is_served_in_the_other(recorded, other, mock, tape):
    def graph(done):
        assert done.returncode == 0, done.stderr
        text = done.stdout[done.stdout.index("Name   " if "info" in other else "- entity") :]
        return re.sub(r"0x[0-9a-f]+|\(\w+ .*\):", "", text)

    whole = mock(f"v4l2-tape record -o t -- {recorded} >&2; {other}", traces=["uvc-probe"])
    assert "Extension 3" in graph(whole)
    assert graph(tape("mock", "t", "--", *other.split())) == graph(whole)


@pytest.mark.parametrize(
    "trace, card",
    [("vivid-probe", "vivid"), pytest.param("uvc-7.2-probe", "Rig Camera", marks=pytest.mark.slow)],
)
def test_gstreamer_finds_a_camera_that_was_probed_without_udev(trace, card, mock, corpus, tape):
    assert "/run/udev/data" not in tape.text(corpus / f"{trace}.tape")
    done = mock("gst-device-monitor-1.0 Video/Source", traces=[trace])
    assert re.findall(r"device.path = (.*)", done.stdout) == ["/dev/video0"]
    assert re.search(f"name +: {card}", done.stdout)


def test_derived_udev_entries_are_those_of_real_udev(corpus, tape):
    script = (
        "for n in video0 video1 media0; do udevadm info /dev/$n | grep -E '^S:|ID_' | sort; done"
    )
    real = tape("mock", corpus / "uvc-probe.tape", "--", "sh", "-c", script).stdout
    assert real.count("S: v4l/by-") == 4
    udev = r'(?ms)^files {\n  path: "/(run/udev|dev/v4l).*?^}\n'
    text, removed = re.subn(udev, "", tape.text(corpus / "uvc-probe.tape"))
    assert removed > 4
    assert tape("mock", tape.make(text), "--", "sh", "-c", script).stdout == real


def test_traces_of_one_camera_are_merged_with_a_remark(mock):
    done = mock("v4l2-ctl --list-devices", traces=["uvc-probe", "uvc-metadata"])
    assert re.search(
        r"uvc-metadata.tape shows the same device as \S*uvc-probe.tape \(Rig Camera", done.stderr
    )
    assert done.stdout.count("Rig Camera (") == 1


def test_another_serial_number_is_another_camera(corpus, tape):
    other = tape.make(tape.text(corpus / "uvc-probe.tape").replace("RIG5EC12E7", "OTHER"))
    done = tape(
        "mock", corpus / "uvc-probe.tape", other, "--", "sh", "-c", "realpath /dev/v4l/by-id/*0"
    )
    assert done.stdout == "/dev/video2\n/dev/video0\n"
    assert "the bus usb-dummy_hcd.0-1 as usb-dummy_hcd.0-2" in done.stderr


def test_a_camera_that_came_back_under_another_number_is_one_camera(tape):
    script = """exec 3</dev/video0; v4l2-ctl --info; v4l2-tape ctl unplug; v4l2-tape ctl plug
    v4l2-ctl -d1 --list-formats-ext >listed"""
    done = tape("mock", "--", "v4l2-tape", "record", "-o", "t", "--", "sh", "-ec", script)
    assert done.returncode == 0, done.stderr
    done = tape("mock", "t", "--", "sh", "-c", "echo /dev/video*; v4l2-ctl --list-formats-ext")
    assert done.stdout == "/dev/video0 /dev/video1\n" + (tape.folder / "listed").read_text()
    assert "1920x1080" in done.stdout


def test_copies_must_fit_in_the_minors_of_linux(mock):
    done = mock("echo ran", "--cameras=30", traces=["vimc-probe"])
    assert (done.returncode, done.stdout) == (125, "")
    assert "30 cameras would need 330 V4L2 nodes" in done.stderr


def test_a_codec_is_sent_to_replay(mock):
    done = mock("echo ran", traces=["vim2m"])
    assert (done.returncode, done.stdout) == (125, "")
    assert "use `v4l2-tape replay`" in done.stderr


STREAM = "v4l2-ctl --stream-mmap --stream-count=6 --verbose 2>&1"


@pytest.mark.parametrize(
    "fault, command, expected",
    [
        (
            "VIDIOC_G_CTRL=EIO@2",
            "for i in 1 2 3; do /usr/bin/python3 -c 'import fcntl; fcntl.ioctl(open("
            '"/dev/video0"), 0xc008561b, bytes([0, 9, 152] + [0] * 5))\' 2>&-; echo $?; done',
            r"^0\n1\n0\n$",
        ),
        ("streamon=ENOSPC", STREAM, r"VIDIOC_STREAMON returned -1 \(No space"),
        (
            "unplug@3",
            STREAM + "; v4l2-ctl --info 2>&1",
            r"(?s)seq: +1 [^\n]*\n[^\n]*No such device.*No such device",
        ),
        ("stall@3", f"timeout 1 {STREAM}; echo $?", r"seq: +1 [^\n]*\n124\n"),
        ("stall=0.2@3", STREAM, r"seq: +2 [^\n]*delta: 400\.0"),
        ("drop@2-3", STREAM, r"seq: +0 [^\n]*\n[^\n]*seq: +3 "),
        ("short@%2", STREAM, r"seq: +0 bytesused: 460800[^\n]*\n[^\n]*seq: +1 bytesused: 230400"),
        ("dqbuf:sequence=77@2", STREAM, r"seq: +0 [^\n]*\n[^\n]*seq: +77 [^\n]*\n[^\n]*seq: +2 "),
        ("querycap:card=Acme", "v4l2-ctl --info", r"Card type +: Acme\n"),
        ("error@2", STREAM, r"seq: +1 [^\n]*error"),
        ("stride=64", "v4l2-ctl -V", r"Bytes per Line +: 1344\s+Size Image +: 483840"),
        (
            "sizes=stepwise",
            "v4l2-ctl --list-framesizes=YUYV --list-frameintervals=width=99,height=99,"
            "pixelformat=YUYV",
            r"(?s)Stepwise 16x16 - 16384x16384 with step 1/1.*Interval: Continuous",
        ),
        (
            "intervals=stepwise",
            "v4l2-ctl --list-formats-ext",
            r"Interval: Stepwise 0.008s - 1.000s",
        ),
        ("queryctrl=ENOTTY,query_ext_ctrl=ENOTTY", "v4l2-ctl -l && echo listed", r"^listed\n$"),
        ("control:hue=EPIPE", "v4l2-ctl -l", r"saturation [^\n]*\n$"),
        ("control:hue=read-only", "v4l2-ctl -c hue=1 2>&1", r"Permission denied"),
    ],
)
def test_faults(fault, command, expected, mock):
    done = mock(command, f"--fault={fault}")
    assert re.search(expected, done.stdout), done.stdout[-2000:] + done.stderr
    assert "never met" not in done.stderr


@pytest.mark.parametrize(
    "fault, message",
    [
        ("melt", "a fault is IOCTL=ERRNO"),
        ("s_fmt=ENOPE", "is no errno"),
        ("dqbuf:colour=1", "no field colour"),
        ("dqbuf:index=x", "is a number"),
        ("drop@0", "counting from 1"),
        ("drop", "is a stall"),
        ("stride=64@3", "takes no @"),
        ("control:zoom_absolute=EIO", "no such control"),
    ],
)
def test_a_bad_fault_is_named(fault, message, mock):
    done = mock("echo ran", f"--fault={fault}")
    assert (done.returncode, done.stdout) == (125, "")
    assert message in done.stderr


def test_a_fault_that_never_struck_is_named(mock):
    done = mock("true", "--fault=unplug@99")
    assert done.returncode == 0
    assert "never met --fault unplug@99" in done.stderr


def test_a_failed_probe_keeps_the_old_trace(tape):
    old = tape.make("header {}").read_bytes()
    done = tape("probe", "-o", "made.tape", "/dev/null")
    assert done.returncode == 2
    assert "/dev/null is not a V4L2 node" in done.stderr
    assert (tape.folder / "made.tape").read_bytes() == old
