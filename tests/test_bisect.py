"""drive --bisect: each exit status, and whole bisections."""

import os
import subprocess

import pytest
from recording import REPOSITORY, run_in_vm, search_path
from running import Tape
from scenarios import Machine

PROGRAM = "v4l2-ctl -c contrast=9 -v width=320,height=180 --stream-mmap --stream-count=3"
DRIVE = ["v4l2-tape", "drive", "--bisect", "--timeout=0.5"]
CAMERA = "--device=/dev/video0"
BROKEN_CONTROL = "control:contrast=EIO"


@pytest.fixture(scope="module")
def good(base, prefix, corpus):
    """A trace of a mock, whose faults then stand for those of other kernels."""
    folder = base / "bisect"
    folder.mkdir()
    record = ["v4l2-tape", "record", "-o", "good.tape", "--", *PROGRAM.split()]
    done = Tape(prefix, folder)("mock", corpus / "vivid-probe.tape", "--", *record)
    assert done.returncode == 0, done.stderr
    return folder / "good.tape"


@pytest.mark.parametrize(
    "fault, options, status, reason",
    [
        (None, [CAMERA], 0, "good: the driver answered as in the trace"),
        (BROKEN_CONTROL, [CAMERA], 1, "bad: /dev/video0 changed VIDIOC_S_CTRL: success -> EIO"),
        (BROKEN_CONTROL, [CAMERA, "--fail-on=format"], 0, "good: nothing differs that --fail-on"),
        ("stall@2", [CAMERA], 1, "bad: the driver did not answer"),
        ("stall@2", [CAMERA, "--fail-on=format"], 125, "cannot be judged: the driver did not"),
        ("DQBUF=EIO@3", [CAMERA], 1, "bad: a dequeue, a read or a write failed"),
        ("S_FMT=EBUSY", [CAMERA], 125, "cannot be judged: /dev/video0 is busy"),
        ("STREAMON=EBUSY", [CAMERA], 1, "bad: "),
        ("unplug@2", [CAMERA], 125, "cannot be judged: /dev/video0 has gone"),
        (None, ["--device=/dev/video9"], 125, "cannot be judged: --device /dev/video9"),
        (None, ["--device=/dev/null"], 128, "stopping the bisection: /dev/null is not a V4L2"),
        (None, [CAMERA, "-o", "/nonesuch/new"], 128, "stopping the bisection: "),
    ],
)
def test_each_outcome_has_its_status(fault, options, status, reason, good, corpus, tape):
    faults = [f"--fault={fault}"] if fault else []
    mock = ["mock", "-q", corpus / "vivid-probe.tape", *faults, "--"]
    done = tape(*mock, *DRIVE, *options, good, TMPDIR=tape.folder)
    assert done.returncode == status, done.stdout + done.stderr
    assert f"v4l2-tape: {reason}" in done.stderr
    assert list(tape.folder.iterdir()) == []


def test_another_camera_under_the_same_name_is_not_judged(good, corpus, tape):
    other = tape.make(tape.text(good).replace('driver: "vivid"', 'driver: "other"'))
    done = tape("mock", corpus / "vivid-probe.tape", "--", *DRIVE, CAMERA, other)
    assert done.returncode == 125
    assert "belongs to vivid, and the trace is of other" in done.stderr


@pytest.mark.parametrize(
    "mistake", ["--nonesuch", "--fail-on=colour", "--suppress=no.rule", "--allow=x", "--timeout=0"]
)
def test_wrong_usage_stops_the_bisection_even_with_no_device(mistake, good, tape):
    assert tape("drive", "--bisect", "--device=/dev/video99", mistake, good).returncode == 128


def test_an_unreadable_trace_stops_the_bisection(tape):
    (tape.folder / "text").write_text("no trace")
    for name in ("text", "missing"):
        done = tape("drive", "--bisect", "--device=/dev/video99", name)
        assert done.returncode == 128
        assert name in done.stderr


@pytest.mark.parametrize(
    "words, message", [([], "--output is required"), (["-onew", "--fail-on=size"], "need --bisect")]
)
def test_a_plain_drive_needs_an_output_and_takes_no_report_options(words, message, good, tape):
    done = tape("drive", CAMERA, *words, good)
    assert done.returncode == 2
    assert message in done.stderr


def bisect(tape, name, versions, step):
    """Commits each version of a file, with its number as the subject, and bisects them with the
    shell command `step`. Returns what git printed, and the subject of the first bad commit."""
    folder = tape.folder / "history"
    folder.mkdir()
    variables = {"PATH": search_path(tape.prefix), "GIT_CONFIG_GLOBAL": os.devnull}

    def git(*words):
        done = subprocess.run(
            ["git", "-c", "user.name=Test", "-c", "user.email=test@example.org", *words],
            cwd=folder,
            env={**os.environ, **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    git("init")
    for number, text in enumerate(versions):
        (folder / name).write_text(text)
        git("add", name)
        git("commit", "--allow-empty", "-m", str(number))
    git("bisect", "start", "HEAD", f"HEAD~{len(versions) - 1}")
    printed = git("bisect", "run", "sh", "-c", step)
    return printed, git("log", "-1", "--format=%s", "refs/bisect/bad").strip()


def test_git_finds_the_commit_that_broke_a_mock(good, corpus, tape):
    fault = f"--fault={BROKEN_CONTROL}"
    versions = ["", "", "", "--fault=S_FMT=EBUSY", "", fault, fault]
    drive = " ".join([*DRIVE, CAMERA, str(good)])
    step = f"v4l2-tape mock {corpus}/vivid-probe.tape $(cat faults) -- {drive}"
    printed, first_bad = bisect(tape, "faults", versions, step)
    assert first_bad == "5"
    assert "cannot be judged" in printed


@pytest.mark.slow
def test_git_finds_the_commit_that_broke_a_real_driver(tape):
    """Each step builds the driver of that commit, and boots a VM with it."""
    module = tape.folder / "module"
    subprocess.run([REPOSITORY / "tests/driver/build", "6.12", module], check=True)
    record = "v4l2-tape record -o good.tape -- v4l2-ctl -v pixelformat=RGB3 --stream-mmap"
    machine = Machine("faulty", (f"{module}/faulty.ko",))
    run_in_vm(machine, record + " --stream-count=3", tape.folder, tape.prefix)

    sound = (module / "faulty.c").read_text()
    no_node = sound.replace("if (!error) error = video_reg", "if (error) error = video_reg")
    broken = sound.replace("unsigned int faults;", "unsigned int faults = SHORT_IMAGE;")
    step = f"""
        cp faulty.c {module}
        {REPOSITORY}/tools/vm-make 6.12 {module} || exit 128
        {REPOSITORY}/tools/vm -m {module}/faulty.ko \\
          v4l2-tape drive --bisect {CAMERA} {tape.folder}/good.tape
    """
    versions = [sound, sound, sound, no_node, sound, broken, broken]
    printed, first_bad = bisect(tape, "faulty.c", versions, step)
    assert first_bad == "5"
    assert "cannot be judged: --device /dev/video0" in printed
    assert "good: the driver answered as in the trace" in printed
    assert "bad: /dev/video0 now breaks pix.sizeimage-too-small" in printed
