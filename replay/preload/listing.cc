#include "replay/preload/listing.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cstring>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/libc.h"

namespace v4l2tape::preload {
namespace {

// Returns the size of the entries that are left.
size_t DropHidden(const Listing& listing, char* entries, size_t size) {
  size_t kept = 0;
  for (size_t at = 0; at < size;) {
    const auto* entry = reinterpret_cast<dirent64*>(entries + at);
    const size_t length = entry->d_reclen;
    if (listing.Shows(entry->d_name)) {
      memmove(entries + kept, entry, length);
      kept += length;
    }
    at += length;
  }
  return kept;
}

}  // namespace

bool Listing::NextRecorded(uint32_t* position, dirent64* entry) const {
  const KeepErrno keep;
  Scratch scratch;
  struct stat64 status {};
  if (scratch.bytes() == nullptr || KernelStat(AT_FDCWD, folder_.recorded(), &status, 0) != 0)
    return false;
  const long fd = Syscall(SYS_openat, AT_FDCWD, InSession("listings/", status.st_ino).c_str(),
                          O_RDONLY | O_CLOEXEC);
  if (fd < 0) return false;
  size_t length = 0;
  for (bool exists = false; !exists;) {
    *entry = {};
    Syscall(SYS_lseek, fd, *position, SEEK_SET);
    Syscall(SYS_read, fd, entry->d_name, sizeof entry->d_name - 1);
    length = strlen(entry->d_name);
    if (length == 0) break;
    *position += length + 1;
    Text path(scratch.bytes(), Scratch::kSize);
    path << folder_.recorded() << "/" << entry->d_name;
    exists = KernelStat(AT_FDCWD, path.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0;
  }
  Syscall(SYS_close, fd);
  if (length == 0) return false;
  const bool node = S_ISREG(status.st_mode) && (status.st_mode & S_ISVTX) != 0;
  entry->d_type = node ? static_cast<mode_t>(DT_CHR) : IFTODT(status.st_mode);
  entry->d_ino = status.st_ino;
  entry->d_reclen = (offsetof(dirent64, d_name) + length + 8) / 8 * 8;
  return true;
}

bool Listing::Shows(const char* name) const {
  if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) return true;
  const KeepErrno keep;
  Scratch scratch;
  if (folder_.kind() != Lookup::kShared || scratch.bytes() == nullptr) return false;
  Text path(scratch.bytes(), Scratch::kSize);
  path << folder_.recorded() << "/" << name;
  const char* apparent = WithoutRoot(path.c_str());
  struct stat64 status;
  // A search of /dev must not find the files of this or another session.
  return !IsHidden(apparent) && !std::string_view(apparent).starts_with("/dev/shm/v4l2-tape.") &&
         KernelStat(AT_FDCWD, path.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0;
}

int64_t NoteSeek(int fd, int whence, int64_t result) {
  if (result == 0 && whence == SEEK_SET) SetListingPosition(fd, 0);
  return result;
}

long ReadEntries(int fd, char* out, size_t room) {
  const Lookup folder(fd, ".", true);
  if (folder.kind() == Lookup::kReal || !IsWritable(AddressOf(out), room))
    return Syscall(SYS_getdents64, fd, out, room);
  const Listing listing(folder);
  size_t size = 0;
  dirent64 entry;
  for (uint32_t position = ListingPositionOf(fd); listing.NextRecorded(&position, &entry);) {
    if (entry.d_reclen > room - size) return size > 0 ? static_cast<long>(size) : Fail(EINVAL);
    CopyUnchecked(out + size, &entry, entry.d_reclen);
    size += entry.d_reclen;
    SetListingPosition(fd, position);
  }
  while (size == 0) {
    const long read = Syscall(SYS_getdents64, fd, out, room);
    if (read <= 0) return read;
    size = DropHidden(listing, out, read);
  }
  return static_cast<long>(size);
}

}  // namespace v4l2tape::preload
