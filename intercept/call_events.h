// From a call as a preload reports it to the event that describes it. Recording and replay share
// this, so the two sides of a comparison are made in the same way.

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

// The kind, handle, descriptor and plain inputs. `rest` is what followed the Call.
pb::Event EventFor(const wire::Call& call, std::string_view rest);

Request RequestOf(const wire::Call& call, const std::string& device);

// Names the ioctl and sets `before`. Returns the argument, even one that the kernel does not read.
std::optional<api::Argument> DescribeIoctl(const wire::Call& call, MemoryReader& memory,
                                           const DecodeContext& decode_context, pb::Event* event);

std::vector<wire::WaitEntry> WaitEntriesIn(std::string_view bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_CALL_EVENTS_H_
