#include "fuzz/hints.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "fuzz/calls.h"
#include "fuzz/fuzz_input.h"
#include "schema/abi/field_refs.h"

namespace v4l2tape::fuzz {

std::vector<pb::Event> Hints::VariantsOf(const pb::Event& call, const Comparisons& comparisons) {
  // A call with a long list, such as every control, is slow and large. So it gets few at a time.
  constexpr size_t kMostVariants = 48, kMostBytes = 4096;
  const size_t most = std::clamp<size_t>(kMostBytes / call.ByteSizeLong(), 1, kMostVariants);
  const api::Ioctl name = call.ioctl().name();
  std::vector<pb::Event> variants;
  api::Argument argument = call.ioctl().before();
  for (const FieldRef& ref : FieldRefsOf(name, &argument)) {
    // So much is compared with 0 that a match would say nothing.
    if (!ref.input || IsBytes(ref.field) || IsPointer(ref.field) || ref.Get() == 0) continue;
    const uint64_t own = ref.Get();
    const auto is_own = [&](uint64_t operand) {
      return operand == own || operand == (own & UINT32_MAX);
    };
    std::set<uint64_t> values;
    for (const auto& [a, b] : comparisons) {
      if (!is_own(a) && !is_own(b)) continue;
      const uint64_t other = is_own(a) ? b : a;
      values.insert(other);
      if (NamesOf(ref.field) == nullptr) values.insert({other - 1, other + 1});
    }
    for (const uint64_t value : values) {
      const std::string key = absl::StrCat(call.device(), " ", name, " ", ref.path, " ", value);
      if (variants.size() == most || !tried_.insert(std::hash<std::string>()(key)).second) continue;
      ref.Set(value);
      ClearInactive(
          variants.emplace_back(IoctlOn(call, name, argument)).mutable_ioctl()->mutable_before());
    }
    ref.Set(own);
  }
  return variants;
}

void Hints::Learn(const pb::Trace& driven, const std::map<int, Comparisons>& comparisons) {
  constexpr size_t kMostWaiting = 1000;
  for (const auto& [index, compared] : comparisons) {
    if (index >= driven.events_size() || inputs_.size() >= kMostWaiting ||
        bytes_ >= kMostWaitingBytes)
      return;
    const pb::Event& call = driven.events(index);
    if (!call.ioctl().has_before() || call.ioctl().before().has_raw()) continue;
    const std::vector<pb::Event> variants = VariantsOf(call, compared);
    if (variants.empty()) continue;
    pb::Trace start = driven;
    start.mutable_events()->DeleteSubrange(index + 1, driven.events_size() - index - 1);
    pb::Trace input = EffectiveCalls(std::move(start), {index});
    input.mutable_events()->Add(variants.begin(), variants.end());
    Prune(&input);
    if (input.ByteSizeLong() > kLargestFuzzInputFile) continue;
    bytes_ += inputs_.emplace_back(input.SerializeAsString()).size();
  }
}

std::optional<pb::Trace> Hints::Next() {
  if (inputs_.empty()) return std::nullopt;
  pb::Trace input;
  const bool parsed = input.ParseFromString(inputs_.front());
  bytes_ -= inputs_.front().size();
  inputs_.pop_front();
  return parsed ? std::optional(std::move(input)) : std::nullopt;
}

}  // namespace v4l2tape::fuzz
