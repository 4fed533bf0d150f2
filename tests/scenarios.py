"""Real programs on real drivers: what to record, and in which virtual machine."""

from __future__ import annotations

import dataclasses
import shlex
from pathlib import Path

PROGRAMS = Path(__file__).resolve().parent / "programs"


@dataclasses.dataclass(frozen=True)
class Machine:
    """One boot of tools/vm. Its scenarios run in order, and share the drivers' state."""

    name: str
    modules: tuple[str, ...]
    kernel: str = "6.12"
    udev: bool = False
    setup: str = ""  # Shell commands that run once it has booted.
    processors: int = 2


@dataclasses.dataclass(frozen=True)
class Scenario:
    name: str
    machine: Machine
    command: str  # Split like a shell would, but not run by one.
    corpus: bool = True  # Its trace is kept in corpora/.
    setup: str = ""  # Shell commands that run first, unrecorded.
    status: int = 0
    silent: bool = False
    frames: int = 0  # At least this many must be in the trace.
    slow: bool = False  # Only `tools/test --all` records it afresh.

    @property
    def words(self) -> list[str]:
        return shlex.split(self.command)


def shell(script: str) -> str:
    return "bash -ec " + shlex.quote("set -o pipefail\n" + script.strip())


def python(name: str) -> str:
    return "python3 -c " + shlex.quote((PROGRAMS / name).read_text())


VIVID = Machine("vivid", ("vivid n_devs=2 multiplanar=1,2",))
COMPLIANCE = Machine("compliance", ("vivid n_devs=2 multiplanar=1,2",))
VIMC = Machine("vimc", ("vimc",))
LIBCAMERA = Machine("libcamera", ("vimc",), kernel="6.1", udev=True)
EXERCISE = Machine("exercise", ("vivid n_devs=2 multiplanar=1,2",), udev=True)
WEBCAM = Machine("webcam", ("vivid num_inputs=1 input_types=0 node_types=1",))
TWO_WEBCAMS = Machine("webcams", ("vivid n_devs=2 num_inputs=1,1 input_types=0,0 node_types=1,1",))
NO_DRIVER = Machine("none", ("9p",))
CODECS = Machine("codecs", ("vicodec", "vim2m"))
# /dev/video0 and /dev/video1 are uvcvideo's, and LOOPBACK is v4l2loopback's.
UVC_MODULES = ("uvc-rig", "v4l2loopback video_nr=7")
UVC = Machine("uvc", UVC_MODULES, udev=True, setup="plug; add_firmware_node")
LOOPBACK = "/dev/video7"

# The second vivid instance is the multi-planar one.
# vivid repeats a sequence number when the host is busy; see docs/check-and-diff.md.
NOT_LOAD = "--suppress=frame.sequence-stuck"
MPLANE = "/dev/video4"
STREAM = "--stream-count=30 --stream-to=-"
GSTREAMER = "gst-launch-1.0 -q v4l2src num-buffers=30 {} ! queue ! fdsink"
SMALL = "! video/x-raw,width=640,height=360,framerate=30/1"

VIMC_PIPELINE = """
for pad in '"Sensor A":0' '"Debayer A":0'; do
  media-ctl -V "$pad[fmt:SBGGR8_1X8/320x240]"
done
media-ctl -V '"Scaler":0[fmt:RGB888_1X24/320x240], "Scaler":1[fmt:RGB888_1X24/320x240]'
media-ctl -l '"Debayer A":1->"Scaler":0[0]' && media-ctl -l '"Debayer A":1->"Scaler":0[1]'
v4l2-ctl -d "$(media-ctl -e 'Raw Capture 0')" -v width=320,height=240,pixelformat=BA81
media-ctl -p
node=$(media-ctl -e 'RGB/YUV Capture')
v4l2-ctl -d "$node" -v width=320,height=240,pixelformat=RGB3
v4l2-ctl -d "$node" --stream-mmap --stream-count=5 --stream-to=- | md5sum
"""

# Five 640x480 YU12 frames, each of one repeated line.
RAW_FRAMES = "for i in 1 2 3 4 5; do head -c 460800 < <(yes frame $i); done >raw\n"
ENCODE = (
    RAW_FRAMES
    + """
v4l2-ctl -d 0 --set-selection-output target=crop,width=640,height=480 \\
  -x width=640,height=480,pixelformat=YU12 \\
  --stream-mmap --stream-out-mmap --stream-from=raw --stream-to-hdr=framed
v4l2-ctl -d 0 --set-selection-output target=crop,width=640,height=480 \\
  -x width=640,height=480,pixelformat=YU12 \\
  --stream-mmap --stream-out-mmap --stream-from=raw --stream-to=coded
md5sum framed coded
"""
)
STATEFUL = """
v4l2-ctl -d 1 --stream-mmap --stream-out-mmap --stream-from=coded --stream-to=decoded
md5sum decoded; wc -c decoded
"""
STATELESS = """
v4l2-ctl -d 2 --stream-mmap --stream-out-mmap --stream-from-hdr=framed --stream-to=decoded
md5sum decoded; wc -c decoded
"""
VIM2M = """
head -c 460800 < <(yes picture) >raw
v4l2-ctl -d 3 -x width=320,height=240,pixelformat=RGBP -v width=320,height=240,pixelformat=RGB3 \\
  --stream-mmap --stream-out-mmap --stream-from=raw --stream-loop --stream-count=5 --stream-to=- |
  md5sum
"""

DISCOVERY = """
ls -d /dev/video* /dev/media* /dev/v4l/by-path/*
readlink -f /dev/v4l/by-path/* /sys/class/video4linux/*/device/driver
stat -c '%n %F %t:%T' /dev/video0
cat /sys/class/video4linux/*/name
find /dev -maxdepth 1 -type c -name 'v[bi]*'
udevadm trigger --dry-run --verbose -s video4linux -s media
udevadm info /dev/video0 | grep -v TAGS
v4l2-ctl -d "$(ls /dev/v4l/by-path/* | head -1)" --info
"""

REOPENED = """
exec 5<>/dev/video0
readlink /proc/self/fd/5
exercise family /dev/fd/5
cd /sys/class/video4linux/video0; /bin/pwd
"""

UVC_FFMPEG = "ffmpeg -f v4l2 -video_size 160x120 -i /dev/video0 -frames:v 30 -f framemd5 -"
WORK_THE_CABLE = (
    "await streaming; unplug; await gone; plug; await back; unplug; await closed; plug; wait"
)
UVC_LIBCAMERA = "cam -c1 -C5 -s width=160,height=120 -Fframe-#.bin; md5sum frame-*"
SMALL_MJPEG = "-v width=320,height=240,pixelformat=MJPG"
# Each frame is a line of text, repeated.
# Another program writes frames to the loopback device until `kill $writer`.
FEED_LOOPBACK = f"""
while :; do printf %038400d $RANDOM; sleep 0.03; done | {{
  v4l2-ctl -d {LOOPBACK} -c keep_format=0 -x width=160,height=120,pixelformat=YUYV -c keep_format=1
  exec dd of={LOOPBACK} bs=38400 iflag=fullblock status=none
}} &
writer=$!
until grep -qs 160x120 /sys/class/video4linux/video7/format; do sleep 0.2; done
"""

PROBE_LOOPBACK = f"""
state() {{ cat /sys/class/video4linux/video7/{{buffers,format}}; }}
state; v4l2-tape probe --calls-only {LOOPBACK}; state
"""

# The words of `exercise stream` are a node, a buffer type, a memory type and a way to wait.
EXERCISES = {
    "controls": "controls /dev/video0 + topology /dev/media0",
    "waits": " + ".join(
        f"stream /dev/video0 1 1 {how}" for how in ("poll", "select", "epoll", "block", "spin")
    ),
    "memory": "stream /dev/video0 1 2 poll + stream /dev/video0 1 4 poll /dev/video1",
    "planes": f"stream {MPLANE} 9 1 select + stream {MPLANE} 9 2 block",
    "output": "stream /dev/video1 2 1 poll + stream /dev/video1 2 2 epoll"
    " + stream /dev/video5 10 1 select",
    "metadata": "stream /dev/video2 13 1 poll + stream /dev/video3 14 1 block",
    "transfer": "transfer /dev/video0 /dev/video1",
    "events": "events /dev/video0",
    "threads": f"two-cameras /dev/video0 {MPLANE} + two-handles /dev/video0",
    "family": "family /dev/video0",
}
EXERCISE_SETUP = f"""
v4l2-ctl -p 30; v4l2-ctl -d {MPLANE} -v pixelformat=NM12 -p 30
v4l2-ctl -d /dev/video5 -x pixelformat=NM12
"""
WORD_SIZES = ("exercise", "exercise32", "exercise32-time64")
PORTABLE = " + ".join(
    EXERCISES[name] for name in ("controls", "waits", "memory", "planes", "events")
)

SCENARIOS = [
    Scenario("vivid-all", VIVID, "v4l2-ctl --all --list-formats-ext", setup="v4l2-ctl -p 30"),
    Scenario("vivid-list-devices", VIVID, "v4l2-ctl --list-devices"),
    Scenario("vivid-mmap", VIVID, f"v4l2-ctl --stream-mmap {STREAM}", frames=30),
    Scenario("vivid-libv4l2", VIVID, f"v4l2-ctl -w --stream-mmap {STREAM}", frames=30),
    Scenario("vivid-userptr", VIVID, f"v4l2-ctl --stream-user {STREAM}", frames=30),
    Scenario(
        "vivid-pipe",
        VIVID,
        shell(f"v4l2-ctl --stream-mmap --stream-poll {STREAM} | md5sum"),
        frames=30,
    ),
    Scenario(
        "vivid-ffmpeg", VIVID, "ffmpeg -f v4l2 -i /dev/video0 -frames:v 30 -f framemd5 -", frames=30
    ),
    Scenario("vivid-opencv", VIVID, python("opencv_hashes.py"), frames=30, slow=True),
    Scenario("vivid-gstreamer", VIVID, GSTREAMER.format(""), frames=30, slow=True),
    Scenario(
        "vivid-gstreamer-dmabuf", VIVID, GSTREAMER.format(f"io-mode=dmabuf {SMALL}"), frames=30
    ),
    Scenario(
        "vivid-gstreamer-rw", VIVID, GSTREAMER.format(f"io-mode=rw {SMALL}"), frames=30, slow=True
    ),
    # Debian's v4l2-compliance is older than these kernels, and fails some tests on real drivers.
    Scenario("vivid-compliance", COMPLIANCE, "v4l2-compliance -d /dev/video0", status=1),
    Scenario(
        "vivid-compliance-mplane", COMPLIANCE, f"v4l2-compliance -d {MPLANE}", status=1, slow=True
    ),
    Scenario(
        "vivid-probe", WEBCAM, "v4l2-tape probe --calls-only /dev/video0", frames=8, silent=True
    ),
    Scenario(
        "vimc-probe", LIBCAMERA, "v4l2-tape probe --calls-only /dev/media0", silent=True, slow=True
    ),
    Scenario("vimc-compliance", VIMC, "v4l2-compliance -m /dev/media0", status=1),
    Scenario("vimc-pipeline", VIMC, shell(VIMC_PIPELINE), frames=5),
    Scenario(
        "vimc-libcamera",
        LIBCAMERA,
        shell("cam -c1 -C5 -Fframe-#.bin; md5sum frame-*"),
        frames=5,
        slow=True,
    ),
    Scenario("vicodec-encode", CODECS, shell(ENCODE), frames=20),
    Scenario("vicodec-stateful", CODECS, shell(ENCODE + STATEFUL), frames=26),
    Scenario("vicodec-stateless", CODECS, shell(ENCODE + STATELESS), frames=30),
    Scenario("vim2m", CODECS, shell(VIM2M), frames=10),
    Scenario("uvc-probe", UVC, "v4l2-tape probe --calls-only /dev/video0", frames=24, silent=True),
    Scenario("uvc-all", UVC, "v4l2-ctl --all --list-formats-ext --list-ctrls-menus"),
    Scenario("uvc-mjpeg", UVC, f"v4l2-ctl {SMALL_MJPEG} --stream-mmap {STREAM}", frames=30),
    Scenario("uvc-ffmpeg", UVC, UVC_FFMPEG, frames=30, slow=True),
    Scenario("uvc-metadata", UVC, "webcam metadata /dev/video0 /dev/video1", frames=6),
    Scenario("uvc-libcamera", UVC, shell(UVC_LIBCAMERA), frames=5),
    Scenario("uvc-compliance", UVC, "v4l2-compliance -m /dev/media0", status=1),
    Scenario("uvc-extension", UVC, "webcam extension /dev/video0"),
    Scenario("loopback-compliance", UVC, f"v4l2-compliance -d {LOOPBACK}", status=1),
    Scenario(
        "loopback-reader",
        UVC,
        f"v4l2-ctl -d {LOOPBACK} --stream-mmap --stream-count=10 --stream-to=-",
        setup=FEED_LOOPBACK,
        frames=10,
    ),
    Scenario("loopback-probe", UVC, shell(PROBE_LOOPBACK), frames=8),
    Scenario(
        "uvc-reconnect",
        UVC,
        python("reconnect.py"),
        corpus=False,
        setup=f"({WORK_THE_CABLE}) &",
        frames=2,
        slow=True,
    ),
    Scenario("vivid-discovery", EXERCISE, shell(DISCOVERY), setup=EXERCISE_SETUP),
    *(
        Scenario(name, EXERCISE, f"exercise {words}", corpus=False)
        for name, words in EXERCISES.items()
    ),
    Scenario("reopened", EXERCISE, shell(REOPENED), corpus=False),
    Scenario("private", EXERCISE, "exercise private /dev/video0", corpus=False),
    Scenario(
        "inherited", EXERCISE, "exercise descriptor 7", setup="exec 7<>/dev/video0", corpus=False
    ),
    Scenario(
        "crash", EXERCISE, "exercise crash /dev/video0", setup="exec 7<&-", corpus=False, status=139
    ),
    Scenario("asan", EXERCISE, "exercise-asan " + EXERCISES["controls"], corpus=False),
    Scenario("timeout", EXERCISE, "timeout 2 exercise block /dev/video0", corpus=False, status=124),
]

# These replay in a VM with no V4L2 driver, because not every kernel runs 32-bit programs.
WORD_SIZE_SCENARIOS = [
    Scenario(f"by-{name}", EXERCISE, f"{name} {PORTABLE}", corpus=False, frames=45)
    for name in WORD_SIZES
]

# The wider matrix of `tools/test --all`. A program whose name ends in -sid is Debian unstable's.
UVC_PROGRAMS = Machine("uvc-programs", ("uvc-rig",), setup="plug")
VISL = Machine("visl", ("visl",), udev=True)
OLDEST_VIVID = Machine("vivid-6.1", ("vivid",), kernel="6.1")
LATEST_VIVID = Machine("vivid-7.2", WEBCAM.modules, kernel="7.2")
LATEST_UVC = Machine("uvc-7.2", UVC_MODULES, kernel="7.2", setup="plug")

SURVEY = "v4l2-ctl --all --list-formats-ext --list-inputs --list-ctrls-menus"
SHORT_STREAM = "v4l2-ctl --all --list-inputs --stream-mmap --stream-count=3"
STATELESS_DECODE = (PROGRAMS / "stateless_decode.sh").read_text()
UVC_GSTREAMER = GSTREAMER.format("! video/x-raw,format=YUY2,width=160,height=120,framerate=30/1")

WIDER = [
    Scenario("uvc-gstreamer", UVC_PROGRAMS, UVC_GSTREAMER, frames=30),
    Scenario("uvc-opencv", UVC_PROGRAMS, python("opencv_hashes.py"), frames=30, corpus=False),
    *(
        Scenario(f"visl-{codec}", VISL, f"{shell(STATELESS_DECODE)} - {codec}", frames=10)
        for codec in ("h264", "mpeg2", "vp8")
    ),
    Scenario("vivid-6.1-all", OLDEST_VIVID, SURVEY),
    Scenario("vivid-6.1-mmap", OLDEST_VIVID, SHORT_STREAM, frames=3),
    Scenario("vivid-7.2-compliance", LATEST_VIVID, "v4l2-compliance-sid -d /dev/video0"),
    Scenario(
        "uvc-7.2-probe",
        LATEST_UVC,
        "v4l2-tape probe --calls-only /dev/video0",
        frames=24,
        silent=True,
    ),
    Scenario("uvc-7.2-all", LATEST_UVC, "v4l2-ctl-sid --all --list-formats-ext --list-ctrls-menus"),
    Scenario("uvc-7.2-compliance", LATEST_UVC, "v4l2-compliance-sid -m /dev/media0", status=1),
    Scenario("loopback-7.2-compliance", LATEST_UVC, f"v4l2-compliance-sid -d {LOOPBACK}", status=1),
]
WIDER_SCENARIOS = [dataclasses.replace(each, slow=True) for each in WIDER]

BY_NAME = {each.name: each for each in SCENARIOS + WORD_SIZE_SCENARIOS + WIDER_SCENARIOS}
STORED = [name for name, scenario in BY_NAME.items() if scenario.corpus]
