#include "differ/rule.h"

#include <algorithm>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

std::map<std::string, const Rule*>& Registry() {
  static auto* const rules = new std::map<std::string, const Rule*>;
  return *rules;
}

}  // namespace

std::optional<KernelVersion> KernelVersion::Parse(const std::string& release) {
  KernelVersion version;
  char dot = 0;
  std::istringstream stream(release);
  if (!(stream >> version.major >> dot >> version.minor) || dot != '.') return std::nullopt;
  return version;
}

std::string KernelVersion::Text() const { return absl::StrCat(major, ".", minor); }

Rule::Rule(const char* id, Blame blame, const char* page, const char* summary, Kernels kernels)
    : id(id),
      severity(blame.severity),
      party(blame.party),
      page(page),
      summary(summary),
      kernels(kernels) {
  if (!Registry().emplace(id, this).second) std::abort();  // Two rules have the same id.
}

std::string Rule::KernelsText() const {
  const bool bounded = kernels.first != KernelVersion();
  if (!kernels.last) return bounded ? "from " + kernels.first.Text() : "all";
  return (bounded ? kernels.first.Text() + " to " : "up to ") + kernels.last->Text();
}

const std::map<std::string, const Rule*>& AllRules() { return Registry(); }

bool Findings::Applies(const Kernels& kernels) const {
  return !kernel_ || (*kernel_ >= kernels.first && (!kernels.last || *kernel_ <= *kernels.last));
}

void Findings::Add(const Rule& rule, const pb::Event& event, uint64_t number, std::string message) {
  if (!Applies(rule.kernels)) return;
  Finding& finding = findings_[{&rule, event.device(), event.ioctl().name()}];
  if (finding.count++ != 0) return;
  finding = {&rule, Printable(event.device()), CallName(event), number, 1, std::move(message)};
}

std::vector<Finding> Findings::List() const {
  std::vector<Finding> list;
  list.reserve(findings_.size());
  for (const auto& [key, finding] : findings_) list.push_back(finding);
  std::sort(list.begin(), list.end(), [](const Finding& a, const Finding& b) {
    return std::tie(a.event, a.rule->id) < std::tie(b.event, b.rule->id);
  });
  return list;
}

}  // namespace v4l2tape
