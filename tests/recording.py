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
    return f"{prefix}/bin:{prefix}/clients/programs:/usr/bin:/bin:/usr/sbin"


def client(name: str, prefix: Path) -> Path:
    """The file that the tests run under that name."""
    found = shutil.which(name, path=search_path(prefix))
    if found is None:
        raise FileNotFoundError(name)
    return Path(found)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def add_unstable_programs(prefix: Path) -> None:
    """Puts Debian unstable's v4l-utils in the prefix, each with -sid after its name."""
    subprocess.run([REPOSITORY / "tools/v4l-utils", "sid", prefix / "sid"], check=True)
    for program in (prefix / "sid/bin").iterdir():
        (prefix / f"bin/{program.name}-sid").symlink_to(program)


def add_clients(prefix: Path, kind: str) -> None:
    """Copies Debian 12's camera programs from the cache, which an ordinary user may not reach."""
    folder = subprocess.check_output([REPOSITORY / "tools/pinned-programs", kind], text=True)
    if folder != "/usr/bin\n":
        root = Path(folder).parent
        same_disk = root.stat().st_dev == prefix.stat().st_dev
        subprocess.run(["cp", "-al" if same_disk else "-a", root, prefix / "clients"], check=True)


def install(prefix: Path, clients: str = "wider-clients") -> None:
    """Installs v4l2-tape, and beside it the programs that the tests run."""
    subprocess.run([REPOSITORY / "tools/install", prefix], check=True)
    add_clients(prefix, clients)
    for program in (REPOSITORY / "bazel-bin/tests/programs/bin").iterdir():
        shutil.copy(program, prefix / "bin")


def unpack_tarball(packages: Path, prefix: Path) -> Path:
    (tarball,) = packages.glob("*.tar.gz")
    prefix.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-xf", tarball, "-C", prefix, "--strip-components=1"], check=True)
    return prefix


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
