// Writable references to the integer and bytes fields of an ioctl's argument.
//
//   for (const FieldRef& ref : FieldRefsOf(api::VIDIOC_S_FMT, &argument)) {
//     if (ref.path == "pix.width") ref.Set(640);
//   }
//
// Setting a union's selector or a count changes which fields exist, so call FieldRefsOf again
// afterwards.

#ifndef V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_
#define V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_

#include <string>
#include <vector>

#include "schema/abi/ioctls.h"

namespace v4l2tape {

struct FieldRef {
  uint64_t Get() const;

  // Truncates the value to the width of the C field.
  void Set(uint64_t value) const;
  void SetBytes(const std::string& bytes) const;

  Message* owner = nullptr;
  const FieldDescriptor* field = nullptr;
  int index = 0;
  std::string path;    // "pix_mp.plane_fmt[0].sizeimage"
  bool input = false;  // The driver reads it.
};

// Returns a reference to each field, except padding and inactive union members. An array that is
// not full also gets a reference to its next element (an array of structs, only if it is empty).
// Creates any missing nested messages in `argument`.
std::vector<FieldRef> FieldRefsOf(api::Ioctl name, api::Argument* argument);

// The descriptor of the field at a FieldRef::path, or null if there is none.
const FieldDescriptor* FieldAt(api::Ioctl name, const std::string& path);

// Clears the union members that their selector no longer selects.
void ClearInactive(api::Argument* argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_
