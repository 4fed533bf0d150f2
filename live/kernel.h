// The kernel whose drivers are called: this machine's, or that of a virtual machine.
//
// An address that a call returns is valid only for that kernel's calls. Use Read and Write on it.

#ifndef V4L2_TAPE_LIVE_KERNEL_H_
#define V4L2_TAPE_LIVE_KERNEL_H_

#include <poll.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "base/clock.h"
#include "live/calls/system_call.h"

namespace v4l2tape {

class Kernel;

// Owns a descriptor or a mapping that one of a kernel's calls has made.
template <SystemCall::Kind kRelease>
class KernelResource {
 public:
  KernelResource() = default;
  // `result` is what the call returned. If that is an error, this holds nothing.
  KernelResource(Kernel& kernel, int64_t result, uint64_t size = 0)
      : kernel_(ErrorOf(result) == 0 ? &kernel : nullptr), result_(result), size_(size) {}
  KernelResource(KernelResource&& other) noexcept { *this = std::move(other); }
  KernelResource& operator=(KernelResource&& other) noexcept {
    std::swap(kernel_, other.kernel_);
    std::swap(result_, other.result_);
    std::swap(size_, other.size_);
    return *this;
  }
  ~KernelResource();

  explicit operator bool() const { return kernel_ != nullptr; }
  int error() const { return ErrorOf(result_); }
  int get() const { return kernel_ != nullptr ? static_cast<int>(result_) : -1; }
  uint64_t address() const { return kernel_ != nullptr ? result_ : 0; }
  uint64_t size() const { return size_; }

 private:
  Kernel* kernel_ = nullptr;
  int64_t result_ = 0;
  uint64_t size_ = 0;
};

using KernelFd = KernelResource<SystemCall::kClose>;
using KernelMapping = KernelResource<SystemCall::kUnmap>;

class Kernel {
 public:
  // Memory that has the same address for this process and for the kernel's calls.
  using Block = std::shared_ptr<char>;

  static Kernel& Own();
  virtual ~Kernel() = default;

  // Returns the call's result, or a negated errno.
  virtual int64_t Make(const SystemCall& call) = 0;
  // Returns zeroed memory, or null if there is not so much.
  virtual Block Allocate(size_t size) = 0;
  // Whether the calls can use any memory of this process.
  virtual bool SharesAllMemory() const = 0;

  template <typename... Numbers>
  int64_t Call(SystemCall::Kind kind, Numbers... numbers) {
    return Make({kind, {static_cast<uint64_t>(numbers)...}});
  }

  KernelFd Open(const std::string& path, int flags);
  KernelMapping Map(int fd, uint64_t offset, uint64_t size, int protection, int flags);
  int64_t Poll(std::span<pollfd> entries, Nanos timeout);

  // Copy to and from a mapping. `dmabuf` is the descriptor that it maps, if that is a dma-buf.
  void Write(uint64_t address, std::string_view bytes, int dmabuf = -1);
  std::string Read(uint64_t address, size_t size, int dmabuf = -1);

  // Reads until the end of the file, or of what it has ready, up to about `limit` bytes. Each
  // element is the result of one read.
  std::vector<std::string> ReadPieces(int fd, size_t limit);
  // These give nothing if the path cannot be read.
  std::string ReadText(const std::string& path);
  std::vector<std::string> List(const std::string& folder);
};

inline uint64_t AddressOf(const Kernel::Block& block) {
  return reinterpret_cast<uintptr_t>(block.get());
}

template <SystemCall::Kind kRelease>
KernelResource<kRelease>::~KernelResource() {
  if (kernel_ != nullptr) kernel_->Call(kRelease, result_, size_);
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_KERNEL_H_
