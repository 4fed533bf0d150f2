// Keeps the processor's caches right while a mapping of a dma-buf is used. Where they do not see
// what a device writes, as on most ARM boards, a read without this can give an earlier frame.
//
//   const DmabufAccess access(fd, DMA_BUF_SYNC_READ);
//   Use(mapping);
//
// It does nothing for any other kind of file. The preloads include this, so it needs only libc.

#ifndef V4L2_TAPE_BASE_DMA_BUF_H_
#define V4L2_TAPE_BASE_DMA_BUF_H_

#include <linux/dma-buf.h>
#include <sys/ioctl.h>

#include <cerrno>
#include <cstdint>

namespace v4l2tape {

class DmabufAccess {
 public:
  using Ioctl = long (*)(int fd, uint32_t request, const void* argument);

  // `direction` is DMA_BUF_SYNC_READ, _WRITE or _RW. A preload passes its own way to the kernel.
  DmabufAccess(int dmabuf, uint64_t direction, Ioctl call = PlainIoctl)
      : dmabuf_(dmabuf), direction_(direction), call_(call) {
    Sync(DMA_BUF_SYNC_START);
  }
  DmabufAccess(const DmabufAccess&) = delete;
  ~DmabufAccess() { Sync(DMA_BUF_SYNC_END); }

 private:
  static long PlainIoctl(int fd, uint32_t request, const void* argument) {
    return ioctl(fd, request, argument);
  }

  void Sync(uint64_t moment) const {
    const dma_buf_sync sync{moment | direction_};
    while (call_(dmabuf_, DMA_BUF_IOCTL_SYNC, &sync) != 0 && (errno == EINTR || errno == EAGAIN)) {
    }
  }

  int dmabuf_;
  uint64_t direction_;
  Ioctl call_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_DMA_BUF_H_
