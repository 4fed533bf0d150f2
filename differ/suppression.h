// Selects the findings to leave out of a report, for --suppress and --baseline.

#ifndef V4L2_TAPE_DIFFER_SUPPRESSION_H_
#define V4L2_TAPE_DIFFER_SUPPRESSION_H_

#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "differ/rule.h"

namespace v4l2tape {

class Suppression {
 public:
  // A pattern is a rule's id, with `*` for any characters. A baseline is the JSON that an earlier
  // `check` or `diff` printed.
  static absl::StatusOr<Suppression> Create(const std::vector<std::string>& patterns,
                                            const std::vector<std::string>& baseline_paths);

  bool operator()(const Finding& finding) const;

 private:
  absl::Status AddBaseline(const std::string& path);

  // Pairs of a rule id and a device. An empty device matches every device.
  using Pairs = std::set<std::pair<std::string, std::string>>;
  Pairs violations_;
  Pairs deviations_;  // These match only known deviations.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_SUPPRESSION_H_
