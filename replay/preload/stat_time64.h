#ifndef V4L2_TAPE_REPLAY_PRELOAD_STAT_TIME64_H_
#define V4L2_TAPE_REPLAY_PRELOAD_STAT_TIME64_H_

#include <cstdint>

namespace v4l2tape::preload {

// glibc's struct stat in a 32-bit program with 64-bit time. The preload is not built that way, so
// libc's headers do not declare it.
struct StatTime64 {
  uint64_t st_dev, st_ino;
  uint32_t st_mode, st_nlink, st_uid, st_gid;
  uint64_t st_rdev;
  int64_t st_size;
  int32_t st_blksize;
  int64_t st_blocks;
  struct {
    int64_t tv_sec, tv_nsec;
  } st_atim, st_mtim, st_ctim;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_STAT_TIME64_H_
