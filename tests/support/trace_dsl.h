// Short, readable traces for tests.
//
//   open /dev/video0
//   S_FMT type=VIDEO_CAPTURE pix.width=641 pix.pixelformat=YUYV -> pix.width=640
//   STREAMON type=VIDEO_CAPTURE !EINVAL
//
// A line is an ioctl with its inputs; then `->` and what the driver changed; then `!` and an errno.
// A constant may lack the start of its name. Calls go to the latest open file unless the line
// starts with `#HANDLE`. `thread=N` and `began=-MS` before the ioctl let calls overlap. Other lines
// are `kernel RELEASE`, `node PATH MAJOR MINOR`, `close`, `mmap OFFSET LENGTH`, and `xN LINE`,
// which repeats LINE with %i counting from 0; `&` there separates calls.

#ifndef V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_
#define V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_

#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Throws std::invalid_argument, naming the line, on a mistake.
pb::Trace ParseTraceDsl(const std::string& text);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_
