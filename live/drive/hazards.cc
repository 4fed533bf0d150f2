#include "live/drive/hazards.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/strip.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {

namespace {

std::string WordFor(api::Hazard hazard) {
  if (hazard == api::HARMLESS) return "";
  return absl::AsciiStrToLower(absl::StripPrefix(api::Hazard_Name(hazard), "HAZARD_"));
}

}  // namespace

std::string HazardOf(const pb::Ioctl& ioctl) {
  const api::IoctlSpec& spec = SpecOf(ioctl.name());
  // The trace lacks data that the argument points to, so the driver would get zeros in its place.
  if (ioctl.lacks_pointed_data() && spec.hazard() == api::HARMLESS)
    return WordFor(api::HAZARD_UNKNOWN);
  const bool lifted =
      spec.has_harmless_if() &&
      Holds(spec.harmless_if(), {GetStruct(ioctl.before(), ArgumentField(ioctl.name()))});
  return lifted ? "" : WordFor(spec.hazard());
}

absl::StatusOr<std::set<std::string>> ParseHazards(const std::vector<std::string>& words) {
  std::set<std::string> all;
  for (int i = 0; i < api::Hazard_descriptor()->value_count(); ++i)
    all.insert(WordFor(static_cast<api::Hazard>(api::Hazard_descriptor()->value(i)->number())));
  all.erase("");
  std::set<std::string> allowed;
  for (const std::string& word : words) {
    if (word == "all") {
      allowed = all;
    } else if (all.contains(word)) {
      allowed.insert(word);
    } else {
      return absl::InvalidArgumentError(absl::StrCat("--allow takes ", absl::StrJoin(all, ", "),
                                                     " or all, not ", Printable(word)));
    }
  }
  return allowed;
}

}  // namespace v4l2tape
