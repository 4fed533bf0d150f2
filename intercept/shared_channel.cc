#include "intercept/shared_channel.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "base/status.h"

namespace v4l2tape {
namespace {

// Whether the folder is in memory, and keeps half of its free space with a file of this size.
bool FitsInMemoryFolder(const std::string& folder, size_t size) {
  struct statfs space {};
  return statfs(folder.c_str(), &space) == 0 && space.f_type == TMPFS_MAGIC &&
         uint64_t{space.f_bavail} * space.f_bsize >= 2 * uint64_t{size};
}

absl::Status Link(const std::string& target, const std::string& link) {
  return symlink(target.c_str(), link.c_str()) == 0 ? absl::OkStatus()
                                                    : ErrnoError("cannot make ", link);
}

}  // namespace

bool IsWithinFileSizeLimit(uint64_t size) {
  rlimit limit{};
  return getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur >= size;
}

absl::StatusOr<Segment> Segment::Create(size_t size) {
  const int id = shmget(IPC_PRIVATE, size, 0600);
  void* address = id < 0 ? MAP_FAILED : shmat(id, nullptr, 0);
  if (address == MAP_FAILED) return ErrnoError("cannot make System V shared memory");
  // Linux still lets processes attach the segment after this.
  shmctl(id, IPC_RMID, nullptr);
  return Segment{id, Mapping(static_cast<char*>(address), {size})};
}

absl::StatusOr<SharedChannel> SharedChannel::Create(const std::string& path, size_t size, Use use) {
  if (!IsWithinFileSizeLimit(size)) {
    ASSIGN_OR_RETURN(Segment segment, Segment::Create(size));
    RETURN_IF_ERROR(Link(absl::StrCat(segment.id), path));
    return SharedChannel{.memory = std::move(segment.memory)};
  }
  SharedChannel channel;
  // A process that has given up root cannot open a memfd through /proc.
  if (use == kSparse ||
      (geteuid() == 0 && FitsInMemoryFolder(path.substr(0, path.rfind('/')), size))) {
    ASSIGN_OR_RETURN(channel.file, OpenFile(path, O_RDWR | O_CREAT | O_EXCL));
    fchmod(channel.file.get(), 0666);  // The session folder decides who gets this far.
  } else {
    channel.file = UniqueFd(memfd_create("v4l2-tape", MFD_CLOEXEC));
    if (!channel.file) return ErrnoError("cannot make the shared memory");
    const std::string target = absl::StrCat("/proc/", getpid(), "/fd/", channel.file.get());
    RETURN_IF_ERROR(Link(target, path));
    if (access(path.c_str(), W_OK) != 0) return ErrnoError("cannot share memory through ", target);
  }
  if (ftruncate(channel.file.get(), static_cast<off_t>(size)) != 0)
    return ErrnoError("cannot make the shared memory");
  ASSIGN_OR_RETURN(channel.memory, MapFile(channel.file.get(), size, PROT_READ | PROT_WRITE));
  return channel;
}

}  // namespace v4l2tape
