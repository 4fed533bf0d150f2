// A script is a short trace whose calls have no answers yet: each is `unfinished`. It is the input
// of the driver fuzzer, and `drive` plays it like any other trace.

#ifndef V4L2_TAPE_FUZZ_FUZZ_INPUT_H_
#define V4L2_TAPE_FUZZ_FUZZ_INPUT_H_

#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "live/drive/program_side.h"

namespace v4l2tape::fuzz {

inline constexpr int kLongestFuzzInput = 128;
inline constexpr size_t kLargestFuzzInputFile = 1 << 19;

// The bytes of a trace file, and back.
absl::StatusOr<std::string> Pack(const pb::Trace& trace);
absl::StatusOr<pb::Trace> UnpackFuzzInput(std::string_view bytes);

// A file in memory, for readers that want a path.
struct MemoryFile {
  static absl::StatusOr<MemoryFile> Holding(std::string_view bytes);
  std::string path() const { return "/proc/self/fd/" + std::to_string(fd.get()); }

  UniqueFd fd;
};

pb::Trace EmptyFuzzInput();
bool IsFuzzInput(const pb::Header& header);

// Drops the calls on files that are not open, and the frames that no call uses.
void Prune(pb::Trace* input);

// Cuts a trace down to excerpts that each open their own files, where it can between one use of the
// devices and the next. Repeats are thinned out and frames are cut short. The calls keep their
// answers.
absl::StatusOr<std::vector<pb::Trace>> ExcerptsOf(const TraceReader& trace, const ProgramSide& side,
                                                  const std::map<std::string, std::string>& pairs);

// The script of just those calls that changed something, and those at the positions in `kept`.
pb::Trace EssenceOf(pb::Trace driven, const std::set<int>& kept = {});

// Removes the answers, but for the descriptors and offsets that later calls refer to.
pb::Trace AsFuzzInput(pb::Trace excerpt);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_FUZZ_INPUT_H_
