// What the launcher and v4l2-tape both know of a package.

#ifndef V4L2_TAPE_INTERCEPT_LAUNCHER_LAYOUT_H_
#define V4L2_TAPE_INTERCEPT_LAUNCHER_LAYOUT_H_

namespace v4l2tape::launcher {

// In lib/v4l2-tape: the real programs, and the glibc that they were built with. The latter's
// dynamic loader is named v4l2-tape, because a process gets the name of its file.
inline constexpr char kPrograms[] = "programs";
inline constexpr char kGlibc[] = "glibc";

// LD_PRELOAD is passed in this variable if its libraries are not for glibc.
inline constexpr char kPreloadsVariable[] = "V4L2_TAPE_LD_PRELOAD";

#if defined(__x86_64__)
inline constexpr char kSystemLoader[] = "/lib64/ld-linux-x86-64.so.2";
#elif defined(__aarch64__)
inline constexpr char kSystemLoader[] = "/lib/ld-linux-aarch64.so.1";
#else
inline constexpr char kSystemLoader[] = "/lib/ld-linux-armhf.so.3";
#endif

}  // namespace v4l2tape::launcher

#endif  // V4L2_TAPE_INTERCEPT_LAUNCHER_LAYOUT_H_
