#include "replay/server/symbols.h"

#include <cxxabi.h>
#include <dwarf.h>
#include <elfutils/libdw.h>

#include <cstdlib>
#include <memory>

namespace v4l2tape {
namespace {

std::string TextOrEmpty(const char* text) { return text != nullptr ? text : ""; }

std::string Demangled(std::string name) {
  if (!name.starts_with("_Z")) return name;
  const std::unique_ptr<char, decltype(&free)> plain(
      abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), free);
  return plain ? plain.get() : name;
}

std::string SymbolAt(Dwfl_Module* module, uint64_t address) {
  GElf_Off offset = 0;
  GElf_Sym symbol{};
  const std::string name = TextOrEmpty(
      dwfl_module_addrinfo(module, address, &offset, &symbol, nullptr, nullptr, nullptr));
  // In a stripped file, the nearest symbol may belong to another function.
  if (offset >= symbol.st_size) return "";
  return Demangled(name.substr(0, name.find('@')));  // Without a version, such as @@GLIBC_2.34.
}

std::string NameOfFunction(Dwarf_Die* function) {
  Dwarf_Attribute attribute;
  const char* mangled =
      dwarf_formstring(dwarf_attr_integrate(function, DW_AT_linkage_name, &attribute));
  return mangled != nullptr ? Demangled(mangled) : TextOrEmpty(dwarf_diename(function));
}

// Searches all units, because dwfl_module_addrdie needs .debug_aranges, which clang and Go omit.
Dwarf_Die* UnitAt(Dwfl_Module* module, uint64_t address, Dwarf_Addr* bias) {
  Dwarf_Die* unit = dwfl_module_nextcu(module, nullptr, bias);
  while (unit != nullptr && dwarf_haspc(unit, address - *bias) != 1)
    unit = dwfl_module_nextcu(module, unit, bias);
  return unit;
}

// Appends the inlined calls below `scope` that contain `pc`, innermost first. Returns whether
// anything below `scope` contains it.
bool FindInlinedCalls(Dwarf_Die* scope, Dwarf_Addr pc, int depth, std::vector<Dwarf_Die>* calls) {
  constexpr int kDeepestScope = 200;
  Dwarf_Die child;
  if (depth > kDeepestScope || dwarf_child(scope, &child) != 0) return false;
  do {
    // A scope without the address may still hold a function with it: a namespace, or a function
    // with a lambda.
    const bool below = FindInlinedCalls(&child, pc, depth + 1, calls);
    const bool here = dwarf_haspc(&child, pc) == 1;
    if (here && dwarf_tag(&child) == DW_TAG_inlined_subroutine) calls->push_back(child);
    if (here || below) return true;
  } while (dwarf_siblingof(&child, &child) == 0);
  return false;
}

void MoveToCallSite(Dwarf_Die* unit, Dwarf_Die* call, CodeLocation* location) {
  Dwarf_Attribute attribute;
  Dwarf_Word file = 0;
  Dwarf_Word line = 0;
  Dwarf_Files* files = nullptr;
  const bool known = dwarf_formudata(dwarf_attr(call, DW_AT_call_file, &attribute), &file) == 0 &&
                     dwarf_formudata(dwarf_attr(call, DW_AT_call_line, &attribute), &line) == 0 &&
                     dwarf_getsrcfiles(unit, &files, nullptr) == 0;
  location->file = known ? TextOrEmpty(dwarf_filesrc(files, file, nullptr, nullptr)) : "";
  location->line = static_cast<int>(line);
}

}  // namespace

std::string ModuleAt(Dwfl* modules, uint64_t address) {
  Dwarf_Addr start = 0;
  Dwarf_Addr end = 0;
  const char* path = dwfl_module_info(dwfl_addrmodule(modules, address), nullptr, &start, &end,
                                      nullptr, nullptr, nullptr, nullptr);
  return address >= start && address < end ? TextOrEmpty(path) : "";
}

std::vector<CodeLocation> LocationsAt(Dwfl* modules, uint64_t address) {
  CodeLocation location{.module = ModuleAt(modules, address), .offset = address};
  if (location.module.empty()) return {location};
  Dwfl_Module* module = dwfl_addrmodule(modules, address);
  Dwarf_Addr bias = 0;
  if (dwfl_module_getelf(module, &bias) != nullptr) location.offset -= bias;

  std::vector<CodeLocation> locations;
  if (Dwarf_Die* unit = UnitAt(module, address, &bias)) {
    if (Dwarf_Line* line = dwarf_getsrc_die(unit, address - bias)) {
      location.file = TextOrEmpty(dwarf_linesrc(line, nullptr, nullptr));
      dwarf_lineno(line, &location.line);
    }
    std::vector<Dwarf_Die> calls;
    FindInlinedCalls(unit, address - bias, 0, &calls);
    for (Dwarf_Die& call : calls) {
      location.function = NameOfFunction(&call);
      locations.push_back(location);
      MoveToCallSite(unit, &call, &location);
    }
  }
  location.function = SymbolAt(module, address);
  locations.push_back(location);
  return locations;
}

}  // namespace v4l2tape
