#include "differ/suppression.h"

#include <fnmatch.h>

#include <nlohmann/json.hpp>

#include "base/file.h"
#include "base/status.h"
#include "schema/print/names.h"

namespace v4l2tape {

absl::StatusOr<Suppression> Suppression::Create(const std::vector<std::string>& patterns,
                                                const std::vector<std::string>& baseline_paths) {
  Suppression suppression;
  for (const std::string& pattern : patterns) {
    bool matched = false;
    for (const auto& [id, rule] : AllRules()) {
      if (fnmatch(pattern.c_str(), id.c_str(), 0) != 0) continue;
      matched = true;
      suppression.violations_.emplace(id, "");
    }
    if (!matched)
      return absl::InvalidArgumentError("no rule matches " + Printable(pattern) +
                                        "; `check --list-rules` names them");
  }
  for (const std::string& path : baseline_paths) RETURN_IF_ERROR(suppression.AddBaseline(path));
  return suppression;
}

absl::Status Suppression::AddBaseline(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadFile(path, 256 << 20));
  try {
    const auto json = nlohmann::json::parse(text);
    const nlohmann::json& findings =
        json.at(json.contains("new_findings") ? "new_findings" : "findings");
    for (const nlohmann::json& finding : findings.get_ref<const nlohmann::json::array_t&>()) {
      (finding.contains("known") ? deviations_ : violations_)
          .emplace(finding.at("rule").get<std::string>(), finding.value("device", ""));
    }
  } catch (const nlohmann::json::exception& error) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, " is not what `check --format=json` prints: ", Printable(error.what())));
  }
  return absl::OkStatus();
}

bool Suppression::operator()(const Finding& finding) const {
  const auto is_in = [&](const Pairs& pairs) {
    return pairs.contains({finding.rule->id, ""}) ||
           pairs.contains({finding.rule->id, finding.device});
  };
  return is_in(violations_) || (finding.known != nullptr && is_in(deviations_));
}

}  // namespace v4l2tape
