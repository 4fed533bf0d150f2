#include "live/kernel.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/dma-buf.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "absl/strings/str_join.h"
#include "live/calls/caller.h"

namespace v4l2tape {
namespace {

// Enough for one record of /dev/kmsg.
constexpr size_t kPieceSize = 8192;
// A frame can be larger than the memory that is shared with a guest, so it passes in steps.
constexpr size_t kCopyStep = 1 << 20;

class OwnKernel : public Kernel {
 public:
  int64_t Make(const SystemCall& call) override { return caller_.Make(call); }
  Block Allocate(size_t size) override { return {static_cast<char*>(calloc(size, 1)), free}; }
  bool SharesAllMemory() const override { return true; }

 private:
  Caller caller_;
};

}  // namespace

Kernel& Kernel::Own() {
  static auto* const own = new OwnKernel;
  return *own;
}

KernelFd Kernel::Open(const std::string& path, int flags) {
  const Block name = Allocate(path.size() + 1);
  if (!name) return {*this, -ENOMEM};
  path.copy(name.get(), path.size());
  return {*this, Call(SystemCall::kOpen, AddressOf(name), flags)};
}

KernelMapping Kernel::Map(int fd, uint64_t offset, uint64_t size, int protection, int flags) {
  return {*this, Call(SystemCall::kMap, fd, offset, size, protection, flags), size};
}

int64_t Kernel::Poll(std::span<pollfd> entries, Nanos timeout) {
  const Block copy = Allocate(entries.size_bytes());
  if (!copy) return -ENOMEM;
  memcpy(copy.get(), entries.data(), entries.size_bytes());
  const int64_t result = Call(SystemCall::kPoll, AddressOf(copy), entries.size(), timeout);
  memcpy(entries.data(), copy.get(), entries.size_bytes());
  return result;
}

void Kernel::Write(uint64_t address, std::string_view bytes, int dmabuf) {
  const Block copy = SharesAllMemory() ? nullptr : Allocate(std::min(bytes.size(), kCopyStep));
  if (!copy && !SharesAllMemory()) return;
  for (size_t at = 0; at < bytes.size();) {
    const size_t size = copy ? bytes.copy(copy.get(), kCopyStep, at) : bytes.size();
    Call(SystemCall::kCopy, address + at,
         reinterpret_cast<uintptr_t>(copy ? copy.get() : bytes.data()), size, dmabuf,
         DMA_BUF_SYNC_RW);
    at += size;
  }
}

std::string Kernel::Read(uint64_t address, size_t size, int dmabuf) {
  const Block copy = SharesAllMemory() ? nullptr : Allocate(std::min(size, kCopyStep));
  if (!copy && !SharesAllMemory()) return "";
  std::string bytes(size, '\0');
  for (size_t at = 0; at < size;) {
    const size_t step = copy ? std::min(size - at, kCopyStep) : size;
    Call(SystemCall::kCopy, reinterpret_cast<uintptr_t>(copy ? copy.get() : bytes.data()),
         address + at, step, dmabuf, DMA_BUF_SYNC_READ);
    if (copy) memcpy(&bytes[at], copy.get(), step);
    at += step;
  }
  return bytes;
}

std::vector<std::string> Kernel::ReadPieces(int fd, size_t limit) {
  std::vector<std::string> pieces;
  const Block piece = Allocate(kPieceSize);
  for (size_t total = 0; piece && total < limit;) {
    const int64_t size = Call(SystemCall::kRead, fd, AddressOf(piece), kPieceSize);
    if (size == -EPIPE) continue;  // Older records of /dev/kmsg were overwritten.
    if (size <= 0) break;
    total += pieces.emplace_back(piece.get(), std::min<size_t>(size, kPieceSize)).size();
  }
  return pieces;
}

std::string Kernel::ReadText(const std::string& path) {
  const KernelFd fd = Open(path, O_RDONLY);
  return fd ? absl::StrJoin(ReadPieces(fd.get(), 1 << 20), "") : "";
}

std::vector<std::string> Kernel::List(const std::string& folder) {
  std::vector<std::string> names;
  const KernelFd fd = Open(folder, O_RDONLY | O_DIRECTORY);
  const Block piece = Allocate(kPieceSize + sizeof(dirent64));
  while (fd && piece) {
    const int64_t size = Call(SystemCall::kListFolder, fd.get(), AddressOf(piece), kPieceSize);
    if (size <= 0) break;
    for (size_t at = 0; at < std::min<size_t>(size, kPieceSize);) {
      dirent64 entry{};
      memcpy(&entry, piece.get() + at, sizeof entry);
      if (entry.d_name[0] != '.')
        names.emplace_back(entry.d_name, strnlen(entry.d_name, sizeof entry.d_name));
      at += std::max<size_t>(entry.d_reclen, 1);
    }
  }
  return names;
}

}  // namespace v4l2tape
