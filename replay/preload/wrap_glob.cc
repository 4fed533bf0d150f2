// The wrappers of glob. libc's own lists folders through internal functions that LD_PRELOAD cannot
// replace, so it would miss the recorded files.

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <glob.h>
#include <linux/limits.h>
#include <sys/stat.h>

#include <cstdlib>
#include <cstring>

#include "intercept/preload/libc.h"
#include "replay/preload/overlay.h"

namespace v4l2tape::preload {

#ifdef __GLIBC__

// glibc's can be told which functions to use.
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define WRAP_GLOB(suffix)                                                                        \
  WRAP(int, glob##suffix,                                                                        \
       (const char* pattern, int flags, int (*on_error)(const char*, int),                       \
        glob##suffix##_t* out)) {                                                                \
    if (out != nullptr && (flags & GLOB_ALTDIRFUNC) == 0) {                                      \
      out->gl_opendir = [](const char* path) -> void* { return opendir(path); };                 \
      out->gl_readdir = [](void* stream) { return readdir##suffix(static_cast<DIR*>(stream)); }; \
      out->gl_closedir = [](void* stream) { closedir(static_cast<DIR*>(stream)); };              \
      out->gl_stat = stat##suffix;                                                               \
      out->gl_lstat = lstat##suffix;                                                             \
    }                                                                                            \
    return NEXT(glob##suffix)(pattern, flags | GLOB_ALTDIRFUNC, on_error, out);                  \
  }
// NOLINTEND(bugprone-macro-parentheses)

WRAP_GLOB()
WRAP_GLOB(64)

#else

namespace {

// Expands a pattern with the wrapped opendir and stat. musl's glob stores each match, so that its
// globfree can free them.
struct Expansion {
  // `path` ends in a slash or is empty, and `rest` is what remains of the pattern.
  void Match(Text& path, const char* rest) {
    if (*rest == '\0') return Add(path);
    const size_t size = strcspn(rest, "/");
    const std::string_view slashes(rest + size, strspn(rest + size, "/"));
    const Joined<NAME_MAX + 1> part(std::string_view(rest, size));
    const size_t folder_size = path.size();
    const auto descend = [&](const char* name) {
      if (error == 0 && (path << name << slashes).fits()) Match(path, slashes.end());
      path.Cut(folder_size);
    };
    if (strcspn(rest, "*?[\\") >= size) return descend(part.c_str());
    const char* name = folder_size == 0 ? "." : path.c_str();
    DIR* folder = opendir(name);
    if (folder == nullptr) {
      const bool is_absent = errno == ENOENT || errno == ENOTDIR;
      if (!is_absent &&
          ((on_error != nullptr && on_error(name, errno) != 0) || (flags & GLOB_ERR) != 0))
        error = GLOB_ABORTED;
      return;
    }
    const int options = ((flags & GLOB_NOESCAPE) != 0 ? FNM_NOESCAPE : 0) |
                        ((flags & GLOB_PERIOD) != 0 ? 0 : FNM_PERIOD);
    while (const dirent* entry = readdir(folder)) {
      if (fnmatch(part.c_str(), entry->d_name, options) == 0) descend(entry->d_name);
    }
    closedir(folder);
  }

  void Add(Text& path) {
    struct stat status;
    if (lstat(path.c_str(), &status) != 0) return;
    if ((flags & GLOB_MARK) != 0 && stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
        !std::string_view(path.c_str()).ends_with('/'))
      path << "/";
    Store(path.c_str());
  }

  void Store(const char* path) {
    const int options = (flags & (GLOB_DOOFFS | GLOB_APPEND)) | GLOB_NOCHECK | GLOB_NOESCAPE;
    error = LIBC(glob)(path, options, nullptr, out);
    flags |= GLOB_APPEND;
    ++count;
  }

  int flags;
  int (*on_error)(const char*, int);
  glob_t* out;
  int error = 0;
  size_t count = 0;
};

// Whether the folder in which the first wildcard is matched is the root, or has recorded files.
bool ReachesRecordedFiles(std::string_view pattern, Text& folder) {
  const size_t slash = pattern.rfind('/', pattern.find_first_of("*?["));
  folder << (slash == std::string_view::npos ? "." : std::string_view(pattern.data(), slash + 1));
  return slash == 0 || Lookup(AT_FDCWD, folder.c_str(), true).kind() != Lookup::kReal;
}

}  // namespace

WRAP(int, glob, (const char* pattern, int flags, int (*on_error)(const char*, int), glob_t* out)) {
  Scratch scratch;
  if (SessionFolder() == nullptr || scratch.bytes() == nullptr)
    return NEXT(glob)(pattern, flags, on_error, out);
  Text path(scratch.bytes(), PATH_MAX);
  if (!ReachesRecordedFiles(pattern, path)) return NEXT(glob)(pattern, flags, on_error, out);
  path.Cut(0);
  Expansion expansion{flags, on_error, out};
  expansion.Match(path, pattern);
  if (expansion.count == 0 && (flags & GLOB_NOCHECK) != 0) expansion.Store(pattern);
  if (expansion.count == 0) {
    // An empty pattern matches nothing, and leaves `out` as globfree expects it.
    NEXT(glob)("", flags, nullptr, out);
    return expansion.error != 0 ? expansion.error : GLOB_NOMATCH;
  }
  if ((flags & GLOB_NOSORT) == 0) {
    qsort(static_cast<void*>(out->gl_pathv + out->gl_offs + out->gl_pathc - expansion.count),
          expansion.count, sizeof(char*), [](const void* a, const void* b) {
            return strcmp(*static_cast<char* const*>(a), *static_cast<char* const*>(b));
          });
  }
  return expansion.error;
}

#endif  // __GLIBC__

}  // namespace v4l2tape::preload
