"""What a mock shows with --source, as real programs see it. OpenCV and ffmpeg decode the frames."""

import os
import struct
import subprocess
import time
import zlib
from pathlib import Path

import cv2
import made_traces
import numpy
import pytest
from recording import client
from scenarios import VIMC_PIPELINE

# Top left, top right, bottom left and bottom right. They are in OpenCV's order: blue, green, red.
RED, GREEN, BLUE, GREY = COLOURS = [(40, 50, 200), (60, 190, 30), (210, 70, 50), (100, 100, 100)]
WHITE = (255, 255, 255)
# Of 255 levels. The wrong one of BT.601 and BT.709, or the wrong range, is off by over 10.
TOLERANCE = 4
CONTROLS = """User Controls
  brightness 0x00980900 (int) : min=-50 max=50 step=1 default=0 value=10
  contrast 0x00980901 (int) : min=0 max=100 step=1 default=50 value=50
  horizontal_flip 0x00980914 (bool) : default=0 value=0
  vertical_flip 0x00980915 (bool) : default=0 value=0
"""
# The shape of a 320x240 frame's bytes, and OpenCV's conversion.
LAYOUTS = {
    "YUYV": ((240, 320, 2), cv2.COLOR_YUV2BGR_YUYV),
    "UYVY": ((240, 320, 2), cv2.COLOR_YUV2BGR_UYVY),
    "NV12": ((360, 320), cv2.COLOR_YUV2BGR_NV12),
    "NV21": ((360, 320), cv2.COLOR_YUV2BGR_NV21),
    "YU12": ((360, 320), cv2.COLOR_YUV2BGR_I420),
    "RGB3": ((240, 320, 3), cv2.COLOR_RGB2BGR),
    "XR24": ((240, 320, 4), cv2.COLOR_BGRA2BGR),
    "RGBP": ((240, 320, 2), cv2.COLOR_BGR5652BGR),
    "BA81": ((240, 320), cv2.COLOR_BayerBGGR2BGR),
    "GREY": ((240, 320), cv2.COLOR_GRAY2BGR),
}


def listing(formats, kind="Video Capture", sizes=("320x240", "321x241")):
    modes = "".join(
        f"Size: Discrete {size}\nInterval: Discrete 0.040s (25.000 fps)\n" for size in sizes
    )
    entries = "".join(
        f"[{index}]: '{name}' ({name})\n{modes}" for index, name in enumerate(formats)
    )
    return f"{CONTROLS}ioctl: VIDIOC_ENUM_FMT\nType: {kind}\n{entries}"


def scene(width=160, height=120, colours=COLOURS):
    corners = numpy.array(colours, numpy.uint8).reshape(2, 2, -1)
    return corners.repeat(height // 2, axis=0).repeat(width // 2, axis=1)


def corners(picture, left=0, top=0):
    """The middle of each quarter of a picture, without bars of that width and height."""
    inside = picture[top : picture.shape[0] - top, left : picture.shape[1] - left]
    height, width = inside.shape[:2]
    return [tuple(inside[height * y // 4, width * x // 4].tolist()) for y in (1, 3) for x in (1, 3)]


def near(colours, tolerance=TOLERANCE):
    return [pytest.approx(colour, abs=tolerance) for colour in colours]


def frames_in(path, fourcc="YUYV"):
    data = numpy.fromfile(path, numpy.uint8)
    if fourcc == "MJPG":
        return [cv2.imdecode(data, cv2.IMREAD_COLOR)]
    shape, conversion = LAYOUTS[fourcc]
    return [cv2.cvtColor(frame, conversion) for frame in data.reshape(-1, *shape)]


def grab(name, fourcc="YUYV", count=1, options="--stream-mmap"):
    return (
        f"v4l2-ctl -v width=320,height=240,pixelformat={fourcc} {options} "
        f"--stream-count={count} --stream-to={name}"
    )


def ffmpeg(words, folder, frames=()):
    """`frames` are the input, at 25 a second, unless `words` names one."""
    if len(frames):
        height, width = frames[0].shape[:2]
        words = f"-f rawvideo -pix_fmt bgr24 -s {width}x{height} -r 25 -i - {words}"
    return subprocess.run(
        ["ffmpeg", "-v", "error", "-xerror", *words.split()],
        cwd=folder,
        input=b"".join(frame.tobytes() for frame in frames),
        stdout=subprocess.PIPE,
        check=True,
    ).stdout


def steps(count, width=160, height=120):
    """Frames whose grey corner tells their number."""
    return [scene(width, height, [RED, GREEN, BLUE, (20 + 16 * n,) * 3]) for n in range(count)]


def numbers_of(frames):
    return [round((corners(frame)[3][1] - 20) / 16) for frame in frames]


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


@pytest.fixture(scope="module")
def files(module_tape):
    folder = module_tape.folder
    module_tape.make(listing([*LAYOUTS, "MJPG", "H264", "HEVC"])).rename(folder / "camera.tape")
    cv2.imwrite(str(folder / "scene.png"), scene())
    cv2.imwrite(str(folder / "other.png"), scene(colours=COLOURS[::-1]))
    hd = "-vf scale=out_color_matrix=bt709 -colorspace bt709 -pix_fmt yuv420p"
    ffmpeg(f"{hd} -qp 0 -movflags faststart video.mp4", folder, steps(5))
    return folder


@pytest.fixture
def show(tape, files):
    def run(source, script, *options, camera=files / "camera.tape", status=0, **variables):
        if isinstance(source, str) and (files / source).exists():
            source = files / source
        options += ("--source", source) if source else ()
        done = tape("mock", camera, *options, "--", "/bin/bash", "-ec", script, **variables)
        assert done.returncode == status, done.stderr
        return done

    return run


def test_zbarcam_reads_one_code_and_then_another(show, tape, corpus):
    for word in "first", "second":
        subprocess.run(["qrencode", "-o", tape.folder / f"{word}.png", word], check=True)
    # Without --infmt, zbarcam --nodisplay crashes, also on a real driver.
    # With --oneshot it may never end, if it finds the code before its main thread waits for one.
    script = """exec < <(exec zbarcam --nodisplay --nodbus --infmt=YUYV)
        head -n 1; v4l2-tape ctl source second.png; head -n 1; kill $!"""
    done = show("first.png", script, camera=corpus / "uvc-probe.tape")
    assert done.stdout.split() == ["QR-Code:first", "QR-Code:second"]


@pytest.mark.parametrize("source", ["scene.png", pytest.param("video.mp4", marks=pytest.mark.slow)])
def test_each_kind_of_format_has_the_right_colours(show, tape, source):
    formats = [*LAYOUTS, "MJPG"]
    show(source, "; ".join(grab(name, name) for name in formats))
    colours = COLOURS if source == "scene.png" else corners(steps(1)[0])
    for name in formats:
        expected = near(colours, 9 if name == "RGBP" else TOLERANCE + (source != "scene.png"))
        if name == "GREY":
            expected = near([(0.114 * b + 0.587 * g + 0.299 * r,) * 3 for b, g, r in colours])
        assert corners(frames_in(tape.folder / name, name)[0]) == expected, name


def test_separate_planes_padding_and_odd_sizes(show, tape):
    camera = tape.make(listing(["NM12"], "Video Capture Multiplanar"))
    show("scene.png", grab("planes", "NM12"), camera=camera)
    assert corners(frames_in(tape.folder / "planes", "NV12")[0]) == near(COLOURS)

    odd = grab("odd", "MJPG").replace("320,height=240", "321,height=241")
    show("scene.png", f"{grab('padded', 'RGB3')}; {odd}", "--fault", "stride=60")
    lines = numpy.fromfile(tape.folder / "padded", numpy.uint8).reshape(240, 340, 3)
    assert corners(lines[:, :320, ::-1]) == COLOURS
    picture = frames_in(tape.folder / "odd", "MJPG")[0]
    assert picture.shape == (241, 321, 3)
    assert [tuple(picture[y, x].tolist()) for y in (9, 230) for x in (140, 180)] == near(COLOURS)


def test_every_way_of_taking_frames_gives_the_same(show, tape):
    script = f"""{grab("mmap")}; {grab("userptr", options="--stream-user")}
        {grab("dmabuf", options="--stream-dmabuf --export-device=/dev/video1")}
        dd if=/dev/video0 of=read bs=4096 count=40 iflag=fullblock; truncate -r mmap read"""
    info = "Driver Info:\nDriver name : any\nCard type : {0}\nBus info : {0}\n"
    info += "Driver version : 6.1.0\n"
    info += "Capabilities : 0x85200001\nDevice Caps : 0x05200001\n"
    first = tape.make(info.format("first") + listing(["YUYV"])).rename(tape.folder / "first.tape")
    second = tape.make(info.format("second") + listing(["YUYV"]))
    show("scene.png", script, second, camera=first)
    assert corners(frames_in(tape.folder / "mmap")[0]) == near(COLOURS)
    for name in "userptr", "dmabuf", "read":
        assert (tape.folder / name).read_bytes() == (tape.folder / "mmap").read_bytes(), name


def test_the_colours_follow_the_encoding_and_range_of_the_format(show, tape):
    camera = tape.make(
        "Format Video Capture:\nWidth/Height : 320/240\nPixel Format : 'YUYV'\nField : None\n"
        "Bytes per Line : 640\nSize Image : 153600\nColorspace : Rec. 709\n"
        "Quantization : Full Range\n" + listing(["YUYV"])
    )
    show("scene.png", grab("out"), camera=camera)
    decoded = ffmpeg(
        "-f rawvideo -pix_fmt yuyv422 -s 320x240 -i out -pix_fmt bgr24 "
        "-vf scale=in_color_matrix=bt709:in_range=pc -f rawvideo -",
        tape.folder,
    )
    assert corners(numpy.frombuffer(decoded, numpy.uint8).reshape(240, 320, 3)) == near(COLOURS)


def test_a_folder_loops_in_order_and_each_picture_keeps_its_shape(show, tape):
    folder = tape.folder / "pictures"
    folder.mkdir()
    transparent = scene(colours=[(*RED, 255), (0, 0, 0, 0), (*BLUE, 255), (*GREY, 255)])
    cv2.imwrite(str(folder / "a2.png"), scene(1600, 600).astype(numpy.uint16) * 257)
    cv2.imwrite(str(folder / "A10.JPG"), scene(60, 120))
    cv2.imwrite(str(folder / "b.png"), transparent)
    jpeg = cv2.imencode(".jpg", scene(), [cv2.IMWRITE_JPEG_PROGRESSIVE, 1])[1].tobytes()
    on_its_side = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, 6, 0)
    marker = b"\xff\xe1" + struct.pack(">H", len(on_its_side) + 2) + on_its_side
    (folder / "c.jpeg").write_bytes(jpeg[:2] + marker + jpeg[2:])
    (folder / "notes.txt").write_text("not a picture")
    (folder / "._b.png").write_text("not a picture")
    show("pictures", grab("out", "RGB3", 5))
    wide, tall, clear, turned, again = frames_in(tape.folder / "out", "RGB3")
    assert corners(wide, top=60) == near(COLOURS, 1)
    assert wide.any(axis=(1, 2)).nonzero()[0].tolist() == list(range(60, 180))
    assert corners(tall, left=100) == near(COLOURS)
    assert tall.any(axis=(0, 2)).nonzero()[0].tolist() == list(range(100, 220))
    assert corners(clear) == [RED, WHITE, BLUE, GREY]
    assert corners(turned, left=70) == near([BLUE, RED, GREY, GREEN])
    assert (again == wide).all()


def test_a_video_loops_and_starts_again_with_each_stream(show, tape):
    show("video.mp4", f"{grab('first', count=12)}; {grab('second', count=2)}")
    frames = frames_in(tape.folder / "first")
    assert numbers_of(frames) == [0, 1, 2, 3, 4, 0, 1, 2, 3, 4, 0, 1]
    assert corners(frames[0])[:3] == near(COLOURS[:3])
    assert numbers_of(frames_in(tape.folder / "second")) == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, numbers, bars",
    [
        ("-vf setpts=2*PTS -r 12.5 v.mkv", [0, 0, 1, 1, 2, 2, 3, 3, 0], {}),
        ("-vf setpts=PTS/2,settb=1/50,setpts=N -r 50 v.mov", [0, 2, 0, 2], {}),
        ("-pix_fmt yuvj420p v.avi", [0, 1, 2, 3, 0], {}),
        ("-c:v libx264 -pix_fmt yuv420p10le v.ts", [0, 1, 2, 3, 0], {}),
        ("-c:v libvpx-vp9 -pix_fmt yuv420p v.webm", [0, 1, 2, 3, 0], {}),
        ("-c:v png v.mov", [0, 1, 2, 3, 0], {}),
        ("-f apng v.png", [0, 1, 2, 3, 0], {}),
        ("-q:v 2 v.mjpeg", [0, 1, 2, 3, 0], {}),
        ("-pix_fmt yuv420p v.h264", [0, 1, 2, 3, 0], {}),
        ("-pix_fmt yuv444p v.y4m", [0, 1, 2, 3, 0], {}),
        ("-frames:v 1 v.bmp", [0, 0, 0], {}),
        ("-vf setsar=2 v.mp4", [], {"top": 60}),
    ],
)
def test_kinds_of_video(show, tape, options, numbers, bars):
    ffmpeg(options, tape.folder, steps(4))
    show(options.split()[-1], grab("out", count=max(len(numbers), 1)))
    frames = frames_in(tape.folder / "out")
    assert numbers_of(frames)[: len(numbers)] == numbers
    assert corners(frames[0], **bars)[:3] == near(COLOURS[:3], 6)
    assert (frames[0][:58].max() == 0) == bool(bars)


@pytest.mark.slow
def test_a_video_from_a_phone_is_turned_upright(show, tape, files):
    ffmpeg(f"-i {files}/video.mp4 -c copy -metadata:s:v rotate=270 turned.mp4", tape.folder)
    show("turned.mp4", grab("out"))
    frame = frames_in(tape.folder / "out")[0]
    assert corners(frame, left=70) == near([BLUE, RED, (20, 20, 20), GREEN])
    assert frame[:, :68].max() == 0


@pytest.fixture(scope="module")
def long_video(files):
    """It is too long for the mock to keep in memory at 1920x1080."""
    ffmpeg("-pix_fmt yuv420p long.mp4", files, steps(14))
    return files / "long.mp4"


@pytest.mark.slow
def test_a_long_video_loops_without_losing_a_frame(show, tape, long_video):
    camera = tape.make(listing(["GREY"], sizes=["1920x1080"]))
    show(long_video, grab("out", "GREY", 31), camera=camera)
    frames = numpy.fromfile(tape.folder / "out", numpy.uint8).reshape(-1, 1080, 1920, 1)
    assert numbers_of(frame.repeat(3, axis=2) for frame in frames) == [n % 14 for n in range(31)]


@pytest.mark.parametrize("ending", ["exit", pytest.param("kill", marks=pytest.mark.slow)])
def test_no_ffmpeg_is_left_behind(show, tape, ending):
    helpers = "pgrep -P $PPID -x ffmpeg"
    script = f"""{grab("out", "H264")}; echo stopped $({helpers})
        mkfifo frames; {grab("frames", "H264", 0)} 2>&- &
        exec 3<frames; head -c 1 <&3 >/dev/null; echo $({helpers})
        kill -9 {"$PPID" if ending == "kill" else ""} $!"""
    done = show("scene.png", script, status=-9 if ending == "kill" else 0)
    stopped, streaming = done.stdout.splitlines()
    assert stopped == "stopped"
    command_line = Path(f"/proc/{int(streaming)}/cmdline")
    deadline = time.monotonic() + (30 if ending == "kill" else 0)
    while command_line.exists() and command_line.read_bytes():
        assert time.monotonic() < deadline
        time.sleep(0.05)


IN_ONE_STREAM = """
import cv2, subprocess, sys
camera = cv2.VideoCapture(0, cv2.CAP_V4L2)
camera.set(cv2.CAP_PROP_FRAME_WIDTH, 320)
camera.set(cv2.CAP_PROP_FRAME_HEIGHT, 240)
for number, command in enumerate(sys.argv[1:]):
    subprocess.run(command, shell=True, stdout=subprocess.DEVNULL)
    cv2.imwrite(f"{number}.png", camera.read()[1])
"""


def test_the_next_frame_shows_each_change_of_source_or_control(show, tape, files):
    def toned(contrast, brightness):
        return [
            tuple((c - 127.5) * contrast + 127.5 + brightness for c in each) for each in COLOURS
        ]

    changes = [
        (":", COLOURS),
        (f"v4l2-tape ctl source {files}/other.png", COLOURS[::-1]),
        ("v4l2-tape ctl source missing.png", COLOURS[::-1]),
        (f"v4l2-tape ctl source {files}/video.mp4", corners(steps(2)[0])),
        ("v4l2-ctl -c horizontal_flip=1", [GREEN, RED, (36, 36, 36), BLUE]),
        (f"v4l2-tape ctl source {files}/scene.png", [GREEN, RED, GREY, BLUE]),
        ("v4l2-ctl -c horizontal_flip=0,vertical_flip=1", [BLUE, GREY, RED, GREEN]),
        ("v4l2-ctl -c vertical_flip=0,brightness=20", toned(1, 25.5)),
        ("v4l2-ctl -c brightness=0,contrast=25", toned(0.5, -25.5)),
        ("v4l2-ctl -c brightness=10,contrast=50", COLOURS),
    ]
    (tape.folder / "read.py").write_text(IN_ONE_STREAM)
    commands = " ".join(f"'{command}'" for command, _ in changes)
    done = show("scene.png", f"python3 read.py {commands}")
    assert "missing.png" in done.stderr
    for number, (command, colours) in enumerate(changes):
        assert corners(cv2.imread(f"{tape.folder}/{number}.png")) == near(colours), command


@pytest.mark.parametrize("fourcc", ["YUYV", "MJPG"])
def test_controls_also_change_recorded_frames(show, tape, corpus, fourcc):
    level = "$(v4l2-ctl -C brightness | tr -dc 0-9-)"
    script = f"""{grab("before", fourcc)}; level={level}
        v4l2-ctl -c brightness=$((level - 20)); {grab("darker", fourcc)}
        v4l2-ctl -c brightness=$level; {grab("after", fourcc)}; cmp before after"""
    show(None, script, camera=corpus / "uvc-probe.tape")
    before, darker = (frames_in(tape.folder / name, fourcc)[0] for name in ("before", "darker"))
    assert darker.mean() < before.mean() - 5


def test_the_controls_of_a_sensor_reach_only_the_nodes_that_it_feeds(show, tape, corpus):
    flip = "v4l2-ctl -d $(media-ctl -e 'Sensor {}') -c {}_flip=1"
    script = f"""{VIMC_PIPELINE}
        {flip.format("A", "horizontal")}; {flip.format("B", "vertical")}
        {grab("out", "RGB3", options="-d $node --stream-mmap")}"""
    show("scene.png", script, camera=corpus / "vimc-probe.tape")
    assert corners(frames_in(tape.folder / "out", "RGB3")[0]) == [GREEN, RED, GREY, BLUE]


def test_cropping_and_composing_show(show, tape):
    def selection(target, width, height):
        fields = f"target: V4L2_SEL_TGT_{target} r {{ width: {width} height: {height} }}"
        return made_traces.ioctl("G_SELECTION", f"selection {{ {made_traces.CAPTURE} {fields} }}")

    events = [selection(f"CROP{kind}", 1600, 1200) for kind in ("", "_BOUNDS")]
    events += [selection(f"COMPOSE{kind}", 320, 240) for kind in ("", "_BOUNDS")]
    selections = made_traces.write_trace(tape, "selections.tape", events)
    select = "v4l2-ctl --set-selection target={},left={},top={},width={},height={}".format
    script = f"""{select("crop", 800, 0, 800, 1200)}; {grab("right", "RGB3")}
        {select("crop", 0, 0, 1600, 1200)}; {select("compose", 160, 120, 160, 120)}
        ffmpeg -f v4l2 -input_format rgb24 -s 320x240 -i /dev/video0 -vframes 1 -f rawvideo small"""
    show("scene.png", script, selections)
    assert corners(frames_in(tape.folder / "right", "RGB3")[0]) == [GREEN, GREEN, GREY, GREY]
    small = frames_in(tape.folder / "small", "RGB3")[0]
    assert corners(small[120:, 160:]) == COLOURS
    assert small[:120].max() == small[:, :160].max() == 0


def decode_h264(name, folder):
    decoded = ffmpeg(f"-err_detect explode -i {name} -pix_fmt bgr24 -f rawvideo -", folder)
    return numpy.frombuffer(decoded, numpy.uint8).reshape(-1, 240, 320, 3)


def test_h264_is_valid_and_each_stream_starts_at_a_key_frame(show, tape):
    script = f"{grab('first', 'H264', 33)}; {grab('second', 'H264', 2)}"
    done = show("video.mp4", script, "--fault", "drop@3")
    assert "".join(filter(str.isupper, done.stderr.split("v4l2-tape")[0])) == f"K{'P' * 29}KPPKP"
    frames = decode_h264("first", tape.folder)
    assert numbers_of(frames) == [n % 5 for n in range(34) if n != 2]
    assert corners(frames[0])[:3] == near(COLOURS[:3], 6)
    assert numbers_of(decode_h264("second", tape.folder)) == [0, 1]


def test_a_camera_with_only_h264_streams_with_no_source(show, tape):
    camera = tape.make(listing(["H264"]))
    show(None, "ffmpeg -xerror -f v4l2 -i /dev/video0 -frames:v 3 -update 1 out.bmp", camera=camera)
    picture = cv2.imread(str(tape.folder / "out.bmp"))
    assert [tuple(picture[60, x]) for x in (60, 220)] == near([(0, 191, 191), (0, 0, 191)], 6)


@pytest.mark.slow
@pytest.mark.parametrize("recorded, numbers", [(33, [0, 1, 2, 0]), (20, None)])
def test_recorded_h264_starts_at_its_first_key_frame(show, tape, recorded, numbers):
    show("video.mp4", f"v4l2-tape record -o whole.tape -- {grab('out', 'H264', recorded)}")
    # Events are separated by comments. The frame in the first VIDIOC_DQBUF is the key frame.
    events = tape.text("whole.tape").split("# event ")
    events.remove(next(event for event in events if "V4L2_BUF_FLAG_KEYFRAME" in event))
    show(None, grab("out", "H264", 4), camera=tape.make("# event ".join(events)))
    frames = decode_h264("out", tape.folder)
    assert len(frames) == 4
    assert numbers_of(frames) == numbers or numbers is None


@pytest.mark.slow
def test_damage_that_shows_only_when_a_video_plays_is_reported(show, tape, files):
    (tape.folder / "damaged.mp4").write_bytes((files / "video.mp4").read_bytes()[:-20])
    done = show("damaged.mp4", grab("out", count=12))
    assert "the damaged parts of damaged.mp4" in done.stderr


def test_without_ffmpeg_only_videos_and_h264_are_lost(show, tape):
    (tape.folder / "v4l2-ctl").symlink_to(client("v4l2-ctl", tape.prefix))
    path = f"{tape.prefix}/bin:{tape.folder}"
    show("scene.png", grab("out", "MJPG"), PATH=path)
    assert corners(frames_in(tape.folder / "out", "MJPG")[0]) == near(COLOURS)
    done = show("video.mp4", "echo started", status=125, PATH=path)
    assert done.stdout == "" and "install FFmpeg" in done.stderr
    done = show("scene.png", grab("out", "H264"), status=125, PATH=path)
    assert "H.264 needs the program ffmpeg" in done.stderr


def test_a_format_that_cannot_be_drawn_is_an_error(show, tape):
    done = show("scene.png", grab("out", "HEVC"), status=125)
    assert "scene.png in HEVC 320x240 on /dev/video0: v4l2-tape cannot encode" in done.stderr
    camera = tape.make(
        "Format Video Capture:\nWidth/Height : 2/20000\nPixel Format : 'GREY'\nField : None\n"
        "Bytes per Line : 2\nSize Image : 40000\nColorspace : sRGB\n"
    )
    done = show("scene.png", "v4l2-ctl --stream-mmap --stream-count=1", camera=camera, status=125)
    assert "2x20000 is too large" in done.stderr


def write_bad_file(kind, path, files):
    png = (files / "scene.png").read_bytes()
    noise = numpy.random.default_rng(1).integers(0, 256, (64, 64, 3), numpy.uint8)
    jpeg = cv2.imencode(".jpg", noise)[1].tobytes()
    size = jpeg.index(b"\xff\xc0") + 5
    video = (files / "video.mp4").read_bytes()
    contents = {
        "empty": b"",
        "cut-png": png[:-30],
        "cut-jpeg": jpeg[: len(jpeg) // 2],
        "huge-png": png[:8]
        + png_chunk(b"IHDR", struct.pack(">II", 90000, 90000) + png[24:29])
        + png[33:],
        "huge-jpeg": jpeg[:size] + struct.pack(">HH", 16000, 16000) + jpeg[size + 4 :],
        "long-png": png,
        "text": b"These are words.\n" * 100,
        "cut-video": video[: video.index(b"mdat") + 100],
        "huge-video": b"YUV4MPEG2 W20000 H2 F25:1 C444\nFRAME\n" + bytes(120000),
        "sound": b".snd" + struct.pack(">5I", 24, 800, 1, 8000, 1) + bytes(800),
        "playlist": b"ffconcat version 1.0\nfile video.mp4\n",
    }
    if kind in contents:
        path.write_bytes(contents[kind])
    if kind == "long-png":
        os.truncate(path, 1 << 36)
    elif kind == "fifo":
        os.mkfifo(path)
    elif kind.endswith("folder"):
        path.mkdir()
    if kind == "bad-folder":
        (path / "1.png").write_bytes(png)
        (path / "2.png").write_bytes(contents["cut-png"])


@pytest.mark.parametrize(
    "kind, cause",
    [
        ("missing", "No such file"),
        ("empty", "it is empty"),
        ("fifo", "not a regular file"),
        ("empty-folder", "no .png, .jpg or .jpeg file"),
        ("bad-folder", "2.png: bad PNG"),
        ("cut-png", "cut short"),
        ("cut-jpeg", "Premature end"),
        ("huge-png", "90000x90000 is too large"),
        ("huge-jpeg", "16000x16000 is too large"),
        ("long-png", "may have 256 MB"),
        ("text", "not a PNG, a JPEG or a"),
        pytest.param("cut-video", "cut short", marks=pytest.mark.slow),
        pytest.param("huge-video", "20000x2 is too large", marks=pytest.mark.slow),
        pytest.param("sound", "not a PNG, a JPEG or a", marks=pytest.mark.slow),
        pytest.param("playlist", "playlists", marks=pytest.mark.slow),
    ],
)
def test_a_bad_file_is_refused_before_the_command_starts(show, tape, files, kind, cause):
    write_bad_file(kind, tape.folder / kind, files)
    done = show(kind, "echo started", status=125)
    assert done.stdout == ""
    assert done.stderr.startswith(f"v4l2-tape: cannot show {kind}: ") and cause in done.stderr
    assert done.stderr.count("\n") == 1
