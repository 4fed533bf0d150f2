// Generates a stand-alone C program that makes the calls of a trace, for a bug report.

#ifndef V4L2_TAPE_FUZZ_REPRODUCER_H_
#define V4L2_TAPE_FUZZ_REPRODUCER_H_

#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

// Returns the C source, which uses the kernel's own structs, members and constants.
std::string ReproducerOf(const pb::Trace& trace, const std::string& title);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_REPRODUCER_H_
