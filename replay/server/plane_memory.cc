#include "replay/server/plane_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>

#include "base/dma_buf.h"
#include "base/status.h"
#include "intercept/shared_channel.h"
#include "replay/server/background_copy.h"

namespace v4l2tape {
namespace {

// Returns `size`, limited to the size of the plane's dma-buf and to the length that the program
// queued.
size_t Room(const PlaneMemory& plane, size_t size) {
  struct stat status;
  if (fstat(plane.dmabuf.get(), &status) != 0) return 0;
  return std::min<size_t>(
      {size, static_cast<size_t>(status.st_size), plane.length != 0 ? plane.length : size});
}

}  // namespace

absl::StatusOr<SharedMemory::Name> SharedMemory::Grow(uint64_t size) {
  const auto in_pages = [page = static_cast<uint64_t>(getpagesize())](uint64_t bytes) {
    return (std::min<uint64_t>(bytes, UINT32_MAX) + page - 1) / page * page;
  };
  const uint64_t wanted = in_pages(size);
  if (const uint64_t whole = in_pages(std::max(size, expected_));
      !file_ && segment_ < 0 && !IsWithinFileSizeLimit(whole)) {
    ASSIGN_OR_RETURN(Segment segment, Segment::Create(whole));
    segment_ = segment.id;
    mapping_ = std::move(segment.memory);
    size_ = whole;
  }
  if (segment_ >= 0) {
    if (wanted <= size_) return Name{-1, segment_, size_};
    return absl::ResourceExhaustedError(
        absl::StrCat("a buffer cannot grow to ", wanted, " bytes under the limit of ulimit -f"));
  }
  if (!file_) {
    // The preload recognises an exported buffer by exactly these seals.
    file_ = UniqueFd(memfd_create("v4l2-tape-buffer", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (!file_ || fcntl(file_.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) != 0) {
      return ErrnoError("cannot make a buffer");
    }
  }
  if (wanted > size_ && ftruncate(file_.get(), static_cast<off_t>(wanted)) != 0) {
    return ErrnoError("cannot make a buffer of ", wanted, " bytes");
  }
  size_ = std::max(size_, wanted);
  return Name{file_.get()};
}

absl::Status SharedMemory::Write(std::string_view bytes) {
  const auto written = AwaitCopy();
  if (bytes.empty() || (written && written->data() == bytes.data())) return absl::OkStatus();
  ASSIGN_OR_RETURN(char* const room, Room(bytes.size()));
  std::memcpy(room, bytes.data(), bytes.size());
  return absl::OkStatus();
}

absl::StatusOr<char*> SharedMemory::Room(size_t size) {
  AwaitCopy();
  if (!mapping_ || mapping_.get_deleter().size < size) {
    ASSIGN_OR_RETURN(const Name name, Grow(size));
    if (name.fd >= 0) {
      ASSIGN_OR_RETURN(mapping_, MapFile(name.fd, size_, PROT_READ | PROT_WRITE));
    }
  }
  return mapping_.get();
}

void SharedMemory::WriteAhead(std::shared_ptr<const std::string> bytes) {
  constexpr size_t kWorthAThread = 1 << 20;
  AwaitCopy();
  if (!bytes || bytes->size() < kWorthAThread || !mapping_ ||
      mapping_.get_deleter().size < bytes->size()) {
    return;
  }
  ahead_ = std::move(bytes);
  copied_ = CopyInBackground(mapping_.get(), ahead_);
}

std::shared_ptr<const std::string> SharedMemory::AwaitCopy() {
  if (ahead_) copied_.wait();
  return std::exchange(ahead_, nullptr);
}

absl::Status PlaneMemory::Write(Caller& caller, std::string_view bytes) const {
  if (kind == api::V4L2_MEMORY_USERPTR) {
    if (caller.pid() == owner) caller.Write(userptr, bytes.substr(0, length));
    return absl::OkStatus();
  }
  if (kind != api::V4L2_MEMORY_DMABUF) return shared->Write(bytes);
  const int target = dmabuf.get();
  bytes = bytes.substr(0, Room(*this, bytes.size()));
  const auto size = static_cast<ssize_t>(bytes.size());
  if (size == 0 || pwrite(target, bytes.data(), size, 0) == size) return absl::OkStatus();
  // A real dma-buf does not support write(), so map it.
  ASSIGN_OR_RETURN(const Mapping mapping, MapFile(target, size, PROT_READ | PROT_WRITE));
  const DmabufAccess access(target, DMA_BUF_SYNC_WRITE);
  std::memcpy(mapping.get(), bytes.data(), size);
  return absl::OkStatus();
}

absl::StatusOr<std::string> PlaneMemory::Read(Caller& caller, size_t size) const {
  if (kind == api::V4L2_MEMORY_USERPTR) return caller.Read(userptr, std::min<size_t>(size, length));
  if (kind == api::V4L2_MEMORY_DMABUF) size = Room(*this, size);
  if (size == 0) return "";
  if (kind != api::V4L2_MEMORY_DMABUF) {
    ASSIGN_OR_RETURN(const char* const bytes, shared->Room(size));
    return std::string(bytes, size);
  }
  const int source = dmabuf.get();
  if (absl::StatusOr<std::string> bytes = ReadAt(source, 0, size); bytes.ok()) return bytes;
  ASSIGN_OR_RETURN(const Mapping mapping, MapFile(source, size, PROT_READ));
  const DmabufAccess access(source, DMA_BUF_SYNC_READ);
  return std::string(mapping.get(), size);
}

}  // namespace v4l2tape
