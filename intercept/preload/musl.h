// Is included before every file of a preload for musl. It adds the names that the preloads, and the
// headers of a libstdc++ that was configured for glibc, expect from libc.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_MUSL_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_MUSL_H_

#include <features.h>

#ifndef __GLIBC__

#include <asm/ioctl.h>
#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <locale.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define __GLIBC_PREREQ(major, minor) 0

// Only declared: libstdc++ has inline functions that call them, which the preloads do not use.
extern "C" int pthread_cond_clockwait(pthread_cond_t*, pthread_mutex_t*, clockid_t,
                                      const timespec*);
extern "C" char __libc_single_threaded;
#define _SYS_SINGLE_THREADED_H  // glibc's header of that variable.
using __locale_t = locale_t;

#define TEMP_FAILURE_RETRY(call)                    \
  ({                                                \
    long result_of_call;                            \
    do result_of_call = (call);                     \
    while (result_of_call == -1 && errno == EINTR); \
    result_of_call;                                 \
  })

#ifndef SO_RCVTIMEO_OLD
#define SO_RCVTIMEO_OLD 20
#endif

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#define MADV_POPULATE_WRITE 23
#endif

// musl has one width of file offsets. Before 1.2.4 it defines these names itself.
#ifndef stat64
#define dirent64 dirent
#define fstatat64 fstatat
#define getdents64 getdents
#define flock64 flock
#define lockf64 lockf
#define mmap64 mmap
#define prlimit64 prlimit
#define readdir64 readdir
#define rlimit64 rlimit
#define setrlimit64 setrlimit
#define stat64 stat
#define F_GETLK64 F_GETLK
#define F_SETLK64 F_SETLK
#define F_SETLKW64 F_SETLKW
#endif
#define fcntl64 fcntl

#ifndef STATX_TYPE
#include <linux/stat.h>
#endif

// On 32-bit processors, musl gives other names to the system calls with 32-bit time.
#ifndef SYS_clock_gettime
#define SYS_clock_gettime SYS_clock_gettime32
#endif

#endif

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_MUSL_H_
