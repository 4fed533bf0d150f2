// Generates a stand-alone C program that makes the calls of a trace, for a bug report.

#ifndef V4L2_TAPE_FUZZ_REPRODUCER_H_
#define V4L2_TAPE_FUZZ_REPRODUCER_H_

#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

// Returns the C source. The program fills structs by byte offset, so it also builds with older
// kernel headers, but works only on the ABI that v4l2-tape was built for.
std::string ReproducerOf(const pb::Trace& trace, const std::string& title);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_REPRODUCER_H_
