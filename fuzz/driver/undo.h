// Restores the device settings that a fuzz input changed. Each input then starts from the state
// after boot, and a finding does not depend on earlier inputs.

#ifndef V4L2_TAPE_FUZZ_DRIVER_UNDO_H_
#define V4L2_TAPE_FUZZ_DRIVER_UNDO_H_

#include <string>
#include <vector>

#include "live/kernel.h"
#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

class Undo {
 public:
  explicit Undo(Kernel& kernel) : kernel_(kernel) {}

  // Reads the current value of the setting that `call` may change.
  void Before(const pb::Event& call, int fd);
  void After(const pb::Event& answered);

  // Restores the settings in reverse order. Call it after the input's own files have been closed.
  void Restore();

 private:
  struct Setting {
    std::string node;
    api::Ioctl setter;
    api::Argument value;
  };

  Kernel& kernel_;
  std::vector<Setting> pending_;
  std::vector<Setting> changed_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_UNDO_H_
