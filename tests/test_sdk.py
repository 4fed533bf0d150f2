"""The examples for pytest, CMake and Bazel, run from an installed copy."""

import shutil
import subprocess

import pytest
from recording import REPOSITORY, client


def run(tape, *words, **variables):
    """As an ordinary user who does not have v4l2-tape on the PATH."""
    return subprocess.run(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=120,
        **tape.options(PATH="/usr/bin:/bin", **variables),
    )


def run_pytest(tape, *words):
    modules = tape.prefix / "share/v4l2-tape/python"
    return run(tape, "/usr/bin/python3", "-m", "pytest", *words, PYTHONPATH=modules)


def copy_example(name, tape):
    shutil.copytree(REPOSITORY / "examples" / name, tape.folder, dirs_exist_ok=True)
    tape.folder.chmod(0o777)


def test_the_pytest_example(tape):
    copy_example("pytest", tape)
    done = run_pytest(tape)
    assert done.returncode == 0 and "5 passed" in done.stdout, done.stdout


FRESH = """
import glob, os, subprocess, pytest, v4l2_tape

def brightness():
    return subprocess.check_output(["v4l2-ctl", "-C", "brightness"], text=True)

@pytest.mark.parametrize("turn", range(4))
def test_fresh(turn, v4l2_camera):
    assert v4l2_camera.calls() == [] and os.fspath(v4l2_camera) == "/dev/video0"
    assert brightness() != "brightness: 7\\n"
    os.open(v4l2_camera, os.O_RDWR)
    subprocess.run(["v4l2-ctl", "-c", "brightness=7"], check=True)
    v4l2_camera.fault("querycap=EIO")
    if turn % 2:
        v4l2_camera.unplug()

@pytest.mark.v4l2_camera("listing.txt", cameras=2)
def test_marked(v4l2_camera, monkeypatch):
    monkeypatch.delenv("V4L2_TAPE_REPLAY")
    assert len(glob.glob("/dev/video*")) == 2
    v4l2_camera.unplug("video0")
    assert glob.glob("/dev/video*") == ["/dev/video1"]
    with pytest.raises(v4l2_tape.CameraError, match="not plugged in"):
        v4l2_camera.unplug("video0")
    v4l2_camera.reset()
    assert len(glob.glob("/dev/video*")) == 2

@pytest.mark.v4l2_camera(cameras=2)
def test_marked_without_the_fixture():
    assert len(glob.glob("/dev/video*")) == 4

def test_without_the_fixture():
    assert glob.glob("/dev/video*") == []

def test_that_fails(v4l2_camera):
    v4l2_camera.source("missing.png")
"""


@pytest.mark.parametrize("options", [[], ["-n", "2"]], ids=["alone", "xdist"])
def test_each_test_gets_a_fresh_camera(options, tape):
    (tape.folder / "tests").mkdir()
    (tape.folder / "conftest.py").write_text('pytest_plugins = ["v4l2_tape"]\n')
    (tape.folder / "tests/test_fresh.py").write_text(FRESH)
    shutil.copy(REPOSITORY / "examples/bazel/webcam.txt", tape.folder / "tests/listing.txt")
    done = run_pytest(tape, *options)
    assert done.returncode == 1 and "1 failed, 7 passed" in done.stdout, done.stdout
    assert "CameraError: v4l2-tape: cannot show" in done.stdout


MORE_CMAKE_TESTS = """
v4l2_tape_add_test(NAME options TRACES webcam.txt FAULTS querycap:card=Acme OPTIONS -q
                   SOURCES video0=grey.png COMMAND sh -c "v4l2-ctl -D | grep Acme")
v4l2_tape_add_test(NAME replays MODE replay TRACES uvc-all.tape COMMAND v4l2-ctl -D)
"""


def test_the_cmake_example(tape, corpus):
    copy_example("cmake", tape)
    shutil.copy(REPOSITORY / "examples/bazel/webcam.txt", tape.folder)
    shutil.copy(corpus / "uvc-all.tape", tape.folder)
    run(tape, client("ffmpeg", tape.prefix), *"-f lavfi -i color=gray -frames:v 1 grey.png".split())
    with open(tape.folder / "CMakeLists.txt", "a") as file:
        file.write(MORE_CMAKE_TESTS)
    for words in ["-B", "out", f"-DCMAKE_PREFIX_PATH={tape.prefix}"], ["--build", "out"]:
        assert (done := run(tape, "cmake", *words)).returncode == 0, done.stdout
    output = run(tape, "ctest", "--test-dir", "out", "--output-on-failure").stdout
    assert "1 tests failed out of 4" in output and "the command diverged" in output, output


# From Bazel 7 on, a sandbox has a /tmp of its own.
PREFIX_IN_TMP = "build --sandbox_add_mount_pair=/tmp\n"


def offline_options(folder, prefix):
    """With these, Debian's Bazel finds the installed repository, and needs no network."""
    installed = prefix / "share/v4l2-tape"
    text = subprocess.check_output([installed / "debian-bazelrc", folder / "modules"], text=True)
    return text + f"common --override_{'module' if text else 'repository'}=v4l2_tape={installed}\n"


def check_the_bazel_example(bazel, options, folder):
    workspace = folder / "example"
    subprocess.run(["cp", "-r", REPOSITORY / "examples/bazel", workspace], check=True)
    with open(workspace / ".bazelrc", "a") as file:
        file.write(options + PREFIX_IN_TMP)
    bazel = [*bazel, f"--output_base={folder}/out"]
    test = [*bazel, "test", "//..."]
    try:
        done = subprocess.run(test, cwd=workspace, capture_output=True, text=True)
        assert "2 tests pass" in done.stdout, done.stdout + done.stderr
        cases = workspace / "grabber_test.cc"
        cases.write_text(cases.read_text().replace("unplug@5", "unplug@6"))
        done = subprocess.run(test, cwd=workspace, capture_output=True, text=True)
        assert "FAILED  ] LooseCable" in done.stdout, done.stdout + done.stderr
    finally:
        subprocess.run([*bazel, "clean", "--expunge"], cwd=workspace, capture_output=True)


def test_the_bazel_example(prefix, tmp_path):
    check_the_bazel_example(["bazel"], offline_options(tmp_path, prefix), tmp_path)
