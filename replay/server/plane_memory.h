// The memory of one buffer plane: shared memory of the server's for MMAP buffers, or the user
// memory or dma-buf that the program has queued.
//
// Sizes in a trace are untrusted, so no write goes beyond the memory that the program queued.

#ifndef V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_
#define V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_

#include <future>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/file.h"
#include "replay/server/caller.h"
#include "schema/limits.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// The memory that a program maps or exports in place of a driver's buffer. It is initially zeroed.
// It is a memfd, or a System V segment if RLIMIT_FSIZE forbids a file of its size.
class SharedMemory {
 public:
  // How another process reaches the memory. This object keeps ownership of `fd`.
  struct Name {
    int fd = -1;
    int segment = 0;
    uint64_t segment_size = 0;  // 0 for a memfd.
  };

  // Grows the memory to at least `size` bytes.
  absl::StatusOr<Name> Grow(uint64_t size);

  // Gives the length of the buffer in advance, because a segment cannot grow.
  void Expect(uint64_t size) { expected_ = std::min<uint64_t>(size, kMaxPlaneSize); }

  ~SharedMemory() { AwaitCopy(); }

  absl::Status Write(std::string_view bytes);

  // Returns the server's mapping of the memory, after growing it to at least `size` bytes. `size`
  // must not be 0.
  absl::StatusOr<char*> Room(size_t size);

  // Starts copying `bytes` into the memory in the background. A later Write of the same string,
  // recognised by its address, only waits for that copy. Does nothing if `bytes` is null or too
  // small to be worth a thread, or if the server has not mapped enough of the memory yet.
  void WriteAhead(std::shared_ptr<const std::string> bytes);

  // Waits for the copy that WriteAhead started, and returns its bytes. Null if there was none.
  std::shared_ptr<const std::string> AwaitCopy();

 private:
  std::shared_ptr<const std::string> ahead_;
  std::future<void> copied_;
  UniqueFd file_;
  int segment_ = -1;
  uint64_t size_ = 0;
  uint64_t expected_ = 0;
  Mapping mapping_;
};

struct PlaneMemory {
  absl::Status Write(Caller& caller, std::string_view bytes) const;
  absl::StatusOr<std::string> Read(Caller& caller, size_t size) const;

  api::Memory kind = api::V4L2_MEMORY_MMAP;
  std::shared_ptr<SharedMemory> shared = std::make_shared<SharedMemory>();
  // The process that queued the plane, and the values that it passed.
  pid_t owner = 0;
  uint64_t userptr = 0;
  int fd = 0;
  uint32_t length = 0;
  UniqueFd dmabuf;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_
