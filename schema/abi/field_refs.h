// The fields of an ioctl's argument, as places that can be written.
//
//   for (const FieldRef& ref : FieldRefsOf(api::VIDIOC_S_FMT, &argument)) {
//     if (ref.path == "pix.width") ref.Set(640);
//   }
//
// Setting a union's selector, or a count, changes which slots there are: ask again after it.

#ifndef V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_
#define V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_

#include <string>
#include <vector>

#include "schema/abi/ioctls.h"

namespace v4l2tape {

struct FieldRef {
  uint64_t Get() const;

  // Cuts the value to the width of the C field.
  void Set(uint64_t value) const;
  void SetBytes(const std::string& bytes) const;

  Message* owner = nullptr;
  const FieldDescriptor* field = nullptr;
  int index = 0;
  std::string path;    // "pix_mp.plane_fmt[0].sizeimage"
  bool input = false;  // The driver reads it.
};

// Leaves out inactive union members and padding. An array has a slot for one element more than it
// holds. It creates the structs that the slots lie in.
std::vector<FieldRef> FieldRefsOf(api::Ioctl name, api::Argument* argument);

// The field at a slot's path, or null.
const FieldDescriptor* FieldAt(api::Ioctl name, const std::string& path);

// Clears the members that a changed selector has put out of use.
void ClearInactive(api::Argument* argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_FIELD_REFS_H_
