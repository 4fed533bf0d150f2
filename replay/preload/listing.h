// The entries of a folder that has recorded files. A folder such as /dev lists its recorded entries
// first, in their recorded order, and then the real entries that are not hidden and have no
// recorded entry of the same name.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_LISTING_H_
#define V4L2_TAPE_REPLAY_PRELOAD_LISTING_H_

#include <dirent.h>

#include <cstdint>

#include "replay/preload/overlay.h"

namespace v4l2tape::preload {

class Listing {
 public:
  // `folder` must outlive this object, and must not be kReal.
  explicit Listing(const Lookup& folder) : folder_(folder) {}

  // Fills in the recorded entry at `position`, which starts at 0, and advances it. Returns false
  // after the last one.
  bool NextRecorded(uint32_t* position, dirent64* entry) const;

  // Whether to show an entry that the kernel has listed.
  bool Shows(const char* name) const;

 private:
  const Lookup& folder_;
};

// Call it with the result of an lseek, which it returns. A seek to the start restarts ReadEntries.
int64_t NoteSeek(int fd, int whence, int64_t result);

// getdents64.
long ReadEntries(int fd, char* out, size_t room);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_LISTING_H_
