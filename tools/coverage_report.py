"""The work of tools/coverage-report."""

from __future__ import annotations

import argparse
import signal
import subprocess
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from call_graph import CallGraph
from elftools.elf.constants import SH_FLAGS  # type: ignore[import]
from elftools.elf.elffile import ELFFile  # type: ignore[import]

HOOK = "__sanitizer_cov_trace_pc"
# The kernel lays these out apart from the code that runs while a module is loaded.
NOT_AT_RUN_TIME = (".init", ".exit")
# A block's address is the one that its call of the hook returns to.
CALL_END = 4


@dataclass(frozen=True)
class Block:
    file: str
    line: int
    function: str
    reached: bool
    callable: bool  # It is not only for probing or removal.


def section_starts(elf: Any) -> dict[int, int]:
    """Where the kernel puts each section of code, from the start of the module."""
    starts, end = {}, 0
    for index, section in enumerate(elf.iter_sections()):
        if section["sh_flags"] & SH_FLAGS.SHF_EXECINSTR and not section.name.startswith(".init"):
            end += -end % max(section["sh_addralign"], 1)
            starts[index] = end
            end += section["sh_size"]
    return starts


def hook_calls(elf: Any, index: int) -> list[int]:
    """The offsets in one section of the blocks that are instrumented."""
    relocations = elf.get_section_by_name(".rela" + elf.get_section(index).name)
    if relocations is None:
        return []
    symbols = elf.get_section(relocations["sh_link"]).iter_symbols()
    hooks = {number for number, symbol in enumerate(symbols) if symbol.name == HOOK}
    calls = relocations.iter_relocations()
    return [call["r_offset"] + CALL_END for call in calls if call["r_info_sym"] in hooks]


def places(module: Path, section: str, offsets: list[int]) -> Iterator[tuple[str, int, str]]:
    """The file, line and function of each block. Code from a header counts where it is inlined."""
    words = [
        "addr2line",
        "--addresses",
        "--functions",
        "--inlines",
        "-j",
        section,
        "-e",
        str(module),
    ]
    asked = "".join(f"{offset - 1:#x}\n" for offset in offsets)
    text = subprocess.run(words, input=asked, stdout=subprocess.PIPE, text=True, check=True).stdout
    for answer in ("\n" + text).split("\n0x")[1:]:
        lines = answer.splitlines()[1:]
        frames = list(zip(lines[::2], lines[1::2]))
        function, place = next((frame for frame in frames if ".c:" in frame[1]), frames[-1])
        file, _, line = place.split(" (")[0].rpartition(":")
        yield file, int(line) if line.isdigit() else 0, function


def blocks_of(module: Path, reached: set[int]) -> list[Block]:
    blocks, known = [], set()
    with module.open("rb") as file:
        elf = ELFFile(file)
        graph = CallGraph(module, elf)
        for index, start in section_starts(elf).items():
            name = elf.get_section(index).name
            offsets = [] if name.startswith(NOT_AT_RUN_TIME) else hook_calls(elf, index)
            known |= {start + offset for offset in offsets}
            for offset, place in zip(offsets, places(module, name, offsets) if offsets else []):
                ran = start + offset in reached
                blocks.append(Block(*place, ran, ran or graph.is_callable((index, offset - 1))))
    if reached - known:
        raise ValueError(
            f"{module} is not the build that ran: it has no block at {min(reached - known):#x}"
        )
    return blocks


def read_folder(folder: Path) -> dict[str, list[Block]]:
    campaign = (folder / "guest").is_dir()
    modules = sorted((folder / ("guest/modules" if campaign else "modules")).glob("*.ko"))
    if not modules:
        raise ValueError(f"{folder} has no instrumented module. Build one with `tools/vm-make -c`")
    reached = defaultdict(set)
    for line in (
        (folder / ("findings/.work/coverage" if campaign else "blocks")).read_text().splitlines()
    ):
        name, offset = line.split()
        reached[name].add(int(offset, 16))
    return {path.stem: blocks_of(path, reached[path.stem.replace("-", "_")]) for path in modules}


def lcov_records(blocks: list[Block]) -> Iterator[str]:
    """Each block is written as a branch of its line, so that the report counts blocks too."""
    files = defaultdict(list)
    for block in sorted(blocks, key=lambda each: each.line):
        if block.line != 0:
            files[block.file].append(block)
    for file, own in sorted(files.items()):
        yield f"SF:{file}"
        first_lines = {block.function: block.line for block in reversed(own)}
        functions = {block.function for block in own if block.reached}
        lines = {block.line for block in own if block.reached}
        yield from (f"FN:{line},{name}" for name, line in first_lines.items())
        yield from (f"FNDA:{int(name in functions)},{name}" for name in first_lines)
        yield from (f"BRDA:{block.line},0,{n},{int(block.reached)}" for n, block in enumerate(own))
        yield from (f"DA:{line},{int(line in lines)}" for line in sorted({b.line for b in own}))
        yield "end_of_record"


def print_table(modules: dict[str, list[Block]], functions: bool) -> None:
    print(f"{'module':24} reached  blocks  share  callable  share")
    for name, blocks in modules.items():
        reached = sum(block.reached for block in blocks)
        within = [block for block in blocks if block.callable]
        shares = (f"{len(part):7} {reached / max(len(part), 1):6.0%}" for part in (blocks, within))
        print(f"{name:24} {reached:7} " + "   ".join(shares))
        totals = Counter(block.function for block in blocks)
        counts = Counter((b.function, b.callable) for b in blocks if not b.reached and functions)
        for (function, can), left in sorted(counts.most_common(), key=lambda each: not each[0][1]):
            remark = "" if can else ", only for probing or removal"
            print(f"  {function}: {left} of {totals[function]} left{remark}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="coverage-report")
    parser.add_argument("--functions", action="store_true")
    parser.add_argument("--lcov", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    try:
        modules = read_folder(options.folder)
        if options.lcov:
            records = lcov_records([block for blocks in modules.values() for block in blocks])
            options.lcov.write_text("".join(line + "\n" for line in records))
    except (OSError, ValueError) as error:
        print(f"coverage-report: {error}", file=sys.stderr)
        return 2
    print_table(modules, options.functions)
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    sys.exit(main())
