"""What real tools print about a camera comes back from its mock; and bad input to `import`."""

import itertools
import json
import re
import resource
import subprocess
import textwrap

import pytest
from recording import REPOSITORY, run_in_vm
from scenarios import Machine

EVERYTHING = (
    "--all --list-formats-ext --list-formats-meta --list-inputs --list-audio-inputs "
    "--list-standards --list-dv-timings --get-dv-timings-cap --query-dv-timings "
    "--get-detected-standard"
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


RELEASES = ["bullseye", "bookworm", "trixie", "sid"]
# The node, and what to do first.
REAL_NODES = {
    "vivid": ("vivid", 0, ":"),
    "vivid-tv": ("vivid", 0, "v4l2-ctl -i 1"),
    "vivid-hdmi": ("vivid", 0, "v4l2-ctl -i 3"),
    "vimc": ("vimc", 0, ":"),
    "uvcvideo": ("uvc-rig", 0, "plug"),
    "uvcvideo-metadata": ("uvc-rig", 1, ":"),
}


@pytest.fixture(scope="module")
def releases(module_tape):
    """The folder of each release's programs."""
    folders = {"bookworm": "/usr/bin"}
    for name in set(RELEASES) - set(folders):
        subprocess.run(
            [REPOSITORY / "tools/v4l-utils", name, module_tape.folder / name], check=True
        )
        folders[name] = f"{module_tape.folder}/{name}/bin"
    return folders


def with_our_libc(command):
    """The preloads need a newer libc than Debian 11 has."""
    loader = "/lib64/ld-linux-x86-64.so.2 --inhibit-rpath '' "
    return loader + command if "/bullseye/" in command else command


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["vivid", "vimc", "uvc-rig"])
def test_every_version_on_the_real_driver(driver, releases, tape):
    script, commands = [], {}
    for name, (module, number, first) in REAL_NODES.items():
        script += [first] * (module == driver)
        for release in RELEASES * (module == driver):
            commands[f"{name}-{release}"] = f"{releases[release]}/v4l2-ctl -d{number} {EVERYTHING}"
            commands[f"{name}-{release}-graph"] = f"{releases[release]}/media-ctl -p"
            script += [f"{command} >{file}" for file, command in list(commands.items())[-2:]]
    if driver == "vivid":
        commands = {file: each for file, each in commands.items() if "graph" not in file}
    run_in_vm(Machine(driver, (driver,)), "\n".join(script), tape.folder, tape.prefix)
    for file, command in commands.items():
        text = (tape.folder / file).read_text()
        assert len(text) > 500, file
        assert "left out" not in imported(tape, f"$ {command}\n{text}"), file
        assert lost(text, printed(tape, "t", with_our_libc(command))) == [], file
