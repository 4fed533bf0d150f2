// Aligns the calls that two traces make on each node, and says how they differ.
//
// Calls pair up in four steps, each of which takes what the earlier ones left:
//
//  1. Threads that make the same calls pair up whole, however they were interleaved.
//  2. The longest common subsequence of the requests.
//  3. Equal requests in other places. Such a pair has moved only if it changes places with another
//     call of its own thread, and they are not both queries. Replay allows any other order.
//  4. Calls on the same subject between the same neighbours, which have other inputs.
//
// A call with no partner was added or removed, unless the two runs only differ in how long they
// polled or streamed, or the other trace ends early.

#ifndef V4L2_TAPE_DIFFER_CALLS_CALL_DIFF_H_
#define V4L2_TAPE_DIFFER_CALLS_CALL_DIFF_H_

#include <map>
#include <string>
#include <vector>

#include "differ/calls/call_list.h"
#include "schema/abi/compare.h"

namespace v4l2tape {

struct AlignedCall {
  enum class Verdict { kSame, kAdded, kRemoved, kChanged, kMoved };

  Verdict verdict = Verdict::kSame;
  const FoldedCall* before = nullptr;  // Null if added.
  const FoldedCall* after = nullptr;   // Null if removed.
  std::vector<Difference> differences;
};

struct NodeCallDiff {
  std::string old_path;  // Empty if the old trace has no such node.
  std::string new_path;
  std::vector<AlignedCall> calls;  // In the order of the new trace.
};

// `node_pairs` maps old paths to the new paths of the same devices. The result points into the
// lists.
std::vector<NodeCallDiff> DiffCalls(const CallList& before, const CallList& after,
                                    const std::map<std::string, std::string>& node_pairs);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_CALLS_CALL_DIFF_H_
