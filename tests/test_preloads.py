import re
import subprocess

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
