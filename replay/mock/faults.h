// Fault injection for `mock --fault`. docs/mock.md describes the syntax.

#ifndef V4L2_TAPE_REPLAY_MOCK_FAULTS_H_
#define V4L2_TAPE_REPLAY_MOCK_FAULTS_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape::mock {

// The calls or frames that a fault applies to, counted from 1: the part of a fault after "@".
struct Schedule {
  bool Has(uint64_t number) const {
    return number >= first && number <= last && number % every == 0;
  }

  uint64_t first = 1;
  uint64_t last = UINT64_MAX;
  uint64_t every = 1;
};

class Faults {
 public:
  enum FrameFault { kUnplug, kStall, kDrop, kShort, kError };

  static absl::StatusOr<Faults> Parse(const std::vector<std::string>& specs);

  // Returns the errno to inject into the next call of the ioctl, or 0.
  int ErrorFor(api::Ioctl ioctl);
  void CountCall(api::Ioctl ioctl) { ++calls_[ioctl]; }

  // Applies the IOCTL:FIELD=VALUE faults to the answer of the call last passed to CountCall.
  void Edit(pb::Event* answer);

  // Emulates the button controls with which test drivers such as vivid inject faults. Their names
  // are "Disconnect" and "Inject ...". Other names do nothing.
  void PressButton(const std::string& name);

  // Whether the fault applies to the frame with this number. If so, the fault is marked as used.
  bool AppliesTo(FrameFault fault, uint64_t frame);

  // Returns the specs of the call and frame faults that were never triggered.
  std::vector<std::string> Unused() const;

  std::optional<Nanos> stall_time;  // How long a stall lasts. nullopt means forever.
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
  struct Scheduled {
    std::string spec;
    Schedule when;
    int error = 0;
    bool used = false;
    std::string path;  // For IOCTL:FIELD=VALUE, the path of the field.
    std::string text;
    uint64_t number = 0;
  };

  absl::Status Add(const std::string& spec);
  absl::Status AddEdit(api::Ioctl ioctl, Scheduled edit);
  absl::Status AddForControl(const std::string& name, const std::string& value);

  std::multimap<api::Ioctl, Scheduled> ioctls_;
  std::multimap<api::Ioctl, Scheduled> edits_;
  std::multimap<FrameFault, Scheduled> frames_;
  std::map<api::Ioctl, uint64_t> calls_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FAULTS_H_
