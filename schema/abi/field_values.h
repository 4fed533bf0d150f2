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
  std::vector<uint64_t> numbers;  // One, unless the field is an array or bytes.
  std::string bytes;
  bool input = false;
  bool is_count = false;    // Not a field: how many elements could be read behind a pointer.
  bool pointed_to = false;  // It lies behind a pointer, or counts what does.
  uint32_t control_id = 0;  // Inside an extended control.

  bool IsZero() const;
};

// Leaves out inactive union members, and the zeros at the end of arrays.
std::vector<FieldValue> FieldValuesOf(api::Ioctl name, const api::Argument& argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_FIELD_VALUES_H_
