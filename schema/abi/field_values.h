// An ioctl's argument as a flat list of values, each marked as an input or not. Printing and
// matching both read arguments in this form.

#ifndef V4L2_TAPE_SCHEMA_ABI_FIELD_VALUES_H_
#define V4L2_TAPE_SCHEMA_ABI_FIELD_VALUES_H_

#include <cstdint>
#include <string>
#include <vector>

#include "schema/abi/ioctls.h"

namespace v4l2tape {

struct FieldValue {
  std::string path;  // "pix_mp.plane_fmt[0].sizeimage"
  const FieldDescriptor* field = nullptr;
  std::vector<uint64_t> numbers;  // One element for a scalar, several for an array, none for bytes.
  std::string bytes;
  bool input = false;
  // Not a real field, but the number of elements that could be read behind a pointer.
  bool is_count = false;
  bool pointed_to = false;  // The value lies behind a pointer, or is the count of such elements.
  uint32_t control_id = 0;  // For the value or payload of a v4l2_ext_control, the control's id.

  bool IsZero() const;
};

// Leaves out inactive union members, the zeros at the end of arrays, and the bytes of an array
// beyond its `input_size`.
std::vector<FieldValue> FieldValuesOf(api::Ioctl name, const api::Argument& argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_FIELD_VALUES_H_
