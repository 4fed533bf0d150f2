// Access to a program's memory, for the conversions between C structs and protobuf messages.

#ifndef V4L2_TAPE_SCHEMA_ABI_MEMORY_H_
#define V4L2_TAPE_SCHEMA_ABI_MEMORY_H_

#include <cstdint>
#include <string>
#include <vector>

namespace v4l2tape {

struct Region {
  uint64_t address = 0;
  std::string bytes;
  friend bool operator==(const Region&, const Region&) = default;
};

class MemoryReader {
 public:
  virtual ~MemoryReader() = default;

  // Reads up to `size` bytes. The result stops short at the first byte that cannot be read.
  virtual std::string Read(uint64_t address, size_t size) = 0;
};

// A MemoryReader over copied regions. A read must begin exactly at the start of a region.
class MemoryImage : public MemoryReader {
 public:
  std::string Read(uint64_t address, size_t size) override {
    std::string longest;
    for (const Region& region : regions) {
      if (region.address == address && region.bytes.size() > longest.size()) {
        longest = region.bytes.substr(0, size);
      }
    }
    return longest;
  }

  std::vector<Region> regions;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_MEMORY_H_
