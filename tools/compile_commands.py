"""Writes the JSON for tools/compile-commands. It reads the files from standard input."""

from __future__ import annotations

import json
import platform
import re
import sys
from pathlib import Path


def cxx_flags() -> list[str]:
    """Bazel's own options, from .bazelrc, and where each kind of header is."""
    lines = [
        line for line in Path(".bazelrc").read_text().splitlines() if line.startswith("build ")
    ]
    options = re.findall(r"--(?:copt|cxxopt)=(\S+)", "\n".join(lines))
    headers = ["-iquote", ".", "-isystem", "sdk", "-isystem", str(Path("bazel-bin").resolve())]
    return ["clang++", "-D_GNU_SOURCE", *options, *headers]


def module_flags(kbuild: Path) -> list[str]:
    """For a module of Debian's kernel, which keeps the headers that all flavours share apart."""
    own = kbuild.resolve()
    (common,) = own.parent.glob("linux-headers-*-common")
    arch = "arch/arm64/include" if platform.machine() == "aarch64" else "arch/x86/include"
    folders = [
        root / part / kind
        for kind in ("", "uapi")
        for part in (arch, "include")
        for root in (common, own)
    ]
    folders += [own / arch / "generated", own / arch / "generated/uapi"]
    folders += [own / "include/generated/uapi"]
    first = ["compiler-version.h", "kconfig.h", "compiler_types.h"]
    return [
        *("clang", "-std=gnu11", "-O2", "-nostdinc", "-fshort-wchar", "-D__KERNEL__", "-DMODULE"),
        *("-DCC_USING_FENTRY", '-DKBUILD_MODNAME="test"', "-D__KBUILD_MODNAME=kmod_test"),
        *(f"-isystem{folder}" for folder in folders),
        *(f"--include={common}/include/linux/{name}" for name in first),
    ]


def main() -> None:
    kbuild = Path(sys.argv[1])
    cxx = cxx_flags()
    entries = []
    for name in sys.stdin.read().splitlines():
        if name.endswith(".c") and not kbuild.is_dir():
            continue
        flags = module_flags(kbuild) if name.endswith(".c") else cxx
        language = ["-x", "c++-header"] if name.endswith(".h") else []
        arguments = [*flags, *language, "-c", name]
        entries.append({"directory": str(Path.cwd()), "file": name, "arguments": arguments})
    Path("compile_commands.json").write_text(json.dumps(entries, indent=1) + "\n")


if __name__ == "__main__":
    main()
