#include "replay/player/missing_frames.h"

#include <set>

#include "absl/strings/str_cat.h"
#include "schema/abi/call_kinds.h"
#include "schema/print/summary.h"
#include "schema/print/text.h"

namespace v4l2tape {

void MissingFrames::Follow(const pb::Event& answer) {
  const bool output = answer.has_write() || Does(answer, api::QUEUE);
  std::set<pb::Omission> reasons;
  for (const pb::Frame& frame : answer.frames()) {
    if (frame.blob() != 0 || frame.size() == 0 || (output && !frame.digest().empty())) continue;
    reasons.insert(frame.omission());
    any_lost_ |= IsUnread(frame) || IsLoss(frame.omission());
  }
  for (const pb::Omission reason : reasons) ++counts_[{output, reason}];
}

std::vector<std::string> MissingFrames::Remarks() const {
  std::vector<std::string> remarks;
  for (const auto& [kind, count] : counts_) {
    const auto& [output, reason] = kind;
    remarks.push_back(absl::StrCat(
        output ? "the command's output was not compared for " : "the command got stand-ins for ",
        Counted(count, "frame"), " ", OmissionText(reason)));
  }
  return remarks;
}

}  // namespace v4l2tape
