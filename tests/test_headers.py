"""The API description against the real headers of both kernels."""

import re
import subprocess
from pathlib import Path

import pytest
from recording import REPOSITORY

HEADERS = ["videodev2.h", "v4l2-subdev.h", "media.h", "uvcvideo.h"]
TIME64 = ["-D_TIME_BITS=64", "-D_FILE_OFFSET_BITS=64"]
# Pointer size, alignment of 64-bit integers, size of time_t. Arm differs from i386 in the second.
ABIS = {
    "8 8 8": [],
    "4 4 4": ["-m32"],
    "4 4 8": ["-m32", *TIME64],
    "4 8 4": ["-m32", "-malign-double"],
    "4 8 8": ["-m32", "-malign-double", *TIME64],
}


def include_folder(series):
    kernel = subprocess.check_output([REPOSITORY / "tools/vm-kernel", series], text=True)
    return Path(kernel.strip()) / "include"


def claims_for(abi):
    program = REPOSITORY / "bazel-bin/tests/support/print_claims"
    text = subprocess.check_output([program, *abi.split()])
    return [tuple(line.split("\t")) for line in text.decode().splitlines()]


def judge(claims, series, abi):
    """Returns the claims that are wrong, and those about names that the headers lack."""
    lines = [f"#include <{name}>" for name in ("stddef.h", "time.h", "linux/usb/video.h")]
    lines += [f"#include <linux/{name}>" for name in HEADERS]
    first = len(lines) + 1
    lines += [f'_Static_assert((unsigned)({text}) == {value}u, "");' for _, text, value in claims]
    done = subprocess.run(
        [
            "clang",
            "-xc",
            "-",
            "-fsyntax-only",
            "-ferror-limit=0",
            "-fno-spell-checking",
            "-w",
            "-isystem",
            include_folder(series),
            "-idirafter",
            "/usr/include/x86_64-linux-gnu",
            *ABIS[abi],
        ],
        input="\n".join(lines),
        capture_output=True,
        text=True,
    )
    wrong, absent = set(), set()
    for place, line, message in re.findall(r"^(\S+?):(\d+):\d+: .*?error: (.*)", done.stderr, re.M):
        assert place == "<stdin>" and int(line) >= first, message
        (wrong if "failed" in message else absent).add(claims[int(line) - first])
    return wrong - absent, absent


@pytest.mark.parametrize("abi", ABIS)
def test_description_matches_linux_6_12(abi):
    claims = claims_for(abi)
    assert len(claims) > 3000
    wrong, absent = judge(claims, "6.12", abi)
    assert wrong == set()
    assert absent == {("constant", "V4L2_FMTDESC_FLAG_ENUM_ALL", str(1 << 31))}


@pytest.mark.parametrize("abi", ABIS)
def test_description_matches_linux_6_1(abi):
    claims = claims_for(abi)
    wrong, absent = judge(claims, "6.1", abi)
    # Later kernels take new members out of reserved ones, and one union member has grown.
    assert {text for kind, text, _ in wrong if kind != "reserved"} == {
        "sizeof(struct v4l2_meta_format)",
        "sizeof(((struct v4l2_format*)0)->fmt.meta)",
    }
    assert len(absent) < len(claims) / 8  # What 6.12 added, mostly AV1.


def test_a_wrong_claim_is_noticed():
    claims = [("size", "sizeof(struct v4l2_buffer)", "87"), ("constant", "V4L2_NONESUCH", "1")]
    assert judge(claims, "6.12", "8 8 8") == ({claims[0]}, {claims[1]})


@pytest.mark.parametrize("series, counts", [("6.1", [82, 23, 8, 2]), ("6.12", [83, 27, 8, 2])])
def test_every_ioctl_in_the_headers_is_described(series, counts):
    described = {text for kind, text, _ in claims_for("8 8 8") if kind == "ioctl"}
    found = [
        re.findall(r"^#define\s+(\w+)\s+_IO[RW]*\s*\(", text, re.M)
        for text in ((include_folder(series) / "linux" / name).read_text() for name in HEADERS)
    ]
    assert {name for names in found for name in names} - described == set()
    assert [len(names) for names in found] == counts
