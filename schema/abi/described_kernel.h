// The newest kernel whose headers schema/api/ describes in full. A later one may have constants,
// flags and uses of reserved fields that the description lacks.

#ifndef V4L2_TAPE_SCHEMA_ABI_DESCRIBED_KERNEL_H_
#define V4L2_TAPE_SCHEMA_ABI_DESCRIBED_KERNEL_H_

namespace v4l2tape {

inline constexpr int kDescribedKernelMajor = 7;
inline constexpr int kDescribedKernelMinor = 2;

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_DESCRIBED_KERNEL_H_
