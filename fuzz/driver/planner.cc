#include "fuzz/driver/planner.h"

#include <algorithm>

#include "fuzz/calls.h"
#include "fuzz/fuzz_input.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape::fuzz {

void Planner::Learn(const pb::Trace& input, std::string_view packed, const Outcome& outcome,
                    Nanos duration) {
  if (forgettable_) essences_.erase(*forgettable_);
  const size_t hash = std::hash<std::string_view>()(packed);
  const bool novel = !outcome.novel_calls.empty();
  forgettable_ = novel || essences_.contains(hash) ? std::nullopt : std::optional(hash);
  std::string essence = EffectiveCalls(outcome.driven, outcome.novel_calls).SerializeAsString();
  if (essence.size() <= kLargestFuzzInputFile) essences_[hash] = std::move(essence);
  bool streamed = false;
  for (int i = 0; i < outcome.driven.events_size(); ++i) {
    const pb::Event& event = outcome.driven.events(i);
    if (!event.has_ioctl() || Is(event, api::UNKNOWN_IOCTL) || event.unfinished()) continue;
    Vocabulary& vocabulary = vocabularies_[event.device()];
    vocabulary.NoteYield(event.ioctl().name(), outcome.novel_calls.contains(i));
    vocabulary.NoteOutcome(event.ioctl().name(), event.error());
    if (novel && Succeeded(event)) vocabulary.Learn(event.ioctl());
    streamed |= Does(event, api::DEQUEUE) && Succeeded(event);
  }
  if (neighbours_) {
    if (!urgent_) frames_.Add(duration, MakesFrames(input));
  } else if (streamed) {
    streaming_seeds_.push_back(EffectiveCalls(outcome.driven));
  }
}

void Planner::LearnComparisons(const Outcome& outcome) {
  hints_.Learn(outcome.driven, outcome.comparisons);
}

std::optional<pb::Trace> Planner::EssenceOf(std::string_view packed) const {
  const auto found = essences_.find(std::hash<std::string_view>()(packed));
  pb::Trace essence;
  if (found == essences_.end() || !essence.ParseFromString(found->second)) return std::nullopt;
  return essence;
}

std::optional<pb::Trace> Planner::Next(Random& random) {
  if (!neighbours_) neighbours_.emplace(vocabularies_, std::exchange(streaming_seeds_, {}), random);
  urgent_ = neighbours_->HasUrgent();
  if (urgent_ || (HasTimeForFrames() && random.Chance(50))) {
    if (auto neighbour = neighbours_->Next()) return neighbour;
  }
  return random.Chance(30) ? hints_.Next() : std::nullopt;
}

}  // namespace v4l2tape::fuzz
