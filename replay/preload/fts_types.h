// The types and constants of fts, on which tree_walk.h is built. musl has no fts, so there they
// serve only ftw and nftw.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_FTS_TYPES_H_
#define V4L2_TAPE_REPLAY_PRELOAD_FTS_TYPES_H_

#include <sys/stat.h>

#ifdef __GLIBC__
#include <fts.h>
#else

enum {
  FTS_COMFOLLOW = 1,
  FTS_LOGICAL = 2,
  FTS_NOCHDIR = 4,
  FTS_PHYSICAL = 8,
  FTS_SEEDOT = 16,
  FTS_XDEV = 32
};
enum {
  FTS_D = 1,
  FTS_DC,
  FTS_DEFAULT,
  FTS_DNR,
  FTS_DOT,
  FTS_DP,
  FTS_F,
  FTS_INIT,
  FTS_NS,
  FTS_SL,
  FTS_SLNONE
};
enum { FTS_NOINSTR, FTS_AGAIN, FTS_FOLLOW, FTS_SKIP };
inline constexpr int FTS_ROOTPARENTLEVEL = -1;

struct FTSENT64 {
  FTSENT64 *fts_parent, *fts_link, *fts_cycle;
  char *fts_path, *fts_accpath;
  struct stat* fts_statp;
  dev_t fts_dev;
  ino_t fts_ino;
  nlink_t fts_nlink;
  int fts_errno, fts_pathlen, fts_namelen, fts_level, fts_info, fts_instr;
  char fts_name[1];
};

struct FTS64 {
  FTSENT64 *fts_cur, *fts_child;
  int fts_options;
};

#endif

#endif  // V4L2_TAPE_REPLAY_PRELOAD_FTS_TYPES_H_
