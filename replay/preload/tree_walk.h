// The fts functions, written on top of the wrapped opendir and stat. libc's own call internal
// functions that LD_PRELOAD cannot replace, so they would miss the recorded files.
//
// The walk never changes the working directory, so fts_accpath is always the whole path.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_TREE_WALK_H_
#define V4L2_TAPE_REPLAY_PRELOAD_TREE_WALK_H_

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>

#include "intercept/preload/libc.h"
#include "intercept/preload/text.h"
#include "replay/preload/fts_types.h"

namespace v4l2tape::preload {

// Marks our handles among libc's, in fts_options.
inline constexpr int kOwnTreeWalk = 1 << 30;

// `Handle` and `Entry` are FTS and FTSENT of one width, and `Stat` is what fts_statp points to.
template <typename Handle, typename Entry, typename Stat>
class TreeWalk : public Handle {
 public:
  using StatAt = int (*)(int, const char*, Stat*, int);
  using Compare = int (*)(const Entry**, const Entry**);

  static TreeWalk* Open(char* const* roots, int options, Compare compare, StatAt stat_at) {
    auto* walk = new (Allocate(sizeof(TreeWalk))) TreeWalk{};
    walk->fts_options = options | FTS_NOCHDIR | kOwnTreeWalk;
    walk->compare_ = compare;
    walk->stat_at_ = stat_at;
    walk->fts_cur = static_cast<Entry*>(Allocate(sizeof(Entry)));
    walk->fts_cur->fts_level = FTS_ROOTPARENTLEVEL;
    walk->fts_cur->fts_info = FTS_INIT;
    for (Entry** end = &walk->fts_child; *roots != nullptr; end = &(*end)->fts_link)
      *end = walk->NewEntry(walk->fts_cur, *roots++);
    walk->Sort();
    return walk;
  }

  Entry* Read() {
    Entry* const entry = this->fts_cur;
    if (entry->fts_info == FTS_INIT) return Descend();
    if (entry->fts_level == FTS_ROOTPARENTLEVEL) return MoveTo(entry);
    const int instruction = std::exchange(entry->fts_instr, FTS_NOINSTR);
    const bool link = entry->fts_info == FTS_SL || entry->fts_info == FTS_SLNONE;
    if (instruction == FTS_AGAIN || (instruction == FTS_FOLLOW && link)) {
      Examine(entry, instruction == FTS_FOLLOW);
      return entry;
    }
    if (entry->fts_info != FTS_D) {
      Entry* next = entry->fts_link != nullptr ? entry->fts_link : entry->fts_parent;
      if (entry->fts_link == nullptr) next->fts_info = FTS_DP;
      free(entry);
      return MoveTo(next);
    }
    const bool elsewhere =
        Has(FTS_XDEV) && entry->fts_level > 0 && entry->fts_dev != entry->fts_parent->fts_dev;
    if (instruction != FTS_SKIP && !elsewhere && (this->fts_child != nullptr || Children()))
      return Descend();
    FreeList(std::exchange(this->fts_child, nullptr));
    if (entry->fts_info == FTS_D) entry->fts_info = FTS_DP;
    return entry;
  }

  Entry* Children() {
    Entry* const parent = this->fts_cur;
    errno = 0;
    if (parent->fts_info != FTS_D) return parent->fts_info == FTS_INIT ? this->fts_child : nullptr;
    FreeList(std::exchange(this->fts_child, nullptr));
    DIR* const folder = opendir(parent->fts_path);
    if (folder == nullptr) {
      parent->fts_info = FTS_DNR;
      parent->fts_errno = errno;
      return nullptr;
    }
    Entry** end = &this->fts_child;
    while (const dirent64* found = readdir64(folder)) {
      if (IsDot(found->d_name) && !Has(FTS_SEEDOT)) continue;
      *end = NewEntry(parent, found->d_name);
      end = &(*end)->fts_link;
    }
    closedir(folder);
    Sort();
    errno = 0;
    return this->fts_child;
  }

  int Close() {
    FreeList(this->fts_child);
    for (Entry* entry = this->fts_cur; entry != nullptr;)
      FreeList(std::exchange(entry, entry->fts_parent));
    free(this);
    return 0;
  }

  static Stat* StatOf(const Entry* entry) { return reinterpret_cast<Stat*>(entry->fts_statp); }

 private:
  static void* Allocate(size_t size) {
    void* memory = calloc(1, size);
    if (memory == nullptr) abort();
    return memory;
  }

  static void FreeList(Entry* entry) {
    while (entry != nullptr) free(std::exchange(entry, entry->fts_link));
  }

  static bool IsDot(const char* name) { return strcmp(name, ".") == 0 || strcmp(name, "..") == 0; }

  bool Has(int option) const { return (this->fts_options & option) != 0; }

  // One block holds the entry with its name, its path, and its status.
  Entry* NewEntry(Entry* parent, const char* name) {
    const size_t path_room = parent->fts_pathlen + strlen(name) + 2;
    const size_t status_at = (sizeof(Entry) + strlen(name) + path_room + 15) / 16 * 16;
    auto* block = static_cast<char*>(Allocate(status_at + sizeof(Stat)));
    auto* entry = reinterpret_cast<Entry*>(block);
    Text path(block + sizeof(Entry) + strlen(name), path_room);
    if (parent->fts_level != FTS_ROOTPARENTLEVEL)
      path << parent->fts_path << (std::string_view(parent->fts_path).ends_with('/') ? "" : "/");
    path << name;
    const char* slash = strrchr(name, '/');
    if (slash != nullptr && name[1] != '\0') name = slash + 1;
    entry->fts_namelen = (Text(block + offsetof(Entry, fts_name), strlen(name) + 1) << name).size();
    entry->fts_path = entry->fts_accpath = path.c_str();
    entry->fts_pathlen = path.size();
    entry->fts_parent = parent;
    entry->fts_level = parent->fts_level + 1;
    entry->fts_instr = FTS_NOINSTR;
    entry->fts_statp = reinterpret_cast<decltype(entry->fts_statp)>(block + status_at);
    Examine(entry, entry->fts_level == 0 && Has(FTS_COMFOLLOW));
    return entry;
  }

  void Examine(Entry* entry, bool follow) const {
    follow |= Has(FTS_LOGICAL);
    Stat* const status = StatOf(entry);
    if (stat_at_(AT_FDCWD, entry->fts_path, status, follow ? 0 : AT_SYMLINK_NOFOLLOW) != 0) {
      entry->fts_errno = errno;
      const bool dangling =
          follow && stat_at_(AT_FDCWD, entry->fts_path, status, AT_SYMLINK_NOFOLLOW) == 0;
      entry->fts_info = dangling ? FTS_SLNONE : FTS_NS;
      return;
    }
    entry->fts_dev = status->st_dev;
    entry->fts_ino = status->st_ino;
    entry->fts_nlink = status->st_nlink;
    entry->fts_info = S_ISDIR(status->st_mode)   ? FTS_D
                      : S_ISLNK(status->st_mode) ? FTS_SL
                      : S_ISREG(status->st_mode) ? FTS_F
                                                 : FTS_DEFAULT;
    if (entry->fts_info == FTS_D && entry->fts_level > 0 && IsDot(entry->fts_name))
      entry->fts_info = FTS_DOT;
    for (Entry* above = entry->fts_parent; entry->fts_info == FTS_D && above->fts_level >= 0;
         above = above->fts_parent) {
      if (above->fts_dev != entry->fts_dev || above->fts_ino != entry->fts_ino) continue;
      entry->fts_cycle = above;
      entry->fts_info = FTS_DC;
    }
  }

  // An insertion sort of the list of children.
  void Sort() {
    if (compare_ == nullptr) return;
    for (Entry* rest = std::exchange(this->fts_child, nullptr); rest != nullptr;) {
      Entry* entry = std::exchange(rest, rest->fts_link);
      Entry** place = &this->fts_child;
      while (*place != nullptr &&
             compare_(const_cast<const Entry**>(place), const_cast<const Entry**>(&entry)) <= 0) {
        place = &(*place)->fts_link;
      }
      entry->fts_link = std::exchange(*place, entry);
    }
  }

  Entry* Descend() {
    Entry* first = std::exchange(this->fts_child, nullptr);
    return MoveTo(first != nullptr ? first : this->fts_cur);
  }

  Entry* MoveTo(Entry* entry) {
    this->fts_cur = entry;
    errno = 0;
    return entry->fts_level == FTS_ROOTPARENTLEVEL ? nullptr : entry;
  }

  Compare compare_;
  StatAt stat_at_;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_TREE_WALK_H_
