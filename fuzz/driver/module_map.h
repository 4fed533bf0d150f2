// Turns a kernel address into a place that stays the same across boots.

#ifndef V4L2_TAPE_FUZZ_DRIVER_MODULE_MAP_H_
#define V4L2_TAPE_FUZZ_DRIVER_MODULE_MAP_H_

#include <cstdint>
#include <map>
#include <string>

namespace v4l2tape::fuzz {

class ModuleMap {
 public:
  // Takes the text of /proc/modules, and the start of that of /proc/kallsyms.
  explicit ModuleMap(const std::string& modules = "", const std::string& symbols = "");

  // Returns the module and the offset in it, such as "vivid 1a2b". An address outside any module is
  // in "vmlinux". A kernel's code lies within 4 GB, so the low half of the address is enough.
  std::string Locate(uint32_t address) const;

 private:
  // The name and size of each module, keyed by its load address.
  std::map<uint32_t, std::pair<std::string, uint32_t>> modules_;
  uint32_t kernel_start_ = 0;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_MODULE_MAP_H_
