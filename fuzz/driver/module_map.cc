#include "fuzz/driver/module_map.h"

#include <sstream>

#include "absl/strings/str_cat.h"

namespace v4l2tape::fuzz {

ModuleMap::ModuleMap(const std::string& modules, const std::string& symbols) {
  std::istringstream lines(modules);
  for (std::string line; std::getline(lines, line);) {
    std::string name, unused;
    uint64_t size = 0, start = 0;
    std::istringstream(line) >> name >> size >> unused >> unused >> unused >> std::hex >> start;
    if (start != 0) modules_[start] = {name, size};
  }
  if (const size_t symbol = symbols.find(" T _stext\n"); symbol != std::string::npos) {
    uint64_t start = 0;
    std::istringstream(symbols.substr(symbols.rfind('\n', symbol) + 1, 16)) >> std::hex >> start;
    kernel_start_ = start;
  }
}

std::string ModuleMap::Locate(uint32_t address) const {
  const auto next = modules_.upper_bound(address);
  const auto module = next == modules_.begin() ? modules_.end() : std::prev(next);
  if (module == modules_.end() || address - module->first >= module->second.second)
    return absl::StrCat("vmlinux ", absl::Hex(address - kernel_start_));
  return absl::StrCat(module->second.first, " ", absl::Hex(address - module->first));
}

}  // namespace v4l2tape::fuzz
