"""The API description against the real headers of each kernel."""

import platform
import re
import subprocess
from pathlib import Path

import pytest
from recording import REPOSITORY

HEADERS = ["videodev2.h", "v4l2-subdev.h", "media.h", "uvcvideo.h", "usb/g_uvc.h"]
NEWEST = ".".join(
    re.findall(r"= (\d+);", (REPOSITORY / "schema/abi/described_kernel.h").read_text())
)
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


def header_text(series, name):
    """A header that the kernel's folder lacks is the system's, as it is for the compiler."""
    own = include_folder(series) / "linux" / name
    return (own if own.exists() else Path("/usr/include/linux") / name).read_text()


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
            f"/usr/include/{platform.machine()}-linux-gnu",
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


@pytest.mark.slow
@pytest.mark.parametrize("abi", ABIS)
def test_description_matches_the_newest_described_kernel(abi):
    assert judge(claims_for(abi), NEWEST, abi) == (set(), set())


@pytest.mark.parametrize("abi", ABIS)
def test_description_matches_linux_6_12(abi):
    claims = claims_for(abi)
    assert len(claims) > 3000
    wrong, absent = judge(claims, "6.12", abi)
    assert wrong == set()
    # Later kernels have added constants, and the structs of two HEVC controls.
    assert all(kind == "constant" or "hevc_ext_sps" in text for kind, text, _ in absent)
    assert len(absent) < 70


@pytest.mark.slow
@pytest.mark.parametrize("abi", ABIS)
def test_description_matches_linux_6_1(abi):
    claims = claims_for(abi)
    wrong, absent = judge(claims, "6.1", abi)
    # Later kernels take new members out of reserved ones, and one union member has grown.
    assert {text for kind, text, _ in wrong if kind != "reserved"} == {
        "sizeof(struct v4l2_meta_format)",
        "sizeof(((struct v4l2_format*)0)->fmt.meta)",
    }
    assert len(absent) < len(claims) / 8  # What later kernels added, mostly AV1.


def test_a_wrong_claim_is_noticed():
    claims = [("size", "sizeof(struct v4l2_buffer)", "87"), ("constant", "V4L2_NONESUCH", "1")]
    assert judge(claims, "6.12", "8 8 8") == ({claims[0]}, {claims[1]})


@pytest.mark.parametrize(
    "series, counts",
    [
        pytest.param("6.1", [82, 23, 8, 2, 1], marks=pytest.mark.slow),
        ("6.12", [83, 27, 8, 2, 1]),
        pytest.param(NEWEST, [83, 27, 8, 2, 1], marks=pytest.mark.slow),
    ],
)
def test_every_ioctl_in_the_headers_is_described(series, counts):
    described = {text for kind, text, _ in claims_for("8 8 8") if kind == "ioctl"}
    found = [
        re.findall(r"^#define\s+(\w+)\s+_IO[RW]*\s*\(", text, re.M)
        for text in (header_text(series, name) for name in HEADERS)
    ]
    assert {name for names in found for name in names} - described == set()
    assert [len(names) for names in found] == counts


@pytest.mark.parametrize("series", ["6.12", pytest.param(NEWEST, marks=pytest.mark.slow)])
def test_every_format_and_control_in_the_headers_is_described(series):
    headers = [*HEADERS, "v4l2-controls.h", "media-bus-format.h"]
    text = "".join(header_text(series, name) for name in headers)
    text = re.sub(r"^#ifdef __KERNEL__\n.*?^#e", "", text, flags=re.M | re.S)
    defined = dict(re.findall(r"^#define\s+(\w+)[ \t]+(\S.*)", text, re.M))
    kinds = r"V4L2_([A-Z]+_FMT|CID|CTRL_FLAG|CTRL_WHICH|FMT_FLAG|BUF_CAP)_\w+|MEDIA_BUS_FMT_\w+"
    names = {
        name
        for name, value in defined.items()
        if re.fullmatch(kinds, name)
        and not re.search("_BASE$|_LASTP1$|_MAX_CTRLS$|_MAGIC$", name)
        and not re.match(r"\(?V4L2_\w+\)?\s*($|/)", value)  # Another name for a constant.
    }
    names |= set(re.findall(r"^\s+(V4L2_CTRL_TYPE_\w+)\s*=", text, re.M))
    assert len(names) > 800
    assert names - {text for _, text, _ in claims_for("8 8 8")} == set()
