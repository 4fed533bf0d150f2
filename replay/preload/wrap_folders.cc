// The wrappers that list folders. A folder such as /dev lists its recorded entries, and then those
// of its real entries that are neither covered nor hidden.

#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "replay/preload/overlay.h"
#include "tracer/preload/libc.h"

namespace v4l2tape::preload {
namespace {

struct MergedFolder {
  std::atomic<DIR*> program;  // The stream that the program holds.
  DIR* recorded;
  bool has_real;
  char path[PATH_MAX / 4];
};

MergedFolder folders[128];
std::atomic<int> folder_count;

MergedFolder* Find(DIR* stream) {
  if (folder_count == 0 || stream == nullptr) return nullptr;
  for (MergedFolder& folder : folders) {
    if (folder.program == stream) return &folder;
  }
  return nullptr;
}

DIR* Merge(DIR* stream, const Lookup& lookup) {
  if (stream == nullptr || lookup.kind() == Lookup::kReal) return stream;
  const KeepErrno keep;
  for (MergedFolder& folder : folders) {
    DIR* vacant = nullptr;
    if (!folder.program.compare_exchange_strong(vacant, stream)) continue;
    folder.recorded = LIBC(opendir)(lookup.recorded());
    folder.has_real = lookup.kind() == Lookup::kShared;
    snprintf(folder.path, sizeof folder.path, "%s", lookup.apparent());
    ++folder_count;
    break;
  }
  return stream;
}

template <typename Entry>
Entry* ReadFolder(DIR* stream, Entry* (*real)(DIR*)) {
  const MergedFolder* folder = Find(stream);
  if (folder == nullptr || folder->recorded == nullptr) return real(stream);
  const auto recorded_mode = [&](const Entry& entry) -> mode_t {
    const KeepErrno keep;
    struct stat64 status;
    const int result =
        LIBC(fstatat64)(dirfd(folder->recorded), entry.d_name, &status, AT_SYMLINK_NOFOLLOW);
    return result == 0 ? status.st_mode : 0;
  };
  if (Entry* entry = real(folder->recorded)) {
    const mode_t mode = recorded_mode(*entry);
    if (S_ISREG(mode) && (mode & S_ISVTX) != 0) entry->d_type = DT_CHR;
    return entry;
  }
  while (Entry* entry = folder->has_real ? real(stream) : nullptr) {
    char path[PATH_MAX / 2];
    snprintf(path, sizeof path, "%s/%s", folder->path, entry->d_name);
    if (recorded_mode(*entry) == 0 && !IsHidden(path)) return entry;
  }
  return nullptr;
}

// libc's scandir and glob list folders with inner functions that no wrapper sees.
template <typename Entry>
int ScanFolder(const char* path, Entry*** out, int (*keep)(const Entry*),
               int (*compare)(const Entry**, const Entry**), Entry* (*read)(DIR*)) {
  DIR* stream = opendir(path);
  if (stream == nullptr) return -1;
  Entry** entries = nullptr;
  int count = 0;
  while (const Entry* entry = read(stream)) {
    if (keep != nullptr && keep(entry) == 0) continue;
    void* grown = reallocarray(entries, count + 1, sizeof(void*));
    void* copy = malloc(sizeof(Entry));
    if (grown == nullptr || copy == nullptr) abort();
    CopyUnchecked(copy, entry, offsetof(Entry, d_name) + strlen(entry->d_name) + 1);
    entries = static_cast<Entry**>(grown);
    entries[count++] = static_cast<Entry*>(copy);
  }
  closedir(stream);
  if (compare != nullptr && count > 0) {
    qsort(entries, count, sizeof(void*), reinterpret_cast<comparison_fn_t>(compare));
  }
  *out = entries;
  return count;
}

}  // namespace

WRAP(DIR*, opendir, (const char* path)) {
  const Lookup lookup(AT_FDCWD, path, true);
  return Merge(NEXT(opendir)(lookup.actual()), lookup);
}

WRAP(DIR*, fdopendir, (int fd)) { return Merge(NEXT(fdopendir)(fd), Lookup(fd, ".", true)); }

WRAP(void, rewinddir, (DIR * stream)) {
  const MergedFolder* folder = Find(stream);
  if (folder != nullptr && folder->recorded != nullptr) NEXT(rewinddir)(folder->recorded);
  NEXT(rewinddir)(stream);
}

WRAP(int, closedir, (DIR * stream)) {
  if (MergedFolder* folder = Find(stream)) {
    if (folder->recorded != nullptr) NEXT(closedir)(folder->recorded);
    --folder_count;
    folder->program = nullptr;
  }
  return NEXT(closedir)(stream);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_LISTING(suffix)                                                                      \
  WRAP(dirent##suffix*, readdir##suffix, (DIR * stream)) {                                        \
    return ReadFolder(stream, NEXT(readdir##suffix));                                             \
  }                                                                                               \
  WRAP(int, scandir##suffix,                                                                      \
       (const char* path, dirent##suffix*** out, int (*keep)(const dirent##suffix*),              \
        int (*compare)(const dirent##suffix**, const dirent##suffix**))) {                        \
    return ScanFolder(path, out, keep, compare, Wrapreaddir##suffix);                             \
  }                                                                                               \
  WRAP(int, glob##suffix,                                                                         \
       (const char* pattern, int flags, int (*on_error)(const char*, int),                        \
        glob##suffix##_t* out)) {                                                                 \
    if (out != nullptr && (flags & GLOB_ALTDIRFUNC) == 0) {                                       \
      out->gl_opendir = [](const char* path) -> void* { return Wrapopendir(path); };              \
      out->gl_readdir = [](void* stream) { return Wrapreaddir##suffix(static_cast<DIR*>(stream)); }; \
      out->gl_closedir = [](void* stream) { Wrapclosedir(static_cast<DIR*>(stream)); };           \
      out->gl_stat = stat##suffix;                                                                \
      out->gl_lstat = lstat##suffix;                                                              \
    }                                                                                             \
    return NEXT(glob##suffix)(pattern, flags | GLOB_ALTDIRFUNC, on_error, out);                   \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_LISTING()
WRAP_LISTING(64)

}  // namespace v4l2tape::preload
