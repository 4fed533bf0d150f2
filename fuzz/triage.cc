#include "fuzz/triage.h"

#include <sstream>

#include "absl/strings/str_cat.h"
#include "schema/file/trace_format.h"

namespace v4l2tape::fuzz {
namespace {

constexpr char kTriageMark[] = "triage";

// It stays the same when the input is written to a file and read again.
uint64_t IdentityOf(const pb::Trace& input) {
  std::string calls = absl::StrCat(input.blobs_size());
  for (const pb::Event& call : input.events())
    absl::StrAppend(&calls, call.kind_case(), call.device(),
                    call.ioctl().before().SerializeAsString());
  return Checksum(calls);
}

}  // namespace

Triage::Triage(const std::string& text) {
  std::istringstream words(text);
  std::string mark, rest;
  if (words >> mark && mark == kTriageMark &&
      words >> phase_ >> original_.repeats >> original_.runs >> minimised_.repeats >>
          minimised_.runs >> smaller_trials_ >> trial_ &&
      std::getline(words, rest)) {
    minimiser_ = Minimiser(rest);
  }
}

std::string Triage::Text() const {
  return absl::StrCat(kTriageMark, " ", phase_, " ", original_.repeats, " ", original_.runs, " ",
                      minimised_.repeats, " ", minimised_.runs, " ", smaller_trials_, " ", trial_,
                      " ", minimiser_.Text());
}

std::optional<pb::Trace> Triage::Next(const pb::Trace& best) {
  std::optional<pb::Trace> trial = Choose(best);
  trial_ = trial ? IdentityOf(*trial) : 0;
  return trial;
}

std::optional<pb::Trace> Triage::Choose(const pb::Trace& best) {
  constexpr int kRuns = 5;
  constexpr int kRunsIfReliable = 3;
  // A trial that does not show an unreliable finding proves little, so few are worth their time.
  constexpr int kMostTrialsIfUnreliable = 40;
  const bool reliable = original_.repeats == original_.runs;
  if (phase_ == kConfirming) {
    if (original_.runs < (reliable ? kRunsIfReliable : kRuns)) {
      ++original_.runs;
      return best;
    }
    if (original_.repeats == 0) return std::nullopt;
    phase_ = kMinimising;
  }
  if (phase_ == kMinimising) {
    if (reliable || ++smaller_trials_ <= kMostTrialsIfUnreliable) {
      if (auto smaller = minimiser_.Next(best)) return smaller;
    }
    phase_ = kCounting;
  }
  if (minimised_.runs >= kRuns) return std::nullopt;
  ++minimised_.runs;
  return best;
}

Triage::Repeat Triage::NoteRepeat(const pb::Trace& input) {
  if (trial_ == 0 || trial_ != IdentityOf(input)) return kNotTheTrial;
  trial_ = 0;
  if (phase_ == kMinimising) return kSmaller;
  ++(phase_ == kConfirming ? original_ : minimised_).repeats;
  return kSame;
}

bool Triage::PrefersOriginal() const {
  return minimised_.runs == 0 ||
         2 * minimised_.repeats * original_.runs < original_.repeats * minimised_.runs;
}

}  // namespace v4l2tape::fuzz
