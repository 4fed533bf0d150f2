// Aligns two sequences with the greedy algorithm of E. Myers, "An O(ND) Difference Algorithm and
// Its Variations" (1986).

#ifndef V4L2_TAPE_DIFFER_CALLS_COMMON_SUBSEQUENCE_H_
#define V4L2_TAPE_DIFFER_CALLS_COMMON_SUBSEQUENCE_H_

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace v4l2tape {

// Returns the positions in `a` and `b` of each element of a common subsequence, in order.
//
// It is a longest one if at most `most_edits` insertions and deletions are needed, not counting
// values that only one side has. Otherwise the search commits to its furthest path after that many
// edits and starts again there. That bounds memory by the square of `most_edits`, and time by its
// product with the length.
std::vector<std::pair<size_t, size_t>> CommonSubsequence(const std::vector<uint64_t>& a,
                                                         const std::vector<uint64_t>& b,
                                                         int64_t most_edits = 1024);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_CALLS_COMMON_SUBSEQUENCE_H_
