// Wrappers for the libc functions that list folders. See listing.h.

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <cstdlib>
#include <cstring>
#include <new>

#include "intercept/preload/libc.h"
#include "replay/preload/listing.h"

namespace v4l2tape::preload {
namespace {

// A stream that the program has opened on a folder with recorded files.
struct MergedFolder {
  explicit MergedFolder(const char* path) : lookup(AT_FDCWD, path, true) {}

  const Lookup lookup;
  uint32_t position = 0;
  dirent64 recorded;
  dirent narrow;  // The same entry, for readdir.
};

struct OpenFolder {
  std::atomic<DIR*> stream;
  MergedFolder* folder;
};
constinit OpenFolder streams[1024] = {};
std::atomic<int> stream_count;

OpenFolder* Find(DIR* stream) {
  if (stream_count == 0 || stream == nullptr) return nullptr;
  for (OpenFolder& each : streams) {
    if (each.stream == stream) return &each;
  }
  return nullptr;
}

DIR* Merge(DIR* stream, const Lookup& lookup) {
  if (stream == nullptr || lookup.kind() == Lookup::kReal) return stream;
  for (OpenFolder& each : streams) {
    DIR* vacant = nullptr;
    if (!each.stream.compare_exchange_strong(vacant, stream)) continue;
    void* memory = malloc(sizeof(MergedFolder));
    if (memory == nullptr) abort();
    each.folder = new (memory) MergedFolder(lookup.apparent());
    ++stream_count;
    return stream;
  }
  LIBC(closedir)(stream);
  errno = ENOMEM;
  return nullptr;
}

dirent64* AsEntry(MergedFolder& folder, dirent64* /*type*/) { return &folder.recorded; }

#ifdef __GLIBC__
dirent* AsEntry(MergedFolder& folder, dirent* /*type*/) {
  folder.narrow = {.d_ino = static_cast<ino_t>(folder.recorded.d_ino),
                   .d_reclen = sizeof(dirent),
                   .d_type = folder.recorded.d_type};
  CopyUnchecked(folder.narrow.d_name, folder.recorded.d_name, sizeof folder.narrow.d_name);
  return &folder.narrow;
}
#endif

template <typename Entry>
Entry* ReadFolder(DIR* stream, Entry* (*real)(DIR*)) {
  const OpenFolder* open = Find(stream);
  if (open == nullptr) return real(stream);
  MergedFolder& folder = *open->folder;
  const Listing listing(folder.lookup);
  if (folder.position != UINT32_MAX && listing.NextRecorded(&folder.position, &folder.recorded))
    return AsEntry(folder, static_cast<Entry*>(nullptr));
  folder.position = UINT32_MAX;
  Entry* entry = real(stream);
  while (entry != nullptr && !listing.Shows(entry->d_name)) entry = real(stream);
  return entry;
}

template <typename Entry>
void CopyEntry(void* to, const Entry* entry) {
  CopyUnchecked(to, entry, offsetof(Entry, d_name) + strlen(entry->d_name) + 1);
}

template <typename Entry>
int ReadInto(DIR* stream, Entry* room, Entry** out, Entry* (*read)(DIR*)) {
  const KeepErrno keep;
  errno = 0;
  const Entry* entry = read(stream);
  if (entry != nullptr) CopyEntry(room, entry);
  *out = entry != nullptr ? room : nullptr;
  return entry != nullptr ? 0 : errno;
}

// Reimplements scandirat. libc's own calls internal functions that LD_PRELOAD
// cannot replace, so it would miss the recorded files.
template <typename Entry>
int ScanFolder(int directory, const char* path, Entry*** out, int (*keep)(const Entry*),
               int (*compare)(const Entry**, const Entry**), Entry* (*read)(DIR*)) {
  const int fd = openat(directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  DIR* stream = fd < 0 ? nullptr : fdopendir(fd);
  if (stream == nullptr) return -1;
  Entry** entries = nullptr;
  int count = 0;
  while (const Entry* entry = read(stream)) {
    if (keep != nullptr && keep(entry) == 0) continue;
    void* grown = realloc(static_cast<void*>(entries), (count + 1) * sizeof(void*));
    void* copy = malloc(sizeof(Entry));
    if (grown == nullptr || copy == nullptr) abort();
    CopyEntry(copy, entry);
    entries = static_cast<Entry**>(grown);
    entries[count++] = static_cast<Entry*>(copy);
  }
  closedir(stream);
  if (compare != nullptr && count > 0) {
    qsort(static_cast<void*>(entries), count, sizeof(void*),
          reinterpret_cast<int (*)(const void*, const void*)>(compare));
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
  if (const OpenFolder* open = Find(stream)) open->folder->position = 0;
  NEXT(rewinddir)(stream);
}

// A position among the recorded entries is given as a negative number, below -1.
WRAP(long, telldir, (DIR * stream)) {
  const OpenFolder* open = Find(stream);
  if (open == nullptr || open->folder->position == UINT32_MAX) return NEXT(telldir)(stream);
  return -2 - static_cast<long>(open->folder->position);
}

WRAP(void, seekdir, (DIR * stream, long place)) {
  const OpenFolder* open = Find(stream);
  if (open != nullptr) open->folder->position = place < -1 ? -2 - place : UINT32_MAX;
  open != nullptr&& place < -1 ? NEXT(rewinddir)(stream) : NEXT(seekdir)(stream, place);
}

WRAP(int, closedir, (DIR * stream)) {
  if (OpenFolder* open = Find(stream)) {
    open->folder->~MergedFolder();
    free(open->folder);
    --stream_count;
    open->stream = nullptr;
  }
  return NEXT(closedir)(stream);
}

WRAP(off_t, lseek, (int fd, off_t offset, int whence)) {
  return NoteSeek(fd, whence, NEXT(lseek)(fd, offset, whence));
}

#ifdef __GLIBC__
WRAP(int64_t, lseek64, (int fd, int64_t offset, int whence)) {
  return NoteSeek(fd, whence, NEXT(lseek64)(fd, offset, whence));
}
#endif

WRAP(ssize_t, getdents64, (int fd, char* out, size_t room)) { return ReadEntries(fd, out, room); }

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_LISTING(suffix)                                                                       \
  WRAP(dirent##suffix*, readdir##suffix, (DIR * stream)) {                                         \
    return ReadFolder(stream, NEXT(readdir##suffix));                                              \
  }                                                                                                \
  WRAP(int, readdir##suffix##_r, (DIR * stream, dirent##suffix * room, dirent##suffix * *out)) {   \
    return ReadInto(stream, room, out, Wrapreaddir##suffix);                                       \
  }                                                                                                \
  WRAP(                                                                                            \
      int, scandirat##suffix,                                                                      \
      (int directory, const char* path, dirent##suffix*** out, int (*keep)(const dirent##suffix*), \
       int (*compare)(const dirent##suffix**, const dirent##suffix**))) {                          \
    return ScanFolder(directory, path, out, keep, compare, Wrapreaddir##suffix);                   \
  }                                                                                                \
  WRAP(int, scandir##suffix,                                                                       \
       (const char* path, dirent##suffix*** out, int (*keep)(const dirent##suffix*),               \
        int (*compare)(const dirent##suffix**, const dirent##suffix**))) {                         \
    return Wrapscandirat##suffix(AT_FDCWD, path, out, keep, compare);                              \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_LISTING()
#ifdef __GLIBC__
WRAP_LISTING(64)
#endif

}  // namespace v4l2tape::preload
