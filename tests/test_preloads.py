import re
import shutil
import subprocess
from pathlib import Path

import pytest

LIBRARIES = [
    f"libv4l2-tape-{role}{bits}.so" for role in ("record", "replay") for bits in ("", "32")
]


def exports(path):
    text = subprocess.check_output(["nm", "-D", "--defined-only", path], text=True)
    return {line.split()[-1].split("@")[0] for line in text.splitlines()}


@pytest.mark.parametrize("name", LIBRARIES)
def test_needs_only_libc_and_exports_only_what_it_wraps(name, prefix):
    path = prefix / "lib/v4l2-tape" / name
    dynamic = subprocess.check_output(["readelf", "-d", path], text=True)
    assert re.findall(r"NEEDED.*\[(.*)\]", dynamic) == ["libc.so.6"]
    width = "-m32" if "32" in name else "-m64"
    libc = subprocess.check_output(["gcc", width, "-print-file-name=libc.so.6"], text=True).strip()
    assert "ioctl" in exports(path)
    assert exports(path) - exports(libc) == set()


@pytest.mark.parametrize("chosen", [False, True])
def test_the_preloads_folder_follows_tmpdir_and_is_removed(chosen, corpus, tape):
    place = str(tape.folder) if chosen else ""
    script = 'v4l2-ctl --get-fmt-video >&2 && echo "$LD_PRELOAD"'
    done = tape("mock", corpus / "vivid-probe.tape", "--", "sh", "-c", script, TMPDIR=place)
    assert done.returncode == 0, done.stderr
    folder = Path(done.stdout.split("/$LIB")[0])
    if not chosen:
        place = "/dev/shm" if shutil.disk_usage("/dev/shm").free >= 32 << 20 else "/tmp"
    assert folder.parent == Path(place).resolve()
    assert not folder.exists()
