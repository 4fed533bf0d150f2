// Lays the recorded files over the real ones, and hides the real V4L2 nodes.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
#define V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_

#include <linux/limits.h>

#include <cstddef>

namespace v4l2tape::preload {

// Where one of the program's paths leads.
//
// Links among the recorded files are followed here and never by the kernel, and a path that has
// gone through one stays among the recorded files. So a trace cannot lead a program elsewhere.
class Lookup {
 public:
  enum Kind {
    kReal,
    kRecorded,  // Perhaps to nothing: a hidden path leads to a recorded file that does not exist.
    kNode,
    kShared,  // A folder that exists on both sides. `actual` is the real one.
  };

  // `follow` says whether a link in the last place is followed. Leaves errno alone.
  Lookup(int directory, const char* path, bool follow);

  Kind kind() const { return kind_; }

  // What to pass to the kernel, with the same `directory`.
  const char* actual() const { return actual_; }

  // Unless kReal: the absolute path as the program knows it, and where it lies in the session.
  const char* apparent() const { return buffer_ + root_size_; }
  const char* recorded() const { return buffer_; }

 private:
  void Walk(char* rest, bool follow, bool began_inside);
  void LeadNowhere();

  Kind kind_ = kReal;
  const char* actual_;
  size_t root_size_ = 0;
  char buffer_[PATH_MAX];
};

// True for most paths that a Lookup would leave as they are. It is quicker.
bool NeedsNoLookup(const char* path);

// True for a real path that belongs to V4L2, such as /dev/video0 or /sys/bus/media.
bool IsHidden(const char* path);

// If `path` lies among the recorded files, the path as the program knows it. Otherwise null.
const char* WithoutRoot(const char* path);

// If `link` is a name such as /dev/fd/5 for a stand-in descriptor, puts the path of its node in
// `node`, which has PATH_MAX bytes and may be `link` itself.
bool NodeBehind(const char* link, char* node);

// The file under handles/ for a stand-in descriptor.
struct HandleFile {
  explicit HandleFile(unsigned handle);
  char path[PATH_MAX / 2];
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_OVERLAY_H_
