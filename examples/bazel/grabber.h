// The code under test. It knows nothing of v4l2-tape.

#ifndef V4L2_TAPE_EXAMPLES_BAZEL_GRABBER_H_
#define V4L2_TAPE_EXAMPLES_BAZEL_GRABBER_H_

#include <string>

// Returns how many sound frames came, of `wanted`.
int Grab(const std::string& device, int wanted);

#endif  // V4L2_TAPE_EXAMPLES_BAZEL_GRABBER_H_
