"""The packages for ARM on Debian's arm64 kernels, and traces that pass between it and x86-64."""

import dataclasses
import re
import shutil

import pytest
import test_habits
import test_units
from other_systems import STREAM, checked
from recording import REPOSITORY, run_in_vm, unpack_tarball
from scenarios import EXERCISE, EXERCISE_SETUP, NO_DRIVER, NOT_LOAD, PORTABLE, WEBCAM, WORD_SIZES

pytestmark = pytest.mark.slow
BUILDS = ["habits", "habits-static", "habits32", "habits-musl", "habits-musl-dynamic"]
PROGRAMS = [*WORD_SIZES, *BUILDS, "gocamera", "inline-calls", "timed"]
PAGE_SIZES = {"6.12-arm64": 4096, "6.12-arm64-16k": 16384}


def on(kernel, machine):
    return dataclasses.replace(machine, kernel=kernel, udev=False)


def cross(*targets):
    return checked([REPOSITORY / "tools/cross", "arm64", *targets]).strip()


@pytest.fixture(scope="module")
def arm(base, packages):
    """A prefix with the arm64 package and test programs, and the armhf one as v4l2-tape32."""
    prefix = unpack_tarball(packages("arm64"), base / "arm64")
    built = cross(*(f"//tests/programs:build_{name}" for name in PROGRAMS))
    for name in PROGRAMS:
        shutil.copy(f"{built}/tests/programs/bin/{name}", prefix / "bin")
    narrow = unpack_tarball(packages("armhf"), base / "armhf")
    (prefix / "bin/v4l2-tape32").symlink_to(narrow / "bin/v4l2-tape")
    return prefix


# Debian's kernel with 16 KiB pages can run only 32-bit programs that are linked for such pages.
@pytest.mark.parametrize("kernel", PAGE_SIZES)
def test_traces_of_either_word_size_replay_on_both_processors(kernel, arm, recorded, tape):
    runs = [("v4l2-tape", name) for name in WORD_SIZES] + [("v4l2-tape32", "exercise32")]
    runs = runs if PAGE_SIZES[kernel] == 4096 else runs[:1]
    lines = ["getconf PAGESIZE", EXERCISE_SETUP, "set -e"]
    for tool, name in runs:
        stem = f"{tool}.{name}"
        lines.append(f"{tool} record --lossless -o {stem}.tape -- {name} {PORTABLE} >{stem}.out")
    output = run_in_vm(on(kernel, EXERCISE), "\n".join([*lines, "chmod 644 *"]), tape.folder, arm)
    assert int(output.split()[0]) == PAGE_SIZES[kernel]

    for tool, name in runs:
        assert re.search("System .* a(arch64|rmv8l)", tape("info", f"{tool}.{name}.tape").stdout)
        done = tape("replay", f"{tool}.{name}.tape", "--", "exercise", *PORTABLE.split())
        expected = (tape.folder / f"{tool}.{name}.out").read_text()
        assert (done.returncode, done.stdout) == (0, expected), done.stderr

    ours = recorded("by-exercise")
    lines = [
        f"v4l2-tape replay {trace} -- {name} {PORTABLE} | cmp - {trace.with_suffix('.out')}"
        for trace in (ours, tape.folder / "v4l2-tape.exercise.tape")
        for _, name in runs[:3]
    ]
    run_in_vm(on(kernel, NO_DRIVER), "\n".join(["set -eo pipefail", *lines]), tape.folder, arm)


def test_v4l2_ctl_replays_in_both_directions(arm, corpus, tape):
    script = f"""set -eo pipefail
    v4l2-tape record -o wide -- {STREAM} >wide.out
    v4l2-tape record -o narrow -- {STREAM.replace("ctl", "ctl32")} >narrow.out
    v4l2-tape32 record --memory=32 -o armhf -- {STREAM.replace("ctl", "ctl32")} >armhf.out
    for program in v4l2-ctl v4l2-ctl32; do
      v4l2-tape replay {corpus}/vivid-mmap.tape -- \\
        $program --stream-mmap --stream-count=30 --stream-to=- | sha256sum
    done
    chmod 644 *"""
    wide, _, narrow, _ = run_in_vm(on("6.12-arm64", WEBCAM), script, tape.folder, arm).split()
    assert wide == narrow and wide in (corpus / "outputs.json").read_text()
    for name in ["wide", "narrow", "armhf"]:
        assert tape.replay_digest(name, STREAM.split())[0][0] == 0
        frames = (tape.folder / "stdout").read_bytes()
        assert frames == (tape.folder / f"{name}.out").read_bytes() != b""


# A command, and a part of what it prints. They run in order.
SUBCOMMANDS = [
    (f"record -o t -- sh -c '{STREAM} >recorded'", "5 frames"),
    (f"record --last=5 -o last -- sh -c '{STREAM} >/dev/null'", "5 frames"),
    (f"replay t -- sh -c '{STREAM} | cmp - recorded && echo same'", "same"),
    ("probe -o probe /dev/video0", ""),
    ("frames -o pictures t; cp pictures/$(ls pictures | head -1) one.png; ls pictures", ".png"),
    (f"mock probe --source one.png -- {STREAM} | wc -c", str(5 * 640 * 360 * 2)),
    ("mock -- v4l2-ctl -v pixelformat=MJPG --stream-mmap --stream-count=3", "KKK"),
    ("mock --clock=virtual -- sh -c 'sleep 900; echo woke'", "woke"),
    ("mock -- gocamera stream", "buffer 3 153600 true"),
    ("mock -- inline-calls", "uvcvideo"),
    (
        "ctl --help >/dev/null; v4l2-tape mock -- sh -c 'v4l2-tape ctl unplug; ! v4l2-ctl -D'",
        "Cannot",
    ),
    ("info last", "aarch64"),
    ("dump --ioctl=streamon t", "VIDIOC_STREAMON"),
    ("import -o again <(v4l2-tape dump --format=textproto t); v4l2-tape info again", "vivid"),
    ("scrub -o scrubbed t; v4l2-tape info scrubbed", "VIDIOC_DQBUF"),
    ("trim --frames 2 -o trimmed t; v4l2-tape info trimmed", "VIDIOC_DQBUF"),
    (f"check {NOT_LOAD} t", "0 errors"),
    ("diff t again", ""),
    ("drive -o driven --device /dev/video0 t; v4l2-tape info driven", "VIDIOC_DQBUF"),
    (
        "fuzz-app -o app --runs=3 --timeout=20 probe -- exercise fragile /dev/video0 || ls app",
        "runs",
    ),
    ("fuzz-driver -o driver --device /dev/video0 $(mktemp -d) -- -runs=5 || true", "5 runs"),
]


@pytest.mark.parametrize("kernel", PAGE_SIZES)
def test_every_subcommand(kernel, arm, tape):
    names = re.findall(r"(?m)^  ([a-z][a-z-]+) ", tape("--help").stdout)
    assert set(names) == {command.split()[0] for command, _ in SUBCOMMANDS}
    lines = [
        f"(set -eo pipefail; v4l2-tape {command}) 2>&1; echo '<>' $? '<>'"
        for command, _ in SUBCOMMANDS
    ]
    parts = run_in_vm(on(kernel, WEBCAM), "\n".join(lines), tape.folder, arm).split("<>")
    wrong = [
        (command, status, output)
        for (command, part), output, status in zip(SUBCOMMANDS, parts[::2], parts[1::2])
        if int(status) != 0 or part not in output
    ]
    assert len(parts) == 2 * len(SUBCOMMANDS) + 1 and not wrong, "\n".join(map(str, wrong))


def habits_on(kernel, build, how, arm, corpus):
    folder = arm / f"{build}-{kernel}-{how}"
    folder.mkdir()
    lines = ['out=$PWD; cd "$(mktemp -d)"', 'run() { timeout 60 "$@" 2>&1; echo "status $?"; }']
    for _, habit in test_habits.cases([build]):
        stem, command = f"$out/{build}.{habit}", f"-- {build} {habit}"
        if how == "replay":
            lines.append(f"run v4l2-tape record -o {habit} {command} >{stem}.record")
            lines.append(f"run v4l2-tape replay {habit} {command} >{stem}.replay")
        else:
            lines.append(f"run v4l2-tape mock {corpus}/vivid-probe.tape {command} >{stem}.mock")
        lines.append(f"run habits {habit} >$out/{habit}.out")
    run_in_vm(on(kernel, WEBCAM), "\n".join(lines), folder, arm)
    return folder


@pytest.mark.parametrize(
    "kernel, build, how",
    [(kernel, "habits", "replay") for kernel in PAGE_SIZES]
    + [("6.12-arm64-16k", build, "mock") for build in BUILDS[:2]]
    + [("6.12-arm64", build, "mock") for build in BUILDS],
)
def test_habits_give_what_they_give_on_the_driver(kernel, build, how, arm, corpus):
    folder = habits_on(kernel, build, how, arm, corpus)
    files = [file for file in folder.iterdir() if file.suffix != ".out"]
    assert len(files) >= len(test_habits.cases([build])) > 0
    wrong = {
        file.name: file.read_text()
        for file in files
        if test_habits.printed(file) != test_habits.expected(folder, file.name.split(".")[1])
    }
    assert wrong == {}


@pytest.mark.parametrize("folder", test_units.folders())
def test_the_unit_tests_pass(folder, tmp_path):
    built = cross(f"//{folder}:test")
    root = built.split("/cross-arm64/")[0] + "/cross-arm64/root"
    if folder == "replay":  # qemu-user lacks system calls that its server needs.
        libraries = f"{root}/lib/aarch64-linux-gnu"
        start = f"{libraries}/ld-linux-aarch64.so.1 --library-path {libraries}"
        script = f"cd {REPOSITORY}; TEST_TMPDIR=/run/ {start} {built}/{folder}/test"
        output = run_in_vm(on("6.12-arm64", NO_DRIVER), script, tmp_path, tmp_path)
    else:
        words = [shutil.which("qemu-aarch64-static"), "-L", root, f"{built}/{folder}/test"]
        output = checked(words, cwd=REPOSITORY, env={"TEST_TMPDIR": f"{tmp_path}/"})
    assert re.search(r"PASSED  \] [1-9]", output)
