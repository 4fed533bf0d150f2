#include "intercept/preload/system_calls.h"

#include <fcntl.h>
#include <linux/close_range.h>

#include "intercept/preload/file_calls.h"
#include "intercept/preload/hooks.h"
#include "intercept/preload/launch.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"
#include "intercept/preload/trap.h"

namespace v4l2tape::preload {
namespace {

using Call = const SystemCall&;
using wire::Function;

auto Real(Call call) {
  return [&call] { return static_cast<int>(call.Make()); };
}

// In a program that the loader runs, the kernel's link to the executable names the loader.
bool IsLinkToLoader(const char* path) {
  if (LoadedProgram() == nullptr || !IsReadableText(path)) return false;
  const std::string_view text = path;
  return text.ends_with("/exe") &&
         (text == "/proc/self/exe" || text == Joined<32>("/proc/", WhoAmI().pid, "/exe").c_str());
}

const char* PathIn(Call call, int i) {
  return IsLinkToLoader(call.Pointer(i)) ? LoadedProgram() : call.Pointer(i);
}

long Open(Call call, int directory, int path, int flags) {
  return OpenPath(directory, PathIn(call, path), flags, [&](const char* actual) {
    return static_cast<int>(call.With(path, actual).Make());
  });
}

long OpenHow(Call call) {
  // struct open_how starts with the flags.
  if (ReadableBytes(AddressOf(call.Pointer(2)), sizeof(uint64_t)) != sizeof(uint64_t))
    return call.Make();
  return Open(call, call.Int(0), 1, static_cast<int>(*call.Pointer<uint64_t>(2)));
}

long ReadLinkAt(int directory, const char* path, char* out, size_t room) {
  if (!IsLinkToLoader(path)) return hooks::ReadLink(directory, path, out, room);
  const size_t size = std::min(strlen(LoadedProgram()), room);
  if (!IsWritable(AddressOf(out), size)) return Fail(EFAULT);
  CopyUnchecked(out, LoadedProgram(), size);
  return static_cast<long>(size);
}

long Dup(Call call) { return DupFd(call.Int(0), Real(call)); }

long Fcntl(Call call) { return ControlFd(call.Int(0), call.Int(1), call.arguments[2], Real(call)); }

long Flock(Call call) {
  return LockFd(call.Int(0), [&](int file) { return static_cast<int>(call.With(0, file).Make()); });
}

long CloseRange(Call call) {
  if ((call.Int(2) & CLOSE_RANGE_CLOEXEC) == 0) NoteRangeClosed(call.Int(0), call.Int(1));
  return call.Make();
}

template <Function kFunction>
long Bytes(Call call) {
  return Transfer{kFunction, call.Int(0)}.Bytes(call.Pointer(1), call.arguments[2],
                                                [&] { return call.Make(); });
}

template <Function kFunction>
long Parts(Call call) {
  return Transfer{kFunction, call.Int(0)}.Parts(call.Pointer<iovec>(1), call.Int(2),
                                                [&] { return call.Make(); });
}

// The offset is in units of kUnit bytes.
template <int64_t kUnit>
long Map(Call call) {
  const MapCall map{call.Pointer(0), static_cast<size_t>(call.arguments[1]),
                    call.Int(2),     call.Int(3),
                    call.Int(4),     static_cast<int64_t>(AddressOf(call.Pointer(5))) * kUnit};
  return reinterpret_cast<long>(MapFd(map, [&](int fd, int64_t offset) {
    return PointerTo(static_cast<unsigned long>(call.With(4, fd).With(5, offset / kUnit).Make()));
  }));
}

long Exec(Call call, int directory, int path, int environment) {
  const char* program = PathIn(call, path);
  return Launch({directory, program}, call.Pointer<char* const>(environment),
                [&](const char* loader, Words variables) {
                  const SystemCall changed = call.With(path, loader != nullptr ? loader : program);
                  return static_cast<int>(changed.With(environment, variables).Make());
                });
}

// Calls `wait` with the call and the mask to use in place of the signal mask in argument `i`.
long WithMask(Call call, int i, Callback<int(Call, const sigset_t*)> wait) {
  const MaskWithoutTrap mask(call.Pointer<sigset_t>(i));
  return wait(call.With(i, mask.get()), mask.get());
}

// For a call that updates the timespec in argument `i`.
int WithTimespec(Call call, int i, Callback<int(Nanos, Callback<int()>)> wait) {
  auto* time = call.Pointer<KernelTimespec>(i);
  if (time == nullptr) return wait(kForever, Real(call));
  const Nanos timeout = Timeout(time);
  return CountDown(time->tv_sec, time->tv_nsec, 1, Real(call),
                   [&](Callback<int()> real) { return wait(timeout, real); });
}

long Ppoll(Call original) {
  return WithMask(original, 3, [](Call call, const sigset_t* mask) {
    return WithTimespec(call, 2, [&](Nanos timeout, Callback<int()> real) {
      return Poll(call.Pointer<pollfd>(0), call.Int(1), {timeout, mask}, real);
    });
  });
}

SelectCall SelectIn(Call call) {
  return {call.Int(0), {call.Pointer<fd_set>(1), call.Pointer<fd_set>(2), call.Pointer<fd_set>(3)}};
}

[[maybe_unused]] long PlainSelect(Call call) {
  struct KernelTimeval {
    long tv_sec, tv_usec;
  };
  return SelectAndCountDown(SelectIn(call), call.Pointer<KernelTimeval>(4), 0, Real(call));
}

long Pselect(Call original) {
  struct SizedMask {
    const sigset_t* mask;
    size_t size;
  };
  SizedMask sized = original.arguments[5] != 0 ? *original.Pointer<SizedMask>(5) : SizedMask{};
  const MaskWithoutTrap mask(sized.mask);
  sized.mask = mask.get();
  const SystemCall call = original.With(5, &sized);
  return WithTimespec(call, 4, [&](Nanos timeout, Callback<int()> real) {
    return Select(SelectIn(call), {timeout, sized.mask}, real);
  });
}

int EpollWait(Call call, Nanos timeout, const sigset_t* mask) {
  return Epoll({call.Int(0), call.Pointer<epoll_event>(1), call.Int(2), {timeout, mask}},
               Real(call));
}

long EpollPwait(Call original) {
  return WithMask(original, 4, [](Call call, const sigset_t* mask) {
    return EpollWait(call, Timeout(call.Int(3)), mask);
  });
}

long EpollPwait2(Call original) {
  struct KernelTime {
    int64_t tv_sec, tv_nsec;
  };
  return WithMask(original, 4, [](Call call, const sigset_t* mask) {
    return EpollWait(call, Timeout(call.Pointer<KernelTime>(3)), mask);
  });
}

long EpollControl(Call call) {
  return ControlEpoll(
      call.Int(0), call.Int(1), call.Int(2), call.Pointer<epoll_event>(3),
      [&](epoll_event* event) { return static_cast<int>(call.With(3, event).Make()); });
}

constexpr SystemCallHandler kHandlers[] = {
    {SYS_read, Bytes<Function::kRead>},
    {SYS_write, Bytes<Function::kWrite>},
    {SYS_ioctl,
     [](Call call) -> long {
       return IoctlFd(call.Int(0), call.Int(1), call.Pointer(2), [&] { return call.Make(); });
     }},
    {SYS_pread64, Bytes<Function::kRead>},
    {SYS_pwrite64, Bytes<Function::kWrite>},
    {SYS_readv, Parts<Function::kRead>},
    {SYS_writev, Parts<Function::kWrite>},
    {SYS_preadv, Parts<Function::kRead>},
    {SYS_pwritev, Parts<Function::kWrite>},
    {SYS_preadv2, Parts<Function::kRead>},
    {SYS_pwritev2, Parts<Function::kWrite>},
    {SYS_openat, [](Call call) { return Open(call, call.Int(0), 1, call.Int(2)); }},
    {SYS_openat2, OpenHow},
    {SYS_close,
     [](Call call) -> long { return CloseFd(call.Int(0), [&] { return call.Make(); }); }},
    {SYS_close_range, CloseRange},
    {SYS_dup, Dup},
    {SYS_dup3, Dup},
    {SYS_fcntl, Fcntl},
    {SYS_flock, Flock},
    {SYS_munmap,
     [](Call call) -> long {
       return Unmap(AddressOf(call.Pointer(0)), call.arguments[1], [&] { return call.Make(); });
     }},
    {SYS_readlinkat,
     [](Call call) {
       return ReadLinkAt(call.Int(0), call.Pointer(1), call.Pointer(2), call.Int(3));
     }},
    {SYS_execve, [](Call call) { return Exec(call, AT_FDCWD, 0, 2); }},
    {SYS_execveat, [](Call call) { return Exec(call, call.Int(0), 1, 3); }},
    {SYS_ppoll, Ppoll},
    {SYS_pselect6, Pselect},
    {SYS_epoll_pwait, EpollPwait},
    {SYS_epoll_pwait2, EpollPwait2},
    {SYS_epoll_ctl, EpollControl},
#ifdef SYS_mmap2
    {SYS_mmap2, Map<4096>},
    {SYS_fcntl64, Fcntl},
    {SYS__newselect, PlainSelect},
#else
    {SYS_mmap, Map<1>},
#endif
#ifdef __x86_64__
    {SYS_select, PlainSelect},
#endif
#ifdef SYS_open  // Newer processors, such as arm64, lack these.
    {SYS_open, [](Call call) { return Open(call, AT_FDCWD, 0, call.Int(1)); }},
    {SYS_creat, [](Call call) { return Open(call, AT_FDCWD, 0, O_WRONLY | O_CREAT | O_TRUNC); }},
    {SYS_dup2, Dup},
    {SYS_readlink,
     [](Call call) { return ReadLinkAt(AT_FDCWD, call.Pointer(0), call.Pointer(1), call.Int(2)); }},
    {SYS_poll,
     [](Call call) -> long {
       return Poll(call.Pointer<pollfd>(0), call.Int(1), {Timeout(call.Int(2))}, Real(call));
     }},
    {SYS_epoll_wait,
     [](Call call) -> long { return EpollWait(call, Timeout(call.Int(3)), nullptr); }},
#endif
};

}  // namespace

std::span<const SystemCallHandler> CommonSystemCalls() { return kHandlers; }

long Dispatch(Call call) {
  for (const auto handlers : {CommonSystemCalls(), hooks::MoreSystemCalls(), SignalSystemCalls()}) {
    for (const SystemCallHandler& handler : handlers) {
      if (handler.number == call.number) return handler.handle(call);
    }
  }
  return call.Make();
}

}  // namespace v4l2tape::preload
