// The output of `diff --calls`. docs/check-and-diff.md describes both forms.

#ifndef V4L2_TAPE_DIFFER_CALLS_CALL_REPORT_H_
#define V4L2_TAPE_DIFFER_CALLS_CALL_REPORT_H_

#include <cstdint>
#include <ostream>
#include <vector>

#include "differ/calls/call_diff.h"

namespace v4l2tape {

uint64_t CountCallChanges(const std::vector<NodeCallDiff>& nodes);

// Prints each change with the calls around it, each stream, and the total.
void PrintCallsAsText(const std::vector<NodeCallDiff>& nodes, std::ostream& out);

void PrintCallsAsJson(const std::vector<NodeCallDiff>& nodes, std::ostream& out);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_CALLS_CALL_REPORT_H_
