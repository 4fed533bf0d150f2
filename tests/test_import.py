"""What real tools print about a camera comes back from its mock; and bad input to `import`."""

import itertools
import json
import re
import resource
import subprocess
import textwrap

import pytest
from recording import REPOSITORY, client, run_in_vm
from scenarios import Machine

EVERYTHING = (
    "--all --list-formats-ext --list-formats-out-ext --list-formats-meta --list-formats-meta-out "
    "--list-formats-sdr --list-formats-overlay --list-inputs --list-outputs --list-audio-inputs "
    "--list-audio-outputs --list-standards --list-dv-timings --get-dv-timings-cap "
    "--query-dv-timings --get-detected-standard --list-freq-bands --get-sliced-vbi-cap "
    "--get-sliced-vbi-out-cap"
)
PAD = (
    "--get-subdev-fmt 0 --get-subdev-fps 0 --get-subdev-selection pad=0,target=crop "
    "--list-subdev-mbus-codes 0 --list-subdev-framesizes pad=0,code=0x3001 "
    "--list-subdev-frameintervals pad=0,code=0x3001,width=640,height=480"
)
FFMPEG = (
    "ffmpeg -hide_banner -f v4l2 -list_formats all -i /dev/video0 2>&1 | sed 's/0x[0-9a-f]*/0x1/'"
)


def printed(tape, trace, command):
    return tape("mock", "-q", trace, "--", "sh", "-c", command).stdout


def lost(text, again):
    """The first lines that differ. pytest takes minutes to compare two long texts itself."""
    pairs = itertools.zip_longest(text.split("\n"), again.split("\n"))
    return [pair for pair in pairs if pair[0] != pair[1]][:5]


def imported(tape, *texts):
    """Leaves the trace in `t`, and returns the warnings."""
    for number, text in enumerate(texts):
        (tape.folder / str(number)).write_text(text)
    done = tape("import", "-o", "t", *map(str, range(len(texts))))
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    "probe, command",
    [
        ("uvc-probe", f"v4l2-ctl {EVERYTHING}"),
        ("uvc-probe", f"v4l2-ctl {EVERYTHING}; v4l2-ctl -d1 {EVERYTHING}"),
        ("vivid-probe", f"v4l2-ctl {EVERYTHING}"),
        ("vimc-probe", "media-ctl -p"),
        ("uvc-probe", FFMPEG),
    ],
)
def test_the_mock_prints_the_same_and_no_rule_fires(probe, command, corpus, tape):
    text = printed(tape, corpus / f"{probe}.tape", command)
    assert len(text) > 200
    warnings = imported(tape, text)
    assert "left out" not in warnings and "not imported" not in warnings
    assert lost(text, printed(tape, "t", command)) == []
    assert tape("check", "t").stdout.endswith("0 errors, 0 warnings\n")


@pytest.mark.parametrize("number", [1, 3], ids=["tv", "hdmi"])
def test_standards_tuners_and_timings_come_back(number, corpus, tape):
    command = f"v4l2-ctl {EVERYTHING}"
    text = printed(
        tape, corpus / "vivid-compliance.tape", f"v4l2-ctl -i {number} >/dev/null; {command}"
    )
    assert ("Frame lines" if number == 1 else "Field 2:") in text
    imported(tape, text)
    assert lost(text, printed(tape, "t", command)) == []


@pytest.mark.parametrize("name", ["other-nodes", "pads"])
def test_outputs_radios_vbi_overlays_and_pads_come_back(name, tape):
    """The samples are parts of what v4l2-ctl printed for vivid and vimc."""
    text = (REPOSITORY / "fuzz/self/inputs/listing" / name).read_text()
    for part in text.split("$ ")[1:]:
        command, *lines = part.splitlines()
        assert not re.search("left out|not imported", imported(tape, "$ " + part))
        lists = "" if name == "pads" else EVERYTHING
        again = printed(tape, "t", f"{command} {lists}").splitlines()
        assert len(lines) > 9 and [line for line in lines if line and line not in again] == []


def test_sizes_and_intervals_belong_to_the_format_on_their_command_line(corpus, tape):
    commands = [
        "v4l2-ctl --list-framesizes MJPG",
        "v4l2-ctl --list-frameintervals width=320,height=240,pixelformat=MJPG",
        "v4l2-ctl --list-formats",
    ]
    texts = [printed(tape, corpus / "uvc-probe.tape", command) for command in commands]
    assert imported(tape, "".join(f"$ {c}\n{text}" for c, text in zip(commands, texts))) == ""
    assert [printed(tape, "t", command) for command in commands] == texts


def test_an_edid_comes_back(tape):
    rows = ["00 ff ff ff ff ff ff 00 " + " ".join(["11"] * 8)] + [" ".join(["2a"] * 16)] * 7
    assert imported(tape, "\n".join(rows)) == ""
    assert "\n".join(rows) in printed(tape, "t", "v4l2-ctl --get-edid")


@pytest.mark.parametrize(
    "text, command, expected, warning",
    [
        (
            "Driver name : acme\nCard type : Cam  \u2190 its name\nBus info : platform:a\n",
            "v4l2-ctl -D",
            "Card type        : Cam\n",
            'has no "Capabilities", so that is made up',
        ),
        (
            "Format Video Capture:\nWidth/Height : 340/374\nPixel Format : 'YUYV'\nField : None\n"
            "Bytes per Line : 680\nSize Image : 254320\n",
            "v4l2-ctl -V",
            "340/374",
            "its colour space is unknown",
        ),
        (
            "USB Camera\n:  (usb-1.2):\n\t/dev/video3\n",
            "v4l2-ctl --list-devices",
            "USB Camera\n:",
            "taken to be uvcvideo",
        ),
        (
            "$ ffmpeg -hide_banner -f v4l2 -list_formats all -i /dev/video2\n"
            "[video4linux2,v4l2 @ 0x1] Compressed:  mjpeg :  Motion-JPEG : 320x240\n",
            "ls /dev/video*",
            "/dev/video2\n",
            "",
        ),
        (
            "- entity 1: ISP (1 pad, 0 links)\ntype V4L2 subdev subtype Unknown\n"
            "device node name /dev/v4l-subdev0\npad0: Input [SGRBG10 64x48 (0,2)/64x46]\n",
            "media-ctl -p",
            "fmt:SGRBG10_1X10/64x48\n\t\t crop:(0,2)/64x46",
            "header is missing",
        ),
        (
            "hue (int) : min=3D-9 max=3D9 step=3D1 def=\nault=3D0 value=3D4\n",
            "v4l2-ctl -C hue",
            "hue: 4",
            "",
        ),
    ],
    ids=["driver", "format", "name", "ffmpeg", "media-ctl", "quoted-printable"],
)
def test_shortened_and_older_forms(text, command, expected, warning, tape):
    warnings = imported(tape, text)
    assert warning in warnings and (warning or not warnings)
    assert expected in printed(tape, "t", command)
    assert tape("check", "t").returncode == 0


@pytest.mark.parametrize("name", ["vivid-all", "uvc-all"])
def test_a_listing_does_not_differ_from_the_recording_of_its_run(name, corpus, tape):
    trace = corpus / f"{name}.tape"
    words = "v4l2-ctl --all --list-formats-ext --list-ctrls-menus".split()
    imported(tape, tape("replay", trace, "--", *words).stdout)
    assert (done := tape("diff", trace, "t")).returncode == 0, done.stdout


def test_several_tools_add_up_to_one_camera(corpus, tape):
    commands = ["v4l2-ctl --list-devices", FFMPEG, "v4l2-ctl -L", "media-ctl -p"]
    texts = [printed(tape, corpus / "uvc-probe.tape", command) for command in commands]
    texts[0] = texts[0][texts[0].index("Rig Camera") :]
    for files in texts, ["\n".join(texts)]:
        imported(tape, *files)
        assert [printed(tape, "t", command) for command in commands] == texts


@pytest.mark.parametrize("width", [60, 72, 80])
def test_wrapped_controls(width, corpus, tape):
    text = printed(tape, corpus / "uvc-probe.tape", "v4l2-ctl -L")
    lines = text.splitlines()
    at_spaces = [textwrap.fill(line, width, break_on_hyphens=False) for line in lines]
    anywhere = [re.sub(f"(.{{{width}}})", "\\1\n", line) for line in lines]
    for wrapped in at_spaces, anywhere:
        assert imported(tape, "\n".join(wrapped)) == ""
        assert printed(tape, "t", "v4l2-ctl -L") == text


def test_controls_without_ids_get_the_standard_ones(tape):
    warnings = imported(
        tape,
        "vertical_blanking (int) : min=4 max=80 step=1 default=6 value=7\n"
        "led_colour (int) : min=0 max=3 step=1 default=0 value=0\n"
        "power_line_frequency (menu) : min=0 max=2 default=1 value=1\n",
    )
    assert warnings.count("warning") == 1 and '0:2: the id of "Led Colour" is unknown' in warnings
    listed = printed(tape, "t", "v4l2-ctl -L")
    assert "vertical_blanking 0x009e0901" in listed and "2: 60 Hz" in listed


@pytest.mark.parametrize(
    "lines, rule",
    [
        (
            "[0]: 'GREY' (Grey)\nSize: Discrete 8x8\nInterval: Discrete infs (0.000 fps)",
            "interval.zero",
        ),
        ("[0]: 'GREY' (Grey)\n[1]: '' (0000)", "fmt.bad-fourcc"),
    ],
)
def test_a_wrong_answer_of_a_driver_is_imported_and_found(lines, rule, tape):
    imported(tape, lines)
    findings = json.loads(tape("check", "--format=json", "t").stdout)["findings"]
    assert [finding["rule"] for finding in findings] == [rule]


@pytest.mark.parametrize(
    "words",
    ["import -o link input", "trim -o link input", "drive -o link --device /dev/null input"],
)
def test_an_input_is_never_overwritten(words, corpus, tape):
    content = (corpus / "vivid-mmap.tape").read_bytes()
    (tape.folder / "input").write_bytes(content)
    (tape.folder / "link").symlink_to("input")
    done = tape(*words.split())
    assert done.returncode == 2 and "the output link is the input input" in done.stderr
    assert (tape.folder / "input").read_bytes() == content


def test_record_does_not_overwrite_its_program(tape):
    (tape.folder / "app").write_text("#!/bin/sh\n")
    (tape.folder / "app").chmod(0o777)
    assert tape("record", "-o", "app", "--", "./app").returncode == 125
    assert (tape.folder / "app").read_text() == "#!/bin/sh\n"


@pytest.mark.parametrize(
    "source, message", [("cat /dev/zero", "is not text"), ("yes", "has at most 16 MiB")]
)
def test_an_endless_foreign_file_is_refused(source, message, tape):
    done = subprocess.run(
        ["sh", "-c", f"{source} | v4l2-tape import -o t -"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
        **tape.options(),
    )
    assert done.returncode == 2 and message in done.stderr, done.stderr


def test_a_node_with_no_metadata_format_gets_none(tape):
    lists = "".join(
        f"ioctl: VIDIOC_ENUM_FMT\n\tType: Metadata {way}\n\n" for way in ("Capture", "Output")
    )
    command = "v4l2-ctl --all --list-formats-meta --list-formats-meta-out"
    info = "Driver Info:\n\tDriver name : vivid\n\tCapabilities : 0x84a00000\n"
    imported(tape, f"$ {command}\n{info}\tDevice Caps : 0x04a00000\nPriority: 2\n{lists}")
    shown = printed(tape, "t", command)
    assert shown.endswith(lists) and "Sample Format" not in shown


def test_the_nodes_of_a_graph_are_all_there(tape):
    entities = "".join(
        f"- entity {number}: {name} (1 pad, 0 link)\n type Node subtype V4L flags 0\n"
        f" device node name /dev/{name}\n pad0: Sink\n\n"
        for number, name in enumerate(["video0", "vbi0", "v4l-touch0"], 1)
    )
    imported(tape, f"Device topology\n{entities}")
    assert re.findall(r"node name /dev/(\S+)", printed(tape, "t", "media-ctl -p")) == [
        "video0",
        "vbi0",
        "v4l-touch0",
    ]


RELEASES = ["bullseye", "bookworm", "trixie", "sid"]
# The kernel, its modules, and each state to print the nodes in. 6.1 still has overlays.
REAL_MACHINES = {
    "vivid": ("6.12", ("vivid",), [":", "v4l2-ctl -i1", "v4l2-ctl -i3; v4l2-ctl -d1 -o1"]),
    "vivid-6.1": ("6.1", ("vivid multiplanar=2",), [":"]),
    "vimc": ("6.12", ("vimc",), [":"]),
    "uvcvideo": ("6.12", ("uvc-rig",), ["plug"]),
    "others": ("6.12", ("vicodec", "vim2m", "visl", "v4l2loopback"), [":"]),
}


@pytest.fixture(scope="module")
def releases(module_tape):
    """The folder of each release's programs."""
    folders = {"bookworm": client("v4l2-ctl", module_tape.prefix).parent}
    for name in set(RELEASES) - set(folders):
        subprocess.run(
            [REPOSITORY / "tools/v4l-utils", name, module_tape.folder / name], check=True
        )
        folders[name] = f"{module_tape.folder}/{name}/bin"
    return folders


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_MACHINES)
def test_every_version_on_every_node_of_the_real_driver(name, releases, tape):
    kernel, modules, states = REAL_MACHINES[name]
    script = [
        'show() { n=$((n + 1)); { echo "\\$ $*"; "$@" 2>/dev/null; } >$n.txt; }',
        "shopt -s nullglob",
    ]
    for state, folder in itertools.product(states, releases.values()):
        script += [
            state * (folder == releases["bookworm"]),
            f"show {folder}/v4l2-ctl --list-devices",
            "for node in /dev/{video,vbi,radio,swradio,v4l-touch}[0-9]*; do",
            f"  show {folder}/v4l2-ctl -d $node {EVERYTHING}; done",
            f"for node in /dev/v4l-subdev*; do show {folder}/v4l2-ctl -d $node --all {PAD}; done",
            f"for node in /dev/media*; do show {folder}/media-ctl -d $node -p; done",
        ]
    run_in_vm(Machine(name, modules, kernel), "\n".join(script), tape.folder, tape.prefix)
    files = sorted(tape.folder.glob("*.txt"))
    assert len(files) >= 4 * len(RELEASES)
    for file in files:
        command, text = file.read_text().split("\n", 1)
        assert len(text) > 50, command
        assert not re.search("left out|not imported", imported(tape, f"{command}\n{text}")), command
        assert lost(text, printed(tape, "t", command[2:])) == [], command
