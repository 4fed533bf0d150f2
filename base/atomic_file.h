// A file that is written under another name while an older one has its own, so that a run which
// fails leaves the older one as it was.
//
//   const AtomicFile new_file(path);
//   RETURN_IF_ERROR(WriteTo(new_file.path()));
//   RETURN_IF_ERROR(new_file.Commit());

#ifndef V4L2_TAPE_BASE_ATOMIC_FILE_H_
#define V4L2_TAPE_BASE_ATOMIC_FILE_H_

#include <functional>
#include <string>

#include "base/status.h"

namespace v4l2tape {

class AtomicFile {
 public:
  // A new or empty file, a device and a pipe are written in place. A link is followed.
  explicit AtomicFile(const std::string& target);

  const std::string& path() const { return path_; }
  bool replaces() const { return path_ != target_; }

  // Makes the draft durable, and gives it the target's name.
  absl::Status Commit() const;

  // Removes the file, unless it was there before.
  void Discard() const;

 private:
  std::string target_;
  std::string path_;
  bool existed_ = false;
};

// Has `write` make a draft, which is committed if it succeeds and discarded if not.
absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_ATOMIC_FILE_H_
