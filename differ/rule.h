// The rules that `check` applies, and the findings that report their violations.
//
// Each rule is a constant defined next to the code that checks it. Its constructor adds it to
// AllRules.

#ifndef V4L2_TAPE_DIFFER_RULE_H_
#define V4L2_TAPE_DIFFER_RULE_H_

#include <compare>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape {

struct KernelVersion {
  // Parses a release such as "6.12.3-amd64". Returns nullopt if it does not start with a version.
  static std::optional<KernelVersion> Parse(const std::string& release);
  std::string Text() const;

  friend auto operator<=>(const KernelVersion&, const KernelVersion&) = default;

  int major = 0;
  int minor = 0;
};

// The kernels that a rule applies to.
struct Kernels {
  KernelVersion first;
  std::optional<KernelVersion> last;
};

constexpr Kernels Since(int major, int minor) { return {{major, minor}, std::nullopt}; }

// The kernels that the API description covers. Rules about unknown values and reserved fields are
// limited to these, because later kernels may give them meanings.
inline constexpr Kernels kDescribedKernels{{}, KernelVersion{6, 12}};

struct Blame {
  const char* severity;
  const char* party;
};

inline constexpr Blame kDriverError{"error", "driver"};
inline constexpr Blame kDriverWarning{"warning", "driver"};
inline constexpr Blame kProgramError{"error", "application"};
inline constexpr Blame kProgramWarning{"warning", "application"};

class Rule {
 public:
  // `page` is under userspace-api/media in the kernel's documentation.
  Rule(const char* id, Blame blame, const char* page, const char* summary, Kernels kernels = {});
  Rule(const Rule&) = delete;

  bool is_error() const { return severity == "error"; }
  std::string Spec() const { return "userspace-api/media/" + page; }
  std::string KernelsText() const;

  const std::string id;
  const std::string severity;
  const std::string party;
  const std::string page;
  const std::string summary;
  const Kernels kernels;
};

// Returns all rules, keyed by id.
const std::map<std::string, const Rule*>& AllRules();

struct Finding {
  const Rule* rule = nullptr;
  std::string device;
  std::string ioctl;
  uint64_t event = 0;  // The event number of the first occurrence.
  uint64_t count = 0;
  std::string message;
};

// Collects findings. Repeated violations of a rule on the same node and ioctl become one finding
// with a count.
class Findings {
 public:
  // With no version, every rule applies.
  void set_kernel(std::optional<KernelVersion> kernel) { kernel_ = kernel; }
  const std::optional<KernelVersion>& kernel() const { return kernel_; }

  bool Applies(const Kernels& kernels) const;
  void Add(const Rule& rule, const pb::Event& event, uint64_t number, std::string message);

  // Returns the findings in the order of their first occurrence.
  std::vector<Finding> List() const;

 private:
  std::optional<KernelVersion> kernel_;
  std::map<std::tuple<const Rule*, std::string, api::Ioctl>, Finding> findings_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_RULE_H_
