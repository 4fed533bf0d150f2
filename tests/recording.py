"""Records scenarios in the virtual machine."""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
from pathlib import Path

from scenarios import Machine, Scenario

REPOSITORY = Path(__file__).resolve().parent.parent


def search_path(prefix: Path) -> str:
    return f"{prefix}/bin:/usr/bin:/bin:/usr/sbin"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def add_unstable_programs(prefix: Path) -> None:
    """Puts Debian unstable's v4l-utils in the prefix, each with -sid after its name."""
    subprocess.run([REPOSITORY / "tools/v4l-utils", "sid", prefix / "sid"], check=True)
    for program in (prefix / "sid/bin").iterdir():
        (prefix / f"bin/{program.name}-sid").symlink_to(program)


def install(prefix: Path) -> None:
    """Installs v4l2-tape, and beside it the test programs that have been built."""
    subprocess.run([REPOSITORY / "tools/install", prefix], check=True)
    for program in (REPOSITORY / "bazel-bin/tests/programs/bin").iterdir():
        shutil.copy(program, prefix / "bin")


def run_in_vm(machine: Machine, script: str, folder: Path, prefix: Path) -> str:
    """Runs a shell script in `folder`, with `prefix` on the path. Returns its standard output."""
    words = [str(REPOSITORY / "tools/vm"), "-k", machine.kernel, "-w", str(folder)]
    for module in machine.modules:
        words += ["-m", module]
    words += ["-u"] if machine.udev else []
    done = subprocess.run(
        [*words, f"{machine.setup}\n{script}"],
        env={**os.environ, "PATH": search_path(prefix), "V4L2_VM_CPUS": str(machine.processors)},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode != 0:
        raise RuntimeError(f"the VM exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def record(scenarios: list[Scenario], folder: Path, prefix: Path) -> None:
    """Boots once, and leaves NAME.tape, NAME.out, NAME.err and NAME.status for each scenario."""
    lines = []
    for scenario in scenarios:
        stem = shlex.quote(str(folder / scenario.name))
        lines += [
            'cd "$(mktemp -d)"',
            scenario.setup,
            f"v4l2-tape record -o {stem}.tape -- {scenario.command} >{stem}.out 2>{stem}.err",
            f"echo $? >{stem}.status; chmod 644 {stem}.tape",
        ]
    run_in_vm(scenarios[0].machine, "\n".join(lines), folder, prefix)
