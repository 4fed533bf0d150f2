// Turns the API description into the tables that tell the recording preload what to copy.

#ifndef V4L2_TAPE_TRACER_CAPTURE_RULES_H_
#define V4L2_TAPE_TRACER_CAPTURE_RULES_H_

#include "schema/abi/layout.h"
#include "tracer/record_channel.h"

namespace v4l2tape {

// Returns rules that cover both widths of time_t, so `abi.time_size` is ignored.
wire::CaptureRules CaptureRulesFor(Abi abi);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_CAPTURE_RULES_H_
