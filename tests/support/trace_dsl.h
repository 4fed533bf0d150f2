// A small language for writing traces in tests.
//
//   open /dev/video0
//   S_FMT type=VIDEO_CAPTURE pix.width=641 pix.pixelformat=YUYV -> pix.width=640
//   STREAMON type=VIDEO_CAPTURE !EINVAL
//
// A line has an ioctl and its inputs, then optionally `->` and the fields that the driver changed,
// then optionally `!` and an errno. A constant's prefix may be left out. Calls go to the most
// recently opened file, unless the line starts with `#HANDLE`. To make calls overlap, put
// `thread=N` (the thread id) and `began=-MS` (the call started MS milliseconds earlier) before the
// ioctl.
//
// The other lines are `open PATH [!ERRNO]`, `close`, `mmap OFFSET LENGTH`, `kernel RELEASE`,
// `node PATH MAJOR MINOR`, and:
//
//   poll EVENTS READY   A wait on one file, with poll flags as numbers. Also `select`.
//   frame BYTES         The bytes of the previous call's frame, with C escapes.
//   xN LINE             Repeats LINE N times, with %i counting from 0. LINE may have several calls
//                       separated by `&`.

#ifndef V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_
#define V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_

#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Throws std::invalid_argument, quoting the line, if the text is malformed.
pb::Trace ParseTraceDsl(const std::string& text);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TESTS_SUPPORT_TRACE_DSL_H_
