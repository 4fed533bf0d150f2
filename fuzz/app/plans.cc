#include "fuzz/app/plans.h"

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "schema/abi/events.h"

namespace v4l2tape::fuzz {

Planner::Planner(std::vector<pb::Event> answers, bool fields_only, uint64_t seed)
    : fields_only_(fields_only), random_(seed) {
  for (pb::Event& event : answers) {
    if (Is(event, api::UNKNOWN_IOCTL)) continue;
    if (Succeeded(event)) vocabulary_.Learn(event.ioctl());
    answers_[event.ioctl().name()].push_back(std::move(event));
  }
  if (fields_only) return;
  legal_faults_ = {"stride=64",
                   "sizes=stepwise",
                   "intervals=stepwise",
                   "intervals=continuous",
                   "unplug@2",
                   "short@2",
                   "error@2",
                   "drop@2",
                   "stall=0.2@2",
                   "stride=4096"};
  for (const api::Ioctl name : {api::VIDIOC_QUERYCTRL, api::VIDIOC_QUERY_EXT_CTRL}) {
    if (answers_.contains(name)) legal_faults_.push_back(api::Ioctl_Name(name) + "=ENOTTY");
  }
  std::set<uint32_t> controls;
  for (const auto& [name, events] : answers_) {
    for (const pb::Event& event : events) {
      if (!Succeeded(event)) continue;
      controls.insert(event.ioctl().before().control().id());
      for (const api::ExtControl& each : event.ioctl().before().ext_controls().controls())
        controls.insert(each.id());
    }
  }
  controls.erase(0);
  if (!vocabulary_.controls().empty()) controls.insert(vocabulary_.controls().begin()->first);
  while (controls.size() > 4) controls.erase(*controls.rbegin());
  for (const uint32_t id : controls) {
    for (const char* how : {"EPIPE", "EIO", "read-only"})
      legal_faults_.push_back(absl::StrCat("control:0x", absl::Hex(id), "=", how));
  }
}

Plan Planner::Next() {
  if (made_ < legal_faults_.size()) return {legal_faults_[made_++]};
  Plan plan;
  for (int tries = 0; tries < 20 && (plan.empty() || random_.Chance(40)); ++tries) {
    const int lot = fields_only_ ? 99 : random_.Index(100);
    std::string fault = lot < 20 ? LegalFault() : lot < 40 ? Refusal() : ChangedField();
    if (!fault.empty()) plan.push_back(std::move(fault));
  }
  return plan;
}

std::string Planner::LegalFault() {
  const std::string& oddity = random_.Pick(legal_faults_);
  const size_t at = oddity.find('@');
  if (at == std::string::npos) return oddity;
  const uint64_t frame = 1 + random_.Below(std::max<size_t>(answers_[api::VIDIOC_DQBUF].size(), 1));
  const bool run = random_.Chance(30) && !oddity.starts_with("stall");
  return absl::StrCat(oddity.substr(0, at + 1), frame,
                      run ? absl::StrCat("-", frame + random_.Below(8)) : "");
}

std::string Planner::Refusal() {
  const auto& [name, events] = random_.Pick(answers_);
  constexpr const char* kErrors[] = {"EINVAL", "EBUSY", "ENOTTY", "EIO",
                                     "ENOMEM", "EPIPE", "ENODEV"};
  const char* error = random_.Pick(kErrors);
  const uint64_t call = 1 + random_.Below(events.size());
  return absl::StrCat(api::Ioctl_Name(name), "=", error, "@", call, random_.Chance(40) ? "+" : "");
}

std::string Planner::ChangedField() {
  const auto& [name, events] = random_.Pick(answers_);
  if (events.empty()) return "";
  const size_t call = random_.Below(events.size());
  if (!Succeeded(events[call]) || !events[call].ioctl().has_after()) return "";
  api::Argument answer = events[call].ioctl().after();
  const std::optional<FieldRef> ref =
      Values(vocabulary_, random_).MutateField(name, &answer, Values::kAnswer);
  if (!ref || (IsBytes(ref->field) && SpecOf(ref->field).storage() != api::TEXT)) return "";
  const std::string value = IsBytes(ref->field)    ? GetBytes(*ref->owner, ref->field)
                            : IsSigned(ref->field) ? absl::StrCat(static_cast<int64_t>(ref->Get()))
                                                   : absl::StrCat(ref->Get());
  return absl::StrCat(api::Ioctl_Name(name), ":", ref->path, "=", value,
                      random_.Chance(50) ? absl::StrCat("@", call + 1) : "");
}

bool IsAlwaysLegal(const std::string& fault) {
  return absl::ascii_islower(fault[0]) ||
         (fault.starts_with("VIDIOC_QUERY") && fault.ends_with("CTRL=ENOTTY"));
}

std::string KindOfFault(const std::string& fault) {
  if (fault.starts_with("control:")) return "control" + fault.substr(fault.find('='));
  const bool valued = fault.find(':') != std::string::npos || fault.starts_with("st");
  return fault.substr(0, fault.find_first_of(valued ? "=@" : "@"));
}

std::vector<std::string> Earlier(const std::string& fault) {
  const size_t at = fault.find('@');
  if (at == std::string::npos) return {};
  const size_t end = std::min(fault.find_first_not_of("0123456789", at + 1), fault.size());
  const uint64_t first = strtoull(fault.c_str() + at + 1, nullptr, 10);
  std::vector<std::string> faults;
  for (uint64_t sooner = 1; sooner < first; sooner *= 2)
    faults.push_back(
        absl::StrCat(fault.substr(0, at + 1), sooner, fault.substr(end) == "+" ? "+" : ""));
  return faults;
}

}  // namespace v4l2tape::fuzz
