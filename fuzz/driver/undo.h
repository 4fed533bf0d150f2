// Puts back the settings that an input changed, so that the next one meets the device as a fresh
// boot has it, and a finding does not depend on the inputs before it.

#ifndef V4L2_TAPE_FUZZ_DRIVER_UNDO_H_
#define V4L2_TAPE_FUZZ_DRIVER_UNDO_H_

#include <string>
#include <vector>

#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

class Undo {
 public:
  // Reads the setting that the call may change.
  void Before(const pb::Event& call, int fd);
  void After(const pb::Event& answered);

  // Last change first. Call it when the input's own files are closed.
  void Restore();

 private:
  struct Setting {
    std::string node;
    api::Ioctl setter;
    api::Argument value;
  };

  std::vector<Setting> pending_;
  std::vector<Setting> changed_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_UNDO_H_
