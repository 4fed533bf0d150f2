// The misbehaviour that `mock --fault` asks for. docs/mock.md has the syntax.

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

// Which calls or frames, counted from 1.
struct Occasions {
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

  // The errno for the next call of the ioctl, or 0.
  int ErrorFor(api::Ioctl ioctl);
  void CountCall(api::Ioctl ioctl) { ++calls_[ioctl]; }

  // Changes fields of the answer to the call that was counted last.
  void Edit(pb::Event* answer);

  // Test drivers have buttons that cause a fault, named "Disconnect" or "Inject IOCTL Error".
  void PressButton(const std::string& name);

  bool Strikes(FrameFault fault, uint64_t frame);

  // The faults that the program never met.
  std::vector<std::string> Unused() const;

  std::optional<Nanos> stall_time;  // Nothing: for ever.
  bool disconnected = false;        // Until the last file is closed.
  uint32_t padding = 0;
  bool stepwise_sizes = false;
  std::optional<api::FrmivalType> interval_range;
  std::map<uint32_t, int> control_errors;
  std::set<uint32_t> read_only_controls;

 private:
  struct Scheduled {
    std::string spec;
    Occasions when;
    int error = 0;
    bool used = false;
    std::string path;  // Of a field to change.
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
