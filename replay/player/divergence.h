// The error messages for a program whose calls differ from its trace. Each has the code kDiverged.

#ifndef V4L2_TAPE_REPLAY_PLAYER_DIVERGENCE_H_
#define V4L2_TAPE_REPLAY_PLAYER_DIVERGENCE_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "replay/player/pending_calls.h"
#include "schema/abi/decode_context.h"

namespace v4l2tape {

// `expected` is null if the trace has no call left that this one could be.
absl::Status WrongCall(const Step* expected, const pb::Event& actual,
                       const DecodeContext& decode_context, const ReplayPlan& plan);

// Returns "more" or "fewer" if the calls differ only in that the program takes that many frames, or
// else null. `actual` is null if the program has ended.
const char* FrameCountDifference(const Step* expected, const pb::Event* actual);

absl::Status WrongBytes(const Step& step, const pb::Frame& frame, std::string_view expected,
                        std::string_view actual);

absl::Status WrongDigest(const Step& step, const pb::Frame& frame, const std::string& actual);

absl::Status CallNeverMade(const Step& expected, const pb::Exit& ending);

// The node and the call with its inputs, cut short if it is long.
std::string CallOnNodeText(const pb::Event& event);

// "exited with 1", "was killed by SIGKILL"
std::string EndingText(const pb::Exit& ending);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_DIVERGENCE_H_
