import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from recording import REPOSITORY, record
from running import Tape
from scenarios import BY_NAME


@pytest.fixture(scope="session")
def base():
    """A folder that an ordinary user and the VM can both read."""
    with tempfile.TemporaryDirectory(prefix="tape-tests-") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@pytest.fixture(scope="session")
def prefix(base):
    subprocess.run([REPOSITORY / "tools/install", base / "prefix"], check=True)
    for program in (REPOSITORY / "bazel-bin/tests/programs/bin").iterdir():
        shutil.copy(program, base / "prefix/bin")
    return base / "prefix"


@pytest.fixture(scope="session")
def corpus(base):
    return Path(shutil.copytree(REPOSITORY / "corpora", base / "corpora"))


@pytest.fixture(scope="session")
def recorded(base, prefix):
    """Gives the path of a scenario's trace. Each machine boots once, when first needed."""
    folder = base / "recorded"
    folder.mkdir()
    booted = set()

    def trace(name):
        machine = BY_NAME[name].machine
        if machine not in booted:
            booted.add(machine)
            record([each for each in BY_NAME.values() if each.machine == machine], folder, prefix)
        return folder / f"{name}.tape"

    return trace


@pytest.fixture
def tape(base, prefix):
    with tempfile.TemporaryDirectory(dir=base) as folder:
        yield Tape(prefix, Path(folder))


@pytest.fixture
def busy_cores():
    spinners = [subprocess.Popen(["sh", "-c", "while :; do :; done"])
                for _ in os.sched_getaffinity(0)]
    yield
    for spinner in spinners:
        spinner.kill()
        spinner.wait()
