// The outcome of a recorded call.

#ifndef V4L2_TAPE_PROFILE_RECORDED_H_
#define V4L2_TAPE_PROFILE_RECORDED_H_

namespace v4l2tape {

template <typename Value>
struct Recorded {
  int error = 0;
  Value value;  // Meaningful only if `error` is 0.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_RECORDED_H_
