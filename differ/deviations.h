// The known deviations: places where a mainline driver is known to break a rule. A report shows
// them as known, and they fail a run only with --fail-on=known.
//
// An entry covers one fault of one driver. Its condition is as narrow as that fault, so that
// another violation of the same rule by the same driver still counts.

#ifndef V4L2_TAPE_DIFFER_DEVIATIONS_H_
#define V4L2_TAPE_DIFFER_DEVIATIONS_H_

#include <optional>
#include <string>
#include <vector>

#include "differ/rule.h"
#include "profile/state.h"

namespace v4l2tape {

// What a rule found at fault, where the event alone does not show it.
struct Evidence {
  const api::MediaV2Entity* entity = nullptr;
  const Image* expected = nullptr;  // The format that the answer should have had.
  uint32_t control = 0;
  uint32_t repeats = 0;       // How often in a row the rule has been broken.
  int64_t frames_behind = 0;  // How far the sequence number went down.
};

struct Deviation {
  // Such as "uvc_register_video_device in drivers/media/usb/uvc/uvc_driver.c".
  std::string Source() const;
  std::string KernelsText() const;

  const char* driver;
  const char* rule;
  Kernels kernels;
  const char* file;  // Under drivers/ in the kernel's source.
  const char* function;
  const char* summary;  // What the driver does, and so what `covers` tests.
  bool (*covers)(const Moment& m, const Evidence& evidence);
  std::optional<KernelVersion> fixed;  // The first kernel that is known not to have the fault.
};

const std::vector<Deviation>& AllDeviations();

// Returns the entry that covers this violation of `rule`, or null.
const Deviation* FindDeviation(const Rule& rule, const std::optional<KernelVersion>& kernel,
                               const TraceState& state, const Moment& m, const Evidence& evidence);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_DEVIATIONS_H_
