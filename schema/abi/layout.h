// Where each field of a described struct lies in memory, for any ABI.
//
//   const Layout& layout = LayoutOf(api::Buffer::descriptor(), kArmTime64);  // layout.size == 80
//
// Nothing here comes from the build machine's kernel headers. Only little-endian ABIs are
// described.

#ifndef V4L2_TAPE_SCHEMA_ABI_LAYOUT_H_
#define V4L2_TAPE_SCHEMA_ABI_LAYOUT_H_

#include <array>
#include <cstdint>
#include <vector>

#include "schema/abi/reflect.h"

namespace v4l2tape {

struct Abi {
  uint8_t pointer_size = 8;
  uint8_t int64_alignment = 8;
  uint8_t time_size = 8;
  friend bool operator==(const Abi&, const Abi&) = default;
};

inline constexpr Abi kLp64{8, 8, 8};
inline constexpr Abi kI386Time32{4, 4, 4};
inline constexpr Abi kI386Time64{4, 4, 8};
inline constexpr Abi kArmTime32{4, 8, 4};
inline constexpr Abi kArmTime64{4, 8, 8};
inline constexpr std::array kAllAbis{kLp64, kI386Time32, kI386Time64, kArmTime32, kArmTime64};

struct Layout;

struct Member {
  const FieldDescriptor* field = nullptr;
  const api::FieldSpec* spec = nullptr;
  uint32_t offset = 0;
  uint32_t element_size = 0;
  uint32_t count = 1;
  const Layout* nested = nullptr;  // The layout of each element if they are structs, or else null.

  uint32_t size() const { return element_size * count; }
};

// A pointer, and the fields that can hold what it points to.
struct Indirection {
  Member pointer;
  const api::Behind* spec = nullptr;
  uint32_t unit = 0;  // Bytes per unit of the count.
  // The first has no `when` condition, and is used if no other is selected.
  std::vector<Member> targets;
};

struct Span {
  uint32_t offset = 0;
  uint32_t size = 0;
};

struct Layout {
  uint32_t size = 0;
  uint32_t alignment = 1;
  std::vector<Member> members;
  std::vector<Indirection> indirections;
  std::vector<Span> holes;
  Span union_span;
  const FieldDescriptor* padding = nullptr;
  const FieldDescriptor* union_tail = nullptr;

  // The member at a path such as "w.width", with its offset from the start of this struct.
  // `field` is null if there is none.
  Member Find(const std::string& path) const;
};

// Computes a field's element size and count. The result has offset 0.
Member Measure(const FieldDescriptor* field, Abi abi);

// `abi` must be one of kAllAbis. The result is cached and never freed. Thread-safe.
const Layout& LayoutOf(const Descriptor* type, Abi abi);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_LAYOUT_H_
