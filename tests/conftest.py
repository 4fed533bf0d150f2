import contextlib
import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from recording import REPOSITORY, add_unstable_programs, install, record
from running import Tape
from scenarios import BY_NAME


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        return
    folder = tempfile.TemporaryDirectory(prefix="tape-tests-")
    config.add_cleanup(folder.cleanup)
    os.chmod(folder.name, 0o755)
    os.environ["V4L2_TAPE_TEST_BASE"] = folder.name
    # Where the system has no ffmpeg of its own, say, the tests use that of the `prefix` fixture.
    os.environ["PATH"] += f":{folder.name}/prefix/clients/programs"


@pytest.fixture(scope="session")
def base():
    """A folder that all workers share, and that an ordinary user and the VM can both read."""
    return Path(os.environ["V4L2_TAPE_TEST_BASE"])


@contextlib.contextmanager
def first_time(marker):
    """Lets in one worker at a time, and tells it whether the work is still to do."""
    with open(marker, "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield marker.stat().st_size == 0
        file.write("done")


@pytest.fixture(scope="session")
def prefix(base, request):
    with first_time(base / "prefix.done") as needed:
        if needed:
            plain = "not slow" in request.config.option.markexpr
            install(base / "prefix", "clients" if plain else "wider-clients")
    return base / "prefix"


@pytest.fixture(scope="session")
def unstable_programs(base, prefix):
    with first_time(base / "unstable.done") as needed:
        if needed:
            add_unstable_programs(prefix)


@pytest.fixture(scope="session")
def packages(base, prefix):
    """Gives the folder that has the .deb and the tarball for a processor, or for this one."""

    def folder(architecture=None):
        out = base / f"packages-{architecture}"
        with first_time(out.with_suffix(".done")) as needed:
            if needed:
                choice = ["--arch", architecture] if architecture else []
                subprocess.run([REPOSITORY / "tools/package", *choice, out], check=True)
        return out

    return folder


@pytest.fixture(scope="session")
def corpus(base):
    with first_time(base / "corpora.done") as needed:
        if needed:
            shutil.copytree(REPOSITORY / "corpora", base / "corpora")
    return base / "corpora"


@pytest.fixture(scope="session")
def recorded(base, prefix, request):
    """Gives the path of a scenario's trace.

    A machine boots when first needed, and again for all its scenarios if a slow one is needed.
    """

    def trace(name):
        machine, slow = BY_NAME[name].machine, BY_NAME[name].slow
        folder = base / ("recorded-slow" if slow else "recorded")
        folder.mkdir(exist_ok=True)
        if machine.kernel == "7.2":
            request.getfixturevalue("unstable_programs")
        with first_time(folder / f"{machine.name}.done") as needed:
            if needed:
                ours = [one for one in BY_NAME.values() if one.machine == machine]
                record([one for one in ours if slow or not one.slow], folder, prefix)
        return folder / f"{name}.tape"

    return trace


@pytest.fixture
def tape(base, prefix):
    with tempfile.TemporaryDirectory(dir=base) as folder:
        yield Tape(prefix, Path(folder))


@pytest.fixture(scope="module")
def module_tape(base, prefix):
    with tempfile.TemporaryDirectory(dir=base) as folder:
        yield Tape(prefix, Path(folder))


@pytest.fixture(params=[3, pytest.param(20, marks=pytest.mark.slow)])
def repeats(request):
    """How often to run what must give the same result every time."""
    return request.param


@pytest.fixture
def busy_cores():
    spinners = [
        subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in os.sched_getaffinity(0)
    ]
    yield
    for spinner in spinners:
        spinner.kill()
        spinner.wait()
