// The inputs of the driver fuzzer, and how they are made from recorded traces.
//
// A fuzz input is a short trace whose calls have no answers yet: each is marked `unfinished`. Its
// file is an ordinary trace file, so `drive` can run it too.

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

// The limits on a fuzz input: the number of calls, and the size of its file in bytes.
inline constexpr int kLongestFuzzInput = 128;
inline constexpr size_t kLargestFuzzInputFile = 1 << 19;

// Pack returns the bytes of a trace file. UnpackFuzzInput parses such bytes, and fails unless they
// are a fuzz input. It drops the calls after the first kLongestFuzzInput.
absl::StatusOr<std::string> Pack(const pb::Trace& trace);
absl::StatusOr<pb::Trace> UnpackFuzzInput(std::string_view bytes);

// A memfd with given contents, for functions that take a path.
struct MemoryFile {
  static absl::StatusOr<MemoryFile> Holding(std::string_view bytes);
  std::string path() const { return "/proc/self/fd/" + std::to_string(fd.get()); }
  std::string path_for_others() const;

  UniqueFd fd;
};

pb::Trace EmptyFuzzInput();
// Whether the header has the command line that marks a trace as a fuzz input.
bool IsFuzzInput(const pb::Header& header);

// Makes an edited input consistent. Removes calls on files that are not open, second opens of a
// handle, munmaps without an mmap, calls beyond kLongestFuzzInput, and frame data that no call
// uses.
void Prune(pb::Trace* input);

// Splits a trace into short excerpts, each of which opens the files that it uses. Where possible,
// it splits at points where no file is open. Repeated calls are limited to a few, and frames are
// truncated. The calls keep their answers. `pairs` renames nodes, as in ProgramSide::ForEach.
absl::StatusOr<std::vector<pb::Trace>> ExcerptsOf(const TraceReader& trace, const ProgramSide& side,
                                                  const std::map<std::string, std::string>& pairs);

// Reduces the result of a run to a fuzz input. It keeps the successful calls that are not plain
// queries, and the calls whose indices are in `kept`.
pb::Trace EffectiveCalls(pb::Trace driven, const std::set<int>& kept = {});

// Turns a trace into a fuzz input by removing the answers. Answers that contain a new descriptor or
// an mmap offset are kept, because later calls refer to them.
pb::Trace AsFuzzInput(pb::Trace excerpt);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_FUZZ_INPUT_H_
