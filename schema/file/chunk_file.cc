#include "schema/file/chunk_file.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>

namespace v4l2tape {
namespace {

constexpr uint64_t kRoomForEnding = 1 << 10;
constexpr uint64_t kRoomForCalls = 128 << 10;
constexpr uint64_t kMostLeftToOthers = 32 << 20;

bool IsLackOfRoom(int error) { return error == ENOSPC || error == EDQUOT || error == EFBIG; }

}  // namespace

absl::StatusOr<ChunkFile> ChunkFile::Create(const std::string& path) {
  if (path == "-")
    return absl::InvalidArgumentError("a trace cannot go to standard output; name a file");
  ASSIGN_OR_RETURN(UniqueFd file, OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC));
  struct stat status;
  const bool regular = fstat(file.get(), &status) == 0 && S_ISREG(status.st_mode);
  // Errors are ignored, because FAT file systems refuse fchmod.
  if (regular && (status.st_mode & 077) != 0) fchmod(file.get(), 0600);
  return ChunkFile(path, std::move(file), regular);
}

int ChunkFile::SetAside(uint64_t end, Spare spare) {
  if (!regular_ || spare == Spare::kNothing) return 0;
  end += spare == Spare::kForCalls ? kRoomForCalls : kRoomForEnding;
  if (end <= set_aside_) return 0;
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0 && end > limit.rlim_cur) return EFBIG;
  const uint64_t start = std::max(size_, set_aside_);
  if (struct statvfs disk{}; fstatvfs(file_.get(), &disk) == 0 && disk.f_blocks != 0) {
    const uint64_t unit = disk.f_frsize;
    const uint64_t free = unit * (geteuid() == 0 ? disk.f_bfree : disk.f_bavail);
    const uint64_t for_others =
        spare == Spare::kForCalls ? std::min(unit * disk.f_blocks / 16, kMostLeftToOthers) : 0;
    if (end - start + for_others > free) return ENOSPC;
  }
  if (fallocate(file_.get(), FALLOC_FL_KEEP_SIZE, static_cast<off_t>(start),
                static_cast<off_t>(end - start)) != 0) {
    return IsLackOfRoom(errno) ? errno : 0;
  }
  set_aside_ = end;
  return 0;
}

absl::Status ChunkFile::Append(std::string_view head, std::string_view data, Spare spare) {
  RETURN_IF_ERROR(broken_);
  const uint64_t end = size_ + head.size() + data.size();
  errno = SetAside(end, spare);
  const bool refused = errno != 0;
  if (!refused && WriteAll(file_.get(), head).ok() && WriteAll(file_.get(), data).ok()) {
    size_ = end;
    return absl::OkStatus();
  }
  const bool lacks_room = IsLackOfRoom(errno);
  const absl::Status failure = ErrnoError("cannot write ", path_);
  if (!refused) Trim();
  if (lacks_room && regular_ && broken_.ok())
    return absl::ResourceExhaustedError(failure.message());
  return broken_ = absl::UnknownError(failure.message());
}

void ChunkFile::Trim() {
  set_aside_ = 0;
  const auto size = static_cast<off_t>(size_);
  if (regular_ && (ftruncate(file_.get(), size) != 0 || lseek(file_.get(), size, SEEK_SET) < 0))
    broken_ = absl::UnknownError(ErrnoError("cannot write ", path_).message());
}

}  // namespace v4l2tape
