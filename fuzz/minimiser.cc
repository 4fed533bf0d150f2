#include "fuzz/minimiser.h"

#include <algorithm>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "fuzz/fuzz_input.h"

namespace v4l2tape::fuzz {

Minimiser::Minimiser(const std::string& text) {
  if (!(std::istringstream(text) >> run_ >> end_ >> single_passes_) || run_ < 0)
    run_ = end_ = single_passes_ = 0;
}

std::string Minimiser::Text() const { return absl::StrCat(run_, " ", end_, " ", single_passes_); }

std::optional<pb::Trace> Minimiser::Next(const pb::Trace& best) {
  // A second pass of single calls removes those that were needed only by a call removed in the
  // first.
  constexpr int kSinglePasses = 2;
  const int size = best.events_size();
  end_ = std::min(end_, size);
  if (end_ <= 0) {
    single_passes_ += run_ == 1 ? 1 : 0;
    run_ = std::max((run_ == 0 ? size : std::min(run_, size)) / 2, 1);
    end_ = single_passes_ < kSinglePasses ? size : 0;
  }
  pb::Trace candidate = best;
  if (end_ > 0) {
    const int count = std::min(run_, end_);
    end_ -= count;
    candidate.mutable_events()->DeleteSubrange(end_, count);
  } else if (single_passes_ == kSinglePasses && !best.blobs().empty()) {
    for (pb::Event& event : *candidate.mutable_events()) event.clear_frames();
  } else {
    return std::nullopt;
  }
  Prune(&candidate);
  return candidate;
}

}  // namespace v4l2tape::fuzz
