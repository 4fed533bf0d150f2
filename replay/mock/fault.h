// One fault of `mock --fault` or `ctl fault`, and how far it has got. docs/mock.md describes the
// syntax. faults.h applies it to a device.

#ifndef V4L2_TAPE_REPLAY_MOCK_FAULT_H_
#define V4L2_TAPE_REPLAY_MOCK_FAULT_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string>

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

struct Fault {
  enum Kind {
    // These strike at a call.
    kCallFails,
    kFieldChanges,
    // These strike at a frame.
    kUnplug,
    kStall,
    kDrop,
    kShort,
    kError,
    // These hold from the time that they are added.
    kStride,
    kStepwiseSizes,
    kIntervalRange,
    kControlFails,
    kControlIsReadOnly,
  };

  static absl::StatusOr<Fault> Parse(const std::string& spec);

  bool is_scheduled() const { return kind <= kError; }

  Kind kind = kCallFails;
  Schedule when;
  api::Ioctl ioctl = api::UNKNOWN_IOCTL;
  int error = 0;
  std::string name;     // The path of the field, or the control as the user named it.
  std::string text;     // The new value of a field that holds text.
  uint64_t number = 0;  // That of another field; the padding; an api::FrmivalType; a control's id.
  std::optional<Nanos> stall_time;  // nullopt means forever.

  struct Frames {
    uint64_t passed = 0;
    bool has_struck_next = false;
  };
  bool used = false;
  uint64_t calls = 0;
  std::map<std::string, Frames> frames;  // By NodeContext::name.
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_FAULT_H_
