// Events as text for people.

#ifndef V4L2_TAPE_SCHEMA_PRINT_TEXT_H_
#define V4L2_TAPE_SCHEMA_PRINT_TEXT_H_

#include <cstdint>
#include <string>

#include "schema/abi/field_values.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Long payloads are cut short.
std::string FieldValueText(const FieldValue& item);

// "VIDIOC_S_FMT", "open", "poll" and so on.
std::string CallName(const pb::Event& event);

// The call and its inputs on one line, without the outcome: `VIDIOC_S_INPUT {value=1}`.
std::string CallText(const pb::Event& event);

// The event as `dump` prints it: one line, then one for the answer and one for each frame.
std::string EventText(const pb::Event& event, uint64_t number, bool colour);

// "lost because the disk was full"
std::string OmissionText(pb::Omission omission);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_PRINT_TEXT_H_
