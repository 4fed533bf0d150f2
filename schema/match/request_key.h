// Hashes of what a call asks for, to group calls without comparing each with every other.
//
// The keys leave out the node, and every input that schema/abi/compare.h judges by more than its
// value, such as hints, addresses and control payloads. So two calls with equal keys may still
// differ, and CompareInputs has the last word.

#ifndef V4L2_TAPE_SCHEMA_MATCH_REQUEST_KEY_H_
#define V4L2_TAPE_SCHEMA_MATCH_REQUEST_KEY_H_

#include <cstdint>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Covers the function, and the controls and buffer type that it names.
uint64_t SubjectKey(const pb::Event& event);

// Covers the subject and the inputs.
uint64_t RequestKey(const pb::Event& event);

// Returns a key that covers `key` and `value`. It is the same in every run.
uint64_t ExtendKey(uint64_t key, uint64_t value);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_MATCH_REQUEST_KEY_H_
