// Path resolution for the replay preload. It overlays the recorded /dev, /sys and udev files on the
// real file system, and hides the real V4L2 nodes.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
#define V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_

#include <linux/limits.h>

#include <cstddef>

namespace v4l2tape::preload {

// Resolves one path that the program passed to libc.
//
// This class, never the kernel, follows the symbolic links among the recorded files, and a path
// that has passed through one resolves only within the recorded tree. So the links in a trace
// cannot redirect a program to other files on the host.
class Lookup {
 public:
  enum Kind {
    // A file of the host, outside the recorded tree.
    kReal,
    // A recorded file. It may not exist: a hidden path resolves to a missing recorded file.
    kRecorded,
    // A recorded device node.
    kNode,
    kShared,  // A folder that is both recorded and real. `actual` is the real one.
  };

  // `directory` and `path` are as for openat. `follow` says whether to follow a symbolic link in
  // the last component. Preserves errno.
  Lookup(int directory, const char* path, bool follow);

  Kind kind() const { return kind_; }

  // The path to pass to the kernel, together with the same `directory`.
  const char* actual() const { return actual_; }

  // The absolute path as the program sees it, and the corresponding path in the session folder.
  // Neither is valid for kReal.
  const char* apparent() const { return buffer_ + root_size_; }
  const char* recorded() const { return buffer_; }

 private:
  void Walk(char* rest, bool follow, bool began_inside);
  void ResolveToMissing();

  Kind kind_ = kReal;
  const char* actual_;
  size_t root_size_ = 0;
  char buffer_[PATH_MAX];
};

// A quick test that is true for most of the paths that Lookup would leave unchanged.
bool NeedsNoLookup(const char* path);

// True for a real path that belongs to V4L2, such as /dev/video0 or /sys/bus/media.
bool IsHidden(const char* path);

// If `path` is inside the session folder's root/, returns the part after that prefix, which is the
// path as the program sees it. Otherwise returns null.
const char* WithoutRoot(const char* path);

// If `link` is a path such as /dev/fd/5 that refers to a node socket (the descriptor that a program
// gets for a node), writes the node's path to `node` and returns true. `node` has PATH_MAX bytes,
// and may be the same buffer as `link`.
bool NodeBehind(const char* link, char* node);

// The path of handles/N in the session folder, for the node socket with this handle.
struct HandleFile {
  explicit HandleFile(unsigned handle);
  char path[PATH_MAX / 2];
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
