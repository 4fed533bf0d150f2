// The ways to find a node by its path.

#include <dirent.h>
#include <ftw.h>
#include <glob.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "tests/programs/habits/habits.h"

#ifdef __GLIBC__
#include <fts.h>
#endif

namespace {

void ShowStatus(int result, const struct stat& status) {
  MUST(result == 0);
  printf("type %o, device %u:%u\n", status.st_mode & S_IFMT, major(status.st_rdev),
         minor(status.st_rdev));
}

void ShowNode(const char* path) {
  struct stat status;
  const int result = stat(path, &status);
  ShowStatus(result, status);
  Show("access", access(path, R_OK | W_OK));
  const int fd = open(path, O_RDWR);
  ShowDriver(fd);
  close(fd);
}

void EnterNewFolder() {
  char name[] = "habit.XXXXXX";
  MUST(mkdtemp(name) != nullptr && chdir(name) == 0);
}

}  // namespace

HABIT(own_links) {
  EnterNewFolder();
  MUST(symlink(kNode, "camera") == 0 && symlink("camera", "again") == 0 &&
       symlink("/dev", "devices") == 0 && symlink("loop", "loop") == 0);
  for (const char* path :
       (const char*[]){"camera", "again", "devices/video0", "devices/../dev/video0"})
    ShowNode(path);
  char resolved[PATH_MAX];
  printf("%s\n", realpath("again", resolved));
  Show("without following", open("camera", O_RDWR | O_NOFOLLOW));
  Show("a loop", open("loop", O_RDWR));
}

HABIT(very_deep_paths) {
  char path[PATH_MAX] = "/dev";
  size_t size = strlen(path);
  while (size < PATH_MAX - 16) size += snprintf(path + size, 3, "/.");
  snprintf(path + size, 8, "/video0");
  ShowNode(path);
  EnterNewFolder();
  char name[251] = {};
  memset(name, 'n', sizeof name - 1);
  for (int depth = 0; depth < 20; ++depth) {
    MUST(mkdir(name, 0777) == 0 && chdir(name) == 0);
    MUST(close(open("file", O_WRONLY | O_CREAT, 0666)) == 0 && access("file", R_OK) == 0);
  }
  MUST(symlink(kNode, "camera") == 0);
  ShowNode("camera");
  MUST(unlink("camera") == 0);
  for (int depth = 0; depth < 20; ++depth)
    MUST(unlink("file") == 0 && chdir("..") == 0 && rmdir(name) == 0);
}

HABIT(relative_paths) {
  const int devices = open("/dev", O_RDONLY | O_DIRECTORY);
  ShowDriver(openat(devices, "video0", O_RDWR | O_NOFOLLOW));
  MUST(chdir("/sys/class/video4linux") == 0);
  char place[PATH_MAX];
  printf("%s\n", getcwd(place, sizeof place));
  Show("name", access("video0/name", R_OK));
  ShowNode("../../../dev/video0");
  Show("a real file", access("../../../usr/bin/env", X_OK));
}

HABIT(paths_of_descriptors) {
  char link[64];
  char target[64] = {};
  for (const int flags : (const int[]){O_RDWR, O_PATH}) {
    const int fd = open(kNode, flags);
    struct stat status;
    const int result = fstat(fd, &status);
    ShowStatus(result, status);
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    MUST(readlink(link, target, sizeof target - 1) > 0);
    printf("%s\n", target);
    ShowNode(link);
  }
}

// GStreamer keeps its list of devices for as long as these times stay the same.
HABIT(times_of_a_node) {
  struct stat before, after;
  MUST(stat(kNode, &before) == 0);
  usleep(20000);
  ShowNode(kNode);
  MUST(stat(kNode, &after) == 0);
  Show("mtime moved", memcmp(&before.st_mtim, &after.st_mtim, sizeof after.st_mtim) != 0);
  Show("ctime moved", memcmp(&before.st_ctim, &after.st_ctim, sizeof after.st_ctim) != 0);
}

HABIT(listings) {
  dirent** entries = nullptr;
  Show("scandir", scandir(
                      "/dev", &entries,
                      [](const dirent* entry) {
                        return static_cast<int>(strcmp(entry->d_name, "video0") == 0 &&
                                                entry->d_type == DT_CHR);
                      },
                      nullptr));
  glob_t found;
  MUST(glob("/dev/vid[e]o0", 0, nullptr, &found) == 0);
  printf("%s\n", found.gl_pathv[0]);

  // A buffer this small takes many calls.
  alignas(8) char bytes[64];
  const int fd = open("/dev", O_RDONLY | O_DIRECTORY);
  for (int round = 0; round < 2; ++round, lseek(fd, 0, SEEK_SET)) {
    int nodes = 0;
    int nulls = 0;
    for (long size; (size = syscall(SYS_getdents64, fd, bytes, sizeof bytes)) > 0;) {
      for (long at = 0; at < size; at += reinterpret_cast<dirent*>(bytes + at)->d_reclen) {
        nodes += strcmp(reinterpret_cast<dirent*>(bytes + at)->d_name, "video0") == 0 ? 1 : 0;
        nulls += strcmp(reinterpret_cast<dirent*>(bytes + at)->d_name, "null") == 0 ? 1 : 0;
      }
    }
    printf("getdents64: %d %d\n", nodes, nulls);
  }
}

HABIT(tree_walks) {
  const auto visit = [](const char* path, const struct stat* status, int type, FTW* place) {
    if (strcmp(path + place->base, "video0") == 0 || place->level == 0)
      printf("%s: type %d, %o, level %d\n", path, type == FTW_DP, status->st_mode & S_IFMT,
             place->level);
    return 0;
  };
  Show("nftw", nftw("/dev", visit, 8, FTW_PHYS | FTW_DEPTH));
  Show("nftw", nftw("/sys/class/video4linux", visit, 8, FTW_PHYS));
}

#ifdef __GLIBC__
HABIT(tree_walk_with_fts) {
  char root[] = "/dev";
  char* const roots[] = {root, nullptr};
  FTS* walk = fts_open(roots, FTS_PHYSICAL, [](const FTSENT** a, const FTSENT** b) {
    return -strcmp((*a)->fts_name, (*b)->fts_name);
  });
  while (FTSENT* entry = fts_read(walk)) {
    if (entry->fts_info == FTS_D && entry->fts_level > 0) fts_set(walk, entry, FTS_SKIP);
    if (entry->fts_level > 0 && strcmp(entry->fts_name, "video0") != 0 &&
        strcmp(entry->fts_name, "null") != 0) {
      continue;
    }
    printf("%s: info %d, level %d, type %o\n", entry->fts_path, entry->fts_info, entry->fts_level,
           entry->fts_statp->st_mode & S_IFMT);
  }
  Show("fts_close", fts_close(walk));
}
#endif
