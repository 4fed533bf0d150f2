// Wrappers for the libc functions that list folders. A folder such as /dev lists its recorded
// entries first, and then the real entries that are not hidden and have no recorded entry of the
// same name.

#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

#include "intercept/preload/libc.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload {
namespace {

struct MergedFolder {
  std::atomic<DIR*> program;  // The stream that the program holds.
  char* names;  // The recorded entries, each NUL-terminated, and then an empty string.
  const char* next;
  bool has_real;
  char path[PATH_MAX / 4];
  alignas(dirent64) char entry[sizeof(dirent64)];
};

constinit MergedFolder folders[128] = {};
std::atomic<int> folder_count;

MergedFolder* Find(DIR* stream) {
  if (folder_count == 0 || stream == nullptr) return nullptr;
  for (MergedFolder& folder : folders) {
    if (folder.program == stream) return &folder;
  }
  return nullptr;
}

// Reads the folder's file under listings/. The caller frees the result.
char* ReadListing(const char* recorded_folder) {
  struct stat64 status {};
  LIBC(fstatat64)(AT_FDCWD, recorded_folder, &status, 0);
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/listings/%llu", SessionFolder(),
           static_cast<unsigned long long>(status.st_ino));
  const auto fd = static_cast<int>(Syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC));
  const size_t size = LIBC(fstat64)(fd, &status) == 0 ? status.st_size : 0;
  auto* names = static_cast<char*>(calloc(size + 2, 1));
  if (names == nullptr) abort();
  Syscall(SYS_read, fd, names, size);
  Syscall(SYS_close, fd);
  return names;
}

DIR* Merge(DIR* stream, const Lookup& lookup) {
  if (stream == nullptr || lookup.kind() == Lookup::kReal) return stream;
  const KeepErrno keep;
  for (MergedFolder& folder : folders) {
    DIR* vacant = nullptr;
    if (!folder.program.compare_exchange_strong(vacant, stream)) continue;
    folder.next = folder.names = ReadListing(lookup.recorded());
    folder.has_real = lookup.kind() == Lookup::kShared;
    snprintf(folder.path, sizeof folder.path, "%s", lookup.apparent());
    ++folder_count;
    break;
  }
  return stream;
}

bool StatRecorded(const MergedFolder& folder, const char* name, struct stat64* status) {
  const KeepErrno keep;
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/root%s/%s", SessionFolder(), folder.path, name);
  return LIBC(fstatat64)(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW) == 0;
}

template <typename Entry>
Entry* ReadFolder(DIR* stream, Entry* (*real)(DIR*)) {
  MergedFolder* folder = Find(stream);
  if (folder == nullptr) return real(stream);
  struct stat64 status {};
  if (*folder->next != '\0') {
    auto* entry = new (folder->entry) Entry{.d_reclen = sizeof(Entry)};
    folder->next += snprintf(entry->d_name, sizeof entry->d_name, "%s", folder->next) + 1;
    StatRecorded(*folder, entry->d_name, &status);
    const bool node = S_ISREG(status.st_mode) && (status.st_mode & S_ISVTX) != 0;
    entry->d_type = node ? static_cast<mode_t>(DT_CHR) : IFTODT(status.st_mode);
    entry->d_ino = status.st_ino;
    return entry;
  }
  while (Entry* entry = real(stream)) {
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0) return entry;
    char path[PATH_MAX / 2];
    snprintf(path, sizeof path, "%s/%s", folder->path, entry->d_name);
    if (folder->has_real && !IsHidden(path) && !StatRecorded(*folder, entry->d_name, &status)) {
      return entry;
    }
  }
  return nullptr;
}

// Reimplements scandir. libc's own scandir and glob call internal functions that LD_PRELOAD cannot
// replace, so they would miss the recorded files.
template <typename Entry>
int ScanFolder(const char* path, Entry*** out, int (*keep)(const Entry*),
               int (*compare)(const Entry**, const Entry**), Entry* (*read)(DIR*)) {
  DIR* stream = opendir(path);
  if (stream == nullptr) return -1;
  Entry** entries = nullptr;
  int count = 0;
  while (const Entry* entry = read(stream)) {
    if (keep != nullptr && keep(entry) == 0) continue;
    void* grown = reallocarray(static_cast<void*>(entries), count + 1, sizeof(void*));
    void* copy = malloc(sizeof(Entry));
    if (grown == nullptr || copy == nullptr) abort();
    CopyUnchecked(copy, entry, offsetof(Entry, d_name) + strlen(entry->d_name) + 1);
    entries = static_cast<Entry**>(grown);
    entries[count++] = static_cast<Entry*>(copy);
  }
  closedir(stream);
  if (compare != nullptr && count > 0) {
    qsort(static_cast<void*>(entries), count, sizeof(void*),
          reinterpret_cast<comparison_fn_t>(compare));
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
  if (MergedFolder* folder = Find(stream)) folder->next = folder->names;
  NEXT(rewinddir)(stream);
}

WRAP(int, closedir, (DIR * stream)) {
  if (MergedFolder* folder = Find(stream)) {
    free(folder->names);
    --folder_count;
    folder->program = nullptr;
  }
  return NEXT(closedir)(stream);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_LISTING(suffix)                                                            \
  WRAP(dirent##suffix*, readdir##suffix, (DIR * stream)) {                              \
    return ReadFolder(stream, NEXT(readdir##suffix));                                   \
  }                                                                                     \
  WRAP(int, scandir##suffix,                                                            \
       (const char* path, dirent##suffix*** out, int (*keep)(const dirent##suffix*),    \
        int (*compare)(const dirent##suffix**, const dirent##suffix**))) {              \
    return ScanFolder(path, out, keep, compare, Wrapreaddir##suffix);                   \
  }                                                                                     \
  WRAP(int, glob##suffix,                                                               \
       (const char* pattern, int flags, int (*on_error)(const char*, int),              \
        glob##suffix##_t* out)) {                                                       \
    if (out != nullptr && (flags & GLOB_ALTDIRFUNC) == 0) {                             \
      out->gl_opendir = [](const char* path) -> void* { return Wrapopendir(path); };    \
      out->gl_readdir = [](void* stream) {                                              \
        return Wrapreaddir##suffix(static_cast<DIR*>(stream));                          \
      };                                                                                \
      out->gl_closedir = [](void* stream) { Wrapclosedir(static_cast<DIR*>(stream)); }; \
      out->gl_stat = stat##suffix;                                                      \
      out->gl_lstat = lstat##suffix;                                                    \
    }                                                                                   \
    return NEXT(glob##suffix)(pattern, flags | GLOB_ALTDIRFUNC, on_error, out);         \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_LISTING()
WRAP_LISTING(64)

}  // namespace v4l2tape::preload
