// Wrappers for fts, ftw and nftw. A walk that can reach a recorded file uses tree_walk.h, and any
// other is left to libc.

#include <ftw.h>
#include <sys/stat.h>

#include "replay/preload/overlay.h"
#include "replay/preload/stat_time64.h"
#include "replay/preload/tree_walk.h"

#if __TIMESIZE == 32
// NOLINTNEXTLINE(bugprone-reserved-identifier): this is libc's name.
extern "C" int __fstatat64_time64(int, const char*, v4l2tape::preload::StatTime64*, int);
#endif

namespace v4l2tape::preload {
namespace {

bool ReachesRecordedFiles(const char* root) {
  return SessionFolder() != nullptr &&
         (strcmp(root, "/") == 0 || Lookup(AT_FDCWD, root, true).kind() != Lookup::kReal);
}

// musl has no fts.
[[maybe_unused]] bool AnyReachesRecordedFiles(char* const* roots) {
  while (*roots != nullptr && !ReachesRecordedFiles(*roots)) ++roots;
  return *roots != nullptr;
}

// The type that nftw reports for an entry of fts, or -1 if it does not report this visit.
int TypeOfVisit(int info, int flags) {
  const bool depth_first = (flags & FTW_DEPTH) != 0;
  switch (info) {
    case FTS_D:
      return depth_first ? -1 : FTW_D;
    case FTS_DP:
      return depth_first ? FTW_DP : -1;
    case FTS_DC:
      return -1;
    case FTS_DNR:
      return FTW_DNR;
    case FTS_NS:
      return FTW_NS;
    case FTS_SL:
      return FTW_SL;
    case FTS_SLNONE:
      return FTW_SLN;
    default:
      return FTW_F;
  }
}

template <typename Stat>
int WalkTree(const char* root, int flags, int (*stat_at)(int, const char*, Stat*, int),
             Callback<int(const char*, const Stat*, int, FTW*)> visit) {
  using Walk = TreeWalk<FTS64, FTSENT64, Stat>;
  char* const roots[] = {const_cast<char*>(root), nullptr};
  Walk* walk =
      Walk::Open(roots, (flags & FTW_PHYS) != 0 ? FTS_PHYSICAL : FTS_LOGICAL, nullptr, stat_at);
  const int home = (flags & FTW_CHDIR) != 0 ? open(".", O_PATH | O_CLOEXEC) : -1;
  const FTSENT64* finished_folder = nullptr;  // Its other entries are skipped.
  int result = 0;
  for (FTSENT64* entry; result == 0 && (entry = walk->Read()) != nullptr;) {
    if (entry->fts_level == 0 && entry->fts_info == FTS_NS) result = Fail(entry->fts_errno);
    if (entry == finished_folder) finished_folder = nullptr;
    const bool skipped =
        entry->fts_parent == finished_folder ||
        ((flags & FTW_MOUNT) != 0 && entry->fts_level > 0 &&
         S_ISDIR(Walk::StatOf(entry)->st_mode) && entry->fts_dev != entry->fts_parent->fts_dev);
    if (skipped) entry->fts_instr = FTS_SKIP;
    // nftw reports a folder that cannot be read only once, so find that out first.
    if (!skipped && entry->fts_info == FTS_D) walk->Children();
    const int type = TypeOfVisit(entry->fts_info, flags);
    if (result != 0 || skipped || type < 0) continue;
    FTW place{entry->fts_pathlen - entry->fts_namelen, entry->fts_level};
    if (home >= 0 && place.base > 0) {
      const char first = std::exchange(entry->fts_path[place.base], '\0');
      if (chdir(entry->fts_path) != 0) result = -1;
      entry->fts_path[place.base] = first;
    }
    if (result == 0) result = visit(entry->fts_path, Walk::StatOf(entry), type, &place);
    if (home >= 0 && fchdir(home) != 0) result = -1;
#ifdef __GLIBC__
    if ((flags & FTW_ACTIONRETVAL) == 0 ||
        (result != FTW_SKIP_SUBTREE && result != FTW_SKIP_SIBLINGS))
      continue;
    if (result == FTW_SKIP_SIBLINGS) finished_folder = entry->fts_parent;
    entry->fts_instr = FTS_SKIP;
    result = 0;
#endif
  }
  const KeepErrno keep;
  if (home >= 0) close(home);
  walk->Close();
  return result;
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses,bugprone-reserved-identifier): these are libc's names.
#define WRAP_FTW(ftw, nftw, Stat, stat_at)                                                        \
  WRAP(int, ftw, (const char* root, int (*visit)(const char*, const Stat*, int), int most_fds)) { \
    if (!ReachesRecordedFiles(root)) return NEXT(ftw)(root, visit, most_fds);                     \
    return WalkTree<Stat>(root, 0, stat_at,                                                       \
                          [&](const char* path, const Stat* status, int type, FTW*) {             \
                            return visit(path, status, type == FTW_SLN ? FTW_NS : type);          \
                          });                                                                     \
  }                                                                                               \
  WRAP(int, nftw,                                                                                 \
       (const char* root, int (*visit)(const char*, const Stat*, int, FTW*), int most_fds,        \
        int flags)) {                                                                             \
    if (!ReachesRecordedFiles(root)) return NEXT(nftw)(root, visit, most_fds, flags);             \
    return WalkTree<Stat>(root, flags, stat_at,                                                   \
                          [&](auto... arguments) { return visit(arguments...); });                \
  }

// libc's fts_set only writes to the entry, so it serves both kinds of walk.
#define WRAP_FTS(open, read, children, close, Handle, Entry, Stat, stat_at)             \
  using Walk##open = TreeWalk<Handle, Entry, Stat>;                                     \
  WRAP(Handle*, open, (char* const* roots, int options, Walk##open::Compare compare)) { \
    if (!AnyReachesRecordedFiles(roots)) return NEXT(open)(roots, options, compare);    \
    return Walk##open::Open(roots, options, compare, stat_at);                          \
  }                                                                                     \
  WRAP(Entry*, read, (Handle * walk)) {                                                 \
    if ((walk->fts_options & kOwnTreeWalk) == 0) return NEXT(read)(walk);               \
    return static_cast<Walk##open*>(walk)->Read();                                      \
  }                                                                                     \
  WRAP(Entry*, children, (Handle * walk, int options)) {                                \
    if ((walk->fts_options & kOwnTreeWalk) == 0) return NEXT(children)(walk, options);  \
    return static_cast<Walk##open*>(walk)->Children();                                  \
  }                                                                                     \
  WRAP(int, close, (Handle * walk)) {                                                   \
    if ((walk->fts_options & kOwnTreeWalk) == 0) return NEXT(close)(walk);              \
    return static_cast<Walk##open*>(walk)->Close();                                     \
  }

WRAP_FTW(ftw, nftw, struct stat, fstatat)
#ifdef __GLIBC__
WRAP_FTW(ftw64, nftw64, struct stat64, fstatat64)
WRAP_FTS(fts_open, fts_read, fts_children, fts_close, FTS, FTSENT, struct stat, fstatat)
WRAP_FTS(fts64_open, fts64_read, fts64_children, fts64_close, FTS64, FTSENT64, struct stat64,
         fstatat64)
#endif
#if __TIMESIZE == 32
WRAP_FTW(__ftw64_time64, __nftw64_time64, StatTime64, __fstatat64_time64)
WRAP_FTS(__fts64_open_time64, __fts64_read_time64, __fts64_children_time64, __fts64_close_time64,
         FTS64, FTSENT64, StatTime64, __fstatat64_time64)
#endif
// NOLINTEND(bugprone-macro-parentheses,bugprone-reserved-identifier)

}  // namespace v4l2tape::preload
