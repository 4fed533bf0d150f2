"""The source and the packages on fresh systems, one for each release of Debian."""

import platform
import re
import shutil

import pytest
import readme
from other_systems import STREAM, Debian, checked
from recording import REPOSITORY

pytestmark = pytest.mark.slow
CLIENTS = "v4l-utils ffmpeg zbar-tools qrencode gstreamer1.0-tools gstreamer1.0-plugins-good"


def make_repository(folder):
    """A git repository with the files of this checkout, whether they are committed or not."""
    listed = checked(["git", "ls-files", "-co", "--exclude-standard"], cwd=REPOSITORY)
    for name in listed.splitlines():
        if (REPOSITORY / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPOSITORY / name, folder / name, follow_symlinks=False)
    commit = "git -c user.name=test -c user.email=test@localhost commit -qm all"
    checked(f"git init -q && git add -A && {commit}", shell=True, cwd=folder)


def clone_into(system, tmp_path):
    make_repository(tmp_path / "origin")
    system.install("git")
    system.receive(tmp_path / "origin")
    system.run("git clone file:///work/origin clone; rm -r origin")


@pytest.mark.parametrize("suite", ["bookworm", "trixie", "sid"])
def test_the_readme_holds_from_a_clone_to_an_installed_copy(suite, tape, tmp_path):
    with Debian(suite, tmp_path / "root") as system:
        clone_into(system, tmp_path)
        demo, test, install, package = readme.commands("tools/")
        assert "the same 30 frames" in system.run(f"cd clone; {demo}")
        assert " passed" in system.run(f"cd clone; {test}")
        system.run(f"cd clone; {install}\n{package}\nmv packages/*.deb /work/tape.deb")
        system.run("rm -r clone ~/.cache")
        system.install(CLIENTS, "./tape.deb")
        for folder in ["/root/.local/bin", "/usr/bin"]:
            start = f"PATH={folder}:$PATH; "
            readme.check_examples(
                lambda script: system.run(start + script),
                lambda script: system.run_with_camera(start + script, tape),
            )


# Emulating the compiler would take hours. So each `clang -c` runs the same release of clang as a
# program for this processor. All else is arm64's own: the scripts, Bazel, protoc and the linker.
COMPILER = """#!/bin/sh
case " $* " in *" -c "*) exec "$(dirname "$(realpath "$0")")/aarch64-linux-gnu-clang" "$@" ;; esac
exec "$(realpath "$0")-own" "$@"
"""


def lend_compiler(system, tmp_path):
    with Debian("bookworm", tmp_path / "lender") as lender:
        lender.install("clang")
        lender.run(
            """clang=$(realpath /usr/bin/clang); cp $clang aarch64-linux-gnu-clang
            tar -chf libraries.tar $(ldd $clang | grep -o '/[^ ]*')"""
        )
        (tmp_path / "compiler").write_text(COMPILER)
        system.receive(*(lender.root / "work").iterdir(), tmp_path / "compiler")
    system.install("clang")
    system.run(
        """tar -xf libraries.tar --keep-directory-symlink -C /
        clang=$(realpath /usr/bin/clang); mv $clang $clang-own; install compiler $clang
        mv aarch64-linux-gnu-clang ${clang%/*}"""
    )


def test_the_source_builds_on_arm64(tmp_path):
    with Debian("bookworm", tmp_path / "root", "arm64") as system:
        clone_into(system, tmp_path)
        if platform.machine() != "aarch64":
            lend_compiler(system, tmp_path)
        system.run("clone/tools/install /opt/t")
        for name, machine in {"record": "AArch64", "record32": "ARM"}.items():
            header = system.run(f"readelf -h /opt/t/lib/v4l2-tape/libv4l2-tape-{name}.so")
            assert re.search(rf"Machine: +{machine}\n", header)
        assert "30 frames" in system.run("/opt/t/bin/v4l2-tape info clone/corpora/vivid-mmap.tape")


@pytest.mark.parametrize("suite", ["bullseye", "bookworm", "trixie"])
def test_both_packages_record_replay_mock_and_check(suite, packages, tape, tmp_path):
    with Debian(suite, tmp_path / "root") as system:
        system.receive(*packages().iterdir())
        # Before any other package is installed.
        system.run("dpkg -i *.deb; mkdir /opt/t; tar -xf *.tar.gz -C /opt/t --strip-components=1")
        copies = {"deb": "/usr/bin/v4l2-tape", "tarball": "/opt/t/bin/v4l2-tape"}
        for tool in copies.values():
            assert system.run(f"{tool} mock -- ls /dev/video0") == "/dev/video0\n"
        system.install("v4l-utils")
        lines = [
            f"{tool} record -o {name} -- {STREAM} >{name}.out" for name, tool in copies.items()
        ]
        system.run_with_camera("\n".join(lines), tape)
        for name, tool in copies.items():
            assert (tape.folder / f"{name}.out").stat().st_size == 5 * 640 * 360 * 2
            system.run(f"{tool} replay {name} -- {STREAM} | cmp - {name}.out")
            assert int(system.run(f"{tool} mock {name} -- {STREAM} | wc -c")) == 5 * 640 * 360 * 2
            assert "0 errors" in system.run(f"{tool} check --suppress=frame.sequence-stuck {name}")
            assert "5 frames" in system.run(
                f"{tool} mock -- {tool} record -o t -- {STREAM} 2>&1 >o"
            )
