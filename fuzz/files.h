// Helpers for writing the fuzzers' output files, which must survive a crash of the machine.

#ifndef V4L2_TAPE_FUZZ_FILES_H_
#define V4L2_TAPE_FUZZ_FILES_H_

#include <sys/file.h>

#include <string>
#include <string_view>

#include "base/file.h"

namespace v4l2tape::fuzz {

// Replaces the file atomically, and syncs its contents to disk.
absl::Status SaveFile(const std::string& path, std::string_view bytes);
absl::Status AppendToFile(const std::string& path, std::string_view bytes);

// Holds an exclusive lock on an open file while it exists.
class FileLock {
 public:
  FileLock(int fd, bool wait) : fd_(fd), held_(flock(fd, LOCK_EX | (wait ? 0 : LOCK_NB)) == 0) {}
  FileLock(const FileLock&) = delete;
  ~FileLock() { flock(fd_, LOCK_UN); }

  bool held() const { return held_; }

 private:
  int fd_;
  bool held_;
};

// Converts the title of a finding into a safe folder name.
std::string Slug(const std::string& title);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_FILES_H_
