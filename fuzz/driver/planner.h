// Learns from each run, and decides which inputs are tried ahead of random mutations.

#ifndef V4L2_TAPE_FUZZ_DRIVER_PLANNER_H_
#define V4L2_TAPE_FUZZ_DRIVER_PLANNER_H_

#include <optional>
#include <string_view>
#include <unordered_map>

#include "fuzz/driver/runner.h"
#include "fuzz/hints.h"
#include "fuzz/neighbours.h"
#include "fuzz/time_share.h"

namespace v4l2tape::fuzz {

class Planner {
 public:
  // The values that have been learnt from the real nodes so far.
  Vocabularies& vocabularies() { return vocabularies_; }

  // `packed` is the input's file. The runs before the first call of Next are those of the seeds.
  void Learn(const pb::Trace& input, std::string_view packed, const Outcome& outcome,
             Nanos duration);
  void LearnComparisons(const Outcome& outcome);

  // Returns the input without the calls that had no effect in its last run. Returns nullopt if it
  // has not run, is very large, or was forgotten because it reached nothing new.
  std::optional<pb::Trace> EssenceOf(std::string_view packed) const;

  // Returns nullopt when it is the turn of a random mutation.
  std::optional<pb::Trace> Next(Random& random);

  // Whether Next has inputs that must run before any random one.
  bool HasUrgent() const { return !neighbours_ || neighbours_->HasUrgent(); }

  // Frames take far longer than other calls, so inputs that make them get a share of the time.
  bool HasTimeForFrames() const { return frames_.HasRoom(); }

 private:
  Vocabularies vocabularies_;
  // Serialised, which takes far less memory, and keyed by the hash of the input's bytes.
  std::unordered_map<size_t, std::string> essences_;
  std::optional<size_t> forgettable_;
  std::vector<pb::Trace> streaming_seeds_;
  std::optional<Neighbours> neighbours_;
  bool urgent_ = false;  // The urgent neighbours are running. They take the time that they need.
  Hints hints_;
  TimeShare frames_{30};
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_PLANNER_H_
