// The faults of one mock device: those that the user gave (fault.h), and those that a program has
// asked for with a test driver's buttons.

#ifndef V4L2_TAPE_REPLAY_MOCK_FAULTS_H_
#define V4L2_TAPE_REPLAY_MOCK_FAULTS_H_

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "profile/control_description.h"
#include "replay/mock/fault.h"

namespace v4l2tape::mock {

// The ids of the controls that a fault names: by constant or id, or else as v4l2-ctl prints them.
std::set<uint32_t> ControlsNamedBy(const Fault& fault, const ControlDescription& controls);

class Faults {
 public:
  // For a user that only calls CountCall and Edit.
  static absl::StatusOr<Faults> Parse(const std::vector<std::string>& specs);

  // Devices that are given the same Fault count their calls together. `controls` are the ids of
  // the controls that it names.
  void Add(std::shared_ptr<Fault> fault, const std::set<uint32_t>& controls = {});

  // Returns the errno to inject into the next call of the ioctl, or 0.
  int ErrorFor(api::Ioctl ioctl);
  void CountCall(api::Ioctl ioctl);

  // Applies the IOCTL:FIELD=VALUE faults to the answer of the call last passed to CountCall.
  void Edit(pb::Event* answer);

  // Returns a fault of this kind that strikes the node's next frame and has not been returned for
  // that frame before, or null. `node` is NodeContext::name.
  const Fault* TakeForNextFrame(Fault::Kind kind, const std::string& node);
  void CountFrame(const std::string& node);

  // Emulates the button controls with which test drivers such as vivid inject faults. Their names
  // are "Disconnect" and "Inject ...". Other names do nothing.
  void PressButton(const std::string& name);
  void ForgetButtons();

  // Set by the "Disconnect" button, until the last open file of a capture node is closed.
  bool disconnected = false;
  // Set by other buttons, until the fault has struck once.
  bool next_prepare_fails = false;
  bool next_frame_is_bad = false;
  bool queue_fails = false;
  uint32_t padding = 0;
  bool stepwise_sizes = false;
  std::optional<api::FrmivalType> interval_range;
  std::map<uint32_t, int> control_errors;
  std::set<uint32_t> read_only_controls;

 private:
  std::vector<std::shared_ptr<Fault>> scheduled_;
  std::set<api::Ioctl> next_call_fails_;  // By a button.
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FAULTS_H_
