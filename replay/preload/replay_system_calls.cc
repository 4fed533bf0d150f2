// The system calls on paths, folders and uevent sockets, which only the replay preload has to
// change.

#include <dirent.h>
#include <linux/limits.h>
#include <sys/statfs.h>

#include <algorithm>

#include "intercept/preload/hooks.h"
#include "replay/preload/folder_watches.h"
#include "replay/preload/listing.h"
#include "replay/preload/path_calls.h"
#include "replay/preload/uevent_socket.h"

namespace v4l2tape::preload::hooks {
namespace {

using Call = const SystemCall&;

// A call that only needs the path in argument kPath redirected. The one before, if any, is a
// folder.
template <int kPath, bool kFollow = true>
long Redirect(Call call) {
  const Lookup lookup(kPath == 0 ? AT_FDCWD : call.Int(0), call.Pointer(kPath), kFollow);
  return call.With(kPath, lookup.actual()).Make();
}

auto Made(Call call) {
  return [&call] { return static_cast<int>(call.Make()); };
}

long Access2(Call call) {
  return (call.Int(3) & AT_SYMLINK_NOFOLLOW) != 0 ? Redirect<1, false>(call) : Redirect<1>(call);
}

long Statx(Call call) {
  return Examine(
      call.Int(0), call.Pointer(1), call.Int(2), call.Pointer<struct statx>(4),
      [&](const char* path) {
        return static_cast<int>(call.With(1, path).With(3, call.Int(3) | kStatxFields).Make());
      });
}

long GetCwd(Call call) {
  if (call.Make() < 0) return -1;
  ShowWithoutRoot(call.Pointer(0));
  return static_cast<long>(strlen(call.Pointer(0))) + 1;
}

long Seek(Call call) { return NoteSeek(call.Int(0), call.Int(2), call.Make()); }

#if __SIZEOF_POINTER__ == 8  // The kernel's structs are libc's only there.
long StatAt(int directory, const char* path, struct stat* status, int flags) {
  return Examine(directory, path, flags, status, [&](const char* actual) {
    return static_cast<int>(Syscall(SYS_newfstatat, directory, actual, status, flags));
  });
}

long Fstat(Call call) {
  if (call.Int(0) < 0) return Fail(EBADF);
  return StatAt(call.Int(0), "", call.Pointer<struct stat>(1), AT_EMPTY_PATH);
}

long Statfs(Call call) {
  const Lookup lookup(AT_FDCWD, call.Pointer(0), true);
  return ShowAsSysfs(static_cast<int>(call.With(0, lookup.actual()).Make()), lookup,
                     call.Pointer<struct statfs>(1));
}

long Fstatfs(Call call) {
  return ShowAsSysfs(static_cast<int>(call.Make()), Lookup(call.Int(0), ".", true),
                     call.Pointer<struct statfs>(1));
}
#endif

constexpr SystemCallHandler kReplayHandlers[] = {
    {SYS_statx, Statx},
    {SYS_faccessat, Redirect<1>},
    {SYS_faccessat2, Access2},
    {SYS_chdir, Redirect<0>},
    {SYS_getcwd, GetCwd},
    {SYS_getxattr, Redirect<0>},
    {SYS_lgetxattr, Redirect<0, false>},
    {SYS_listxattr, Redirect<0>},
    {SYS_llistxattr, Redirect<0, false>},
    {SYS_inotify_add_watch,
     [](Call call) -> long { return AddFolderWatch(call.Int(0), call.Pointer(1), call.Int(2)); }},
    {SYS_inotify_rm_watch,
     [](Call call) -> long { return RemoveFolderWatch(call.Int(0), call.Int(1)); }},
    {SYS_socket,
     [](Call call) -> long {
       return MakeSocket(call.Int(0), call.Int(1), call.Int(2), Made(call));
     }},
    {SYS_bind,
     [](Call call) -> long {
       return BindSocket(call.Int(0), call.Pointer<sockaddr>(1), call.Int(2), Made(call));
     }},
    {SYS_getsockname,
     [](Call call) -> long {
       return GetSocketName(call.Int(0), call.Pointer<sockaddr>(1), call.Pointer<socklen_t>(2),
                            Made(call));
     }},
    {SYS_setsockopt,
     [](Call call) -> long {
       return SetSocketOption(call.Int(0), call.Int(1), call.Int(2), call.Pointer(3), Made(call));
     }},
    {SYS_getsockopt,
     [](Call call) -> long {
       return GetSocketOption(call.Int(0), call.Int(1), call.Int(2), call.Pointer(3),
                              call.Pointer<socklen_t>(4), Made(call)());
     }},
    {SYS_recvmsg,
     [](Call call) {
       return ReceiveMessage(call.Int(0), call.Pointer<msghdr>(1), [&] { return call.Make(); });
     }},
    {SYS_recvfrom,
     [](Call call) {
       return ReceiveFrom(call.Int(0), call.Pointer(1), call.arguments[2],
                          call.Pointer<sockaddr>(4), call.Pointer<socklen_t>(5),
                          [&] { return call.Make(); });
     }},
    {SYS_lseek, Seek},
    {SYS_getdents64,
     [](Call call) -> long {
       return ReadEntries(call.Int(0), call.Pointer(1), static_cast<unsigned>(call.Int(2)));
     }},
#if __SIZEOF_POINTER__ == 8
    {SYS_newfstatat,
     [](Call call) {
       return StatAt(call.Int(0), call.Pointer(1), call.Pointer<struct stat>(2), call.Int(3));
     }},
    {SYS_fstat, Fstat},
    {SYS_statfs, Statfs},
    {SYS_fstatfs, Fstatfs},
#endif
#ifdef SYS_access
    {SYS_access, Redirect<0>},
#endif
#ifdef __x86_64__
    {SYS_stat,
     [](Call call) { return StatAt(AT_FDCWD, call.Pointer(0), call.Pointer<struct stat>(1), 0); }},
    {SYS_lstat,
     [](Call call) {
       return StatAt(AT_FDCWD, call.Pointer(0), call.Pointer<struct stat>(1), AT_SYMLINK_NOFOLLOW);
     }},
#endif
};

}  // namespace

std::span<const SystemCallHandler> MoreSystemCalls() { return kReplayHandlers; }

// /proc/self/fd/N gives the path of the recorded file or node, as it did in the recording.
long ReadLink(int directory, const char* path, char* out, size_t room) {
  const Lookup lookup(directory, path, false);
  Scratch scratch;
  if (lookup.kind() != Lookup::kReal || SessionFolder() == nullptr || scratch.bytes() == nullptr)
    return LIBC(readlinkat)(directory, lookup.actual(), out, room);
  constexpr std::string_view kSocket = "socket:[";
  char* target = scratch.bytes();
  target[std::max<long>(LIBC(readlinkat)(directory, lookup.actual(), target, PATH_MAX), 0)] = '\0';
  const bool node = std::string_view(target).starts_with(kSocket) &&
                    NodeOfSocket(NumberIn(target + kSocket.size()), target);
  const char* apparent = node ? target : WithoutRoot(target);
  if (apparent == nullptr) return LIBC(readlinkat)(directory, lookup.actual(), out, room);
  const size_t size = std::min(strlen(apparent), room);
  if (!IsWritable(AddressOf(out), size)) return Fail(EFAULT);
  CopyUnchecked(out, apparent, size);
  return static_cast<long>(size);
}

}  // namespace v4l2tape::preload::hooks
