// Converts a call reported by a preload library (wire::Call) to a trace event (pb::Event).
// Recording and replay both use this, so recorded and live calls are directly comparable.

#ifndef V4L2_TAPE_INTERCEPT_CALL_EVENTS_H_
#define V4L2_TAPE_INTERCEPT_CALL_EVENTS_H_

#include <optional>
#include <string_view>
#include <vector>

#include "intercept/wire.h"
#include "schema/abi/decode_context.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Makes an event with the call's kind, handle, descriptor and scalar inputs. `rest` is the data
// that followed the wire::Call: the path of an open, or the entries of a wait.
pb::Event EventFor(const wire::Call& call, std::string_view rest);

Request RequestOf(const wire::Call& call, const std::string& device);

// Decodes an ioctl's argument from `memory`, and sets the event's ioctl name and `before`. Returns
// the argument even if the kernel does not read it, or nullopt if its address is unreadable.
std::optional<api::Argument> DescribeIoctl(const wire::Call& call, MemoryReader& memory,
                                           const DecodeContext& decode_context, pb::Event* event);

std::vector<wire::WaitEntry> WaitEntriesIn(std::string_view bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_CALL_EVENTS_H_
