"""Whole applications, recorded on vivid, replay with --tolerant. They need `tools/test --all`."""

import os
import subprocess

import pytest
from recording import run_in_vm
from scenarios import PROGRAMS, TWO_WEBCAMS

pytestmark = pytest.mark.slow

SCRIPTS = {script.stem: script for script in sorted((PROGRAMS / "applications").glob("*.sh"))}
DIVERGED = 122


@pytest.fixture(scope="module", params=SCRIPTS)
def application(request, base, prefix):
    """The trace and the command."""
    folder = base / f"application-{request.param}"
    folder.mkdir()
    (folder / "run.sh").write_text(SCRIPTS[request.param].read_text())
    (folder / "chromium_page.sh").write_text((PROGRAMS / "chromium_page.sh").read_text())
    # On an emulated processor mpv often crashes as it exits, with or without the recorder.
    script = """out=$PWD; chmod 666 /dev/video*
    for _ in 1 2 3 4 5 6; do
      cd "$(mktemp -d)"; chmod 777 .
      HOME=$PWD v4l2-tape record --lossless -o $out/t.tape -- bash $out/run.sh &&
        exec chmod 644 $out/t.tape
    done; exit 1"""
    run_in_vm(TWO_WEBCAMS, script, folder, prefix)
    return folder / "t.tape", ["bash", folder / "run.sh"]


def replay(tape, application, **variables):
    """In a new folder, since the applications look at the files that they have written."""
    trace, words = application
    home = tape.folder / str(len(os.listdir(tape.folder)))
    home.mkdir()
    home.chmod(0o777)
    return subprocess.run(
        ["v4l2-tape", "replay", "--tolerant", trace, "--", *words],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        timeout=180,
        **{**tape.options(HOME=home, **variables), "cwd": home},
    )


def test_it_replays_20_times_of_20_on_busy_cores(application, tape, busy_cores):
    for _ in range(20):
        done = replay(tape, application)
        assert done.returncode == 0, done.stderr[-3000:]
        assert "v4l2-tape: tolerated" in done.stderr


def test_another_size_diverges(application, tape):
    done = replay(tape, application, SIZE="320x180")
    assert done.returncode == DIVERGED, done.stderr[-3000:]
