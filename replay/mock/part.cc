#include "replay/mock/part.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {

void Inventions::Note(const std::string& device, const std::string& topic,
                      const std::string& detail) {
  std::set<std::string>& details = notes_[{device, topic}];
  if (!detail.empty() && details.size() < 10000) details.insert(detail);
}

std::vector<std::string> Inventions::Lines() const {
  constexpr size_t kShown = 4;
  std::vector<std::string> lines;
  for (const auto& [about, details] : notes_) {
    std::vector<std::string> shown(details.begin(),
                                   std::next(details.begin(), std::min(details.size(), kShown)));
    if (details.size() > kShown)
      shown.push_back(absl::StrCat("and ", details.size() - kShown, " more"));
    lines.push_back(absl::StrCat("invented for ", Printable(about.first), ": ", about.second,
                                 shown.empty() ? "" : " (" + absl::StrJoin(shown, ", ") + ")"));
  }
  return lines;
}

const InputDescription& NodeContext::recorded() const {
  static const auto* const nothing = new InputDescription;
  for (const uint32_t candidate : {input, description.input_found}) {
    const auto found = description.inputs.find(candidate);
    if (found != description.inputs.end()) return found->second;
  }
  return *nothing;
}

const Listing* NodeContext::List(const ListKey& key) const {
  // Frame sizes, intervals, standards and DV timings are specific to an input. Other lists are
  // usually the same for all inputs, so another input's list can be used.
  const bool own_only =
      key.ioctl == api::VIDIOC_ENUM_FRAMESIZES || key.ioctl == api::VIDIOC_ENUM_FRAMEINTERVALS ||
      key.ioctl == api::VIDIOC_ENUMSTD || key.ioctl == api::VIDIOC_ENUM_DV_TIMINGS;
  if (const auto found = recorded().lists.find(key); found != recorded().lists.end())
    return &found->second;
  for (const auto& [index, other] : description.inputs) {
    if (const auto found = other.lists.find(key); found != other.lists.end() && !own_only)
      return &found->second;
  }
  return nullptr;
}

bool NodeContext::Lacks(api::Ioctl ioctl) const {
  const auto found = description.implemented.find(ioctl);
  return found != description.implemented.end() && !found->second;
}

}  // namespace v4l2tape::mock
