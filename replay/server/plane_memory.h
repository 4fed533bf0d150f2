// The memory behind one plane of a buffer: v4l2-tape's own, or what the program has queued.
//
// Sizes in a trace are untrusted. No write goes beyond what the program itself offered.

#ifndef V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_
#define V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_

#include <future>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/file.h"
#include "replay/server/caller.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// What a program maps or exports in place of a driver's buffer. It starts as zeros.
class SharedMemory {
 public:
  // The descriptor, with the memory grown to at least `size` bytes.
  absl::StatusOr<int> Fd(uint64_t size);

  ~SharedMemory() { Settle(); }

  absl::Status Write(std::string_view bytes);

  // The start of the memory, grown to at least `size` bytes, which must be above 0.
  absl::StatusOr<char*> Room(size_t size);

  // Begins a Write of these very bytes in the background.
  void WriteAhead(std::shared_ptr<const std::string> bytes);

  // Waits for that to end, and returns what it wrote.
  std::shared_ptr<const std::string> Settle();

 private:
  std::shared_ptr<const std::string> ahead_;
  std::future<void> copied_;
  UniqueFd file_;
  uint64_t size_ = 0;
  Mapping mapping_;
};

struct PlaneMemory {
  absl::Status Write(Caller& caller, std::string_view bytes) const;
  absl::StatusOr<std::string> Read(Caller& caller, size_t size) const;

  api::Memory kind = api::V4L2_MEMORY_MMAP;
  std::shared_ptr<SharedMemory> shared = std::make_shared<SharedMemory>();
  // As the program queued it.
  pid_t owner = 0;
  uint64_t userptr = 0;
  int fd = 0;
  uint32_t length = 0;
  UniqueFd dmabuf;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_PLANE_MEMORY_H_
