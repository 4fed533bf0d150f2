"""Finds the code of a kernel module that runs only while a device is probed or removed."""

from __future__ import annotations

import re
import subprocess
from bisect import bisect_right
from collections import defaultdict
from pathlib import Path
from typing import Any, Iterator

# A place is a section's index and an offset in it. A symbol is known by the place where it starts.
Place = tuple[int, int]

DATA = re.compile(r"\.data|\.rodata|_*ksymtab")
# The relocations of a direct call or jump, with the bias in their addend: x86-64's, then arm64's.
BRANCHES = {2: 4, 4: 4, 282: 0, 283: 0}


class Symbols:
    def __init__(self, elf: Any) -> None:
        self.all = list(elf.get_section_by_name(".symtab").iter_symbols())
        self.functions: set[Place] = set()
        self.ends: dict[Place, int] = {}
        for symbol in self.all:
            kind, place = symbol["st_info"]["type"], (symbol["st_shndx"], symbol["st_value"])
            if kind in ("STT_FUNC", "STT_OBJECT") and isinstance(place[0], int):
                self.ends[place] = place[1] + symbol["st_size"]
                self.functions |= {place} if kind == "STT_FUNC" else set()
        self.starts = sorted(self.ends)

    def holding(self, place: Place) -> Place | None:
        start = self.starts[max(bisect_right(self.starts, place) - 1, 0)]
        return start if start[0] == place[0] and start[1] <= place[1] < self.ends[start] else None


def references(elf: Any, symbols: Symbols) -> Iterator[tuple[Place, Place, bool]]:
    """Each relocation in code or data: where it is, what it names, and whether it is a branch."""
    for table in elf.iter_sections():
        if table["sh_type"] != "SHT_RELA":
            continue
        name = elf.get_section(table["sh_info"]).name
        if "text" not in name and not DATA.match(name):
            continue
        for entry in table.iter_relocations():
            symbol = symbols.all[entry["r_info_sym"]]
            branch = "text" in name and entry["r_info_type"] in BRANCHES
            offset = symbol["st_value"] + entry["r_addend"]
            offset += BRANCHES[entry["r_info_type"]] if branch else 0
            if isinstance(symbol["st_shndx"], int):
                yield (table["sh_info"], entry["r_offset"]), (symbol["st_shndx"], offset), branch


def near_branches(module: Path, elf: Any) -> Iterator[tuple[Place, Place]]:
    """The calls and jumps within one section, which need no relocation."""
    words = ["objdump", "--disassemble", "--reloc", "--no-show-raw-insn", str(module)]
    text = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout
    branch = r"(?m)^ *(\w+):\t\S+\s+(\w+) <[^>+]+>\n(?!\s+\w+: R_)"
    for section in text.split("Disassembly of section ")[1:]:
        index = elf.get_section_index(section[: section.index(":")])
        for source, target in re.findall(branch, section):
            yield (index, int(source, 16)), (index, int(target, 16))


class CallGraph:
    """A user's call can reach a function whose address is stored, and all that this calls.

    The exception is an address in a struct that the module's exit function names, such as its
    platform_driver: those are the functions for probing and removal.
    """

    def __init__(self, module: Path, elf: Any) -> None:
        self.symbols = symbols = Symbols(elf)
        found = list(references(elf, symbols))
        found += [(source, target, True) for source, target in near_branches(module, elf)]
        exit_code = elf.get_section_index(".exit.text")
        registered = {
            symbols.holding(target) for source, target, _ in found if source[0] == exit_code
        } - {None}
        callees: dict[Place | None, set[Place | None]] = defaultdict(set)
        waiting: set[Place | None] = set()
        for source, target, branch in found:
            holder = symbols.holding(source)
            if branch and holder:
                callees[holder].add(symbols.holding(target))
            # With KASAN, a function stores its own address in its stack frame.
            elif target in symbols.functions and holder not in registered and holder != target:
                waiting.add(target)
        self.callable: set[Place | None] = set()
        while waiting:
            self.callable |= waiting
            waiting = {each for caller in waiting for each in callees[caller]} - self.callable

    def is_callable(self, place: Place) -> bool:
        return self.symbols.holding(place) in self.callable
