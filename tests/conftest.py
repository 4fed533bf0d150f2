import contextlib
import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from recording import REPOSITORY, record
from running import Tape
from scenarios import BY_NAME


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        return
    folder = tempfile.TemporaryDirectory(prefix="tape-tests-")
    config.add_cleanup(folder.cleanup)
    os.chmod(folder.name, 0o755)
    os.environ["V4L2_TAPE_TEST_BASE"] = folder.name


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
def prefix(base):
    with first_time(base / "prefix.done") as needed:
        if needed:
            subprocess.run([REPOSITORY / "tools/install", base / "prefix"], check=True)
            for program in (REPOSITORY / "bazel-bin/tests/programs/bin").iterdir():
                shutil.copy(program, base / "prefix/bin")
    return base / "prefix"


@pytest.fixture(scope="session")
def corpus(base):
    with first_time(base / "corpora.done") as needed:
        if needed:
            shutil.copytree(REPOSITORY / "corpora", base / "corpora")
    return base / "corpora"


@pytest.fixture(scope="session")
def recorded(base, prefix):
    """Gives the path of a scenario's trace. Each machine boots once, when first needed."""
    folder = base / "recorded"
    folder.mkdir(exist_ok=True)

    def trace(name):
        machine = BY_NAME[name].machine
        with first_time(folder / f"{machine.name}.done") as needed:
            if needed:
                record([one for one in BY_NAME.values() if one.machine == machine], folder, prefix)
        return folder / f"{name}.tape"

    return trace


@pytest.fixture
def tape(base, prefix):
    with tempfile.TemporaryDirectory(dir=base) as folder:
        yield Tape(prefix, Path(folder))


@pytest.fixture(params=[5, pytest.param(20, marks=pytest.mark.slow)])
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
