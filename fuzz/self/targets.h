// libFuzzer targets for v4l2-tape's own parsers and engines.

#ifndef V4L2_TAPE_FUZZ_SELF_TARGETS_H_
#define V4L2_TAPE_FUZZ_SELF_TARGETS_H_

#include <string>
#include <string_view>
#include <vector>

namespace v4l2tape::fuzz {

struct SelfTarget {
  enum Input {
    kTraceFile,
    kTextproto,
    kListing,
    // One byte that selects the ioctl, one that selects the ABI, then the argument's memory.
    kStruct,
    kTrace,  // An encoded pb::Trace.
    kPictureFile,
  };

  std::string name;
  Input input;
  void (*run)(std::string_view input);
};

const std::vector<SelfTarget>& SelfTargets();

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_SELF_TARGETS_H_
