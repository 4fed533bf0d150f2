// The recording preload's hooks (intercept/preload/hooks.h). Each makes the real call and reports
// it to the recorder.

#include <fcntl.h>
#include <linux/limits.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "base/clock.h"
#include "intercept/preload/descriptors.h"
#include "intercept/preload/hooks.h"
#include "tracer/preload/capture.h"

namespace v4l2tape::preload {
namespace {

using wire::Function;
using wire::Report;

// True while a later LD_PRELOAD library, such as libcamerify's, is handling one of the program's
// calls, and in any thread that it starts meanwhile. That library's own calls on real nodes are not
// recorded.
thread_local bool below;

bool HasLayerBelow() {
  static std::atomic<int> known;
  if (known == 0) {
    Dl_info next{};
    dladdr(NEXT_AS(void*, ioctl), &next);
    known = next.dli_fname == nullptr || strstr(next.dli_fname, "/libc.so") != nullptr ? 1 : 2;
  }
  return known == 2;
}

template <typename Real>
auto RunBelow(const Real& real) {
  const bool was_below = below;
  below = HasLayerBelow();
  const auto result = real();
  below = was_below;
  return result;
}

bool IsRecording() {
  const wire::RecordChannel* shared = below ? nullptr : Channel();
  return shared != nullptr && shared->closed == 0;
}

wire::Message Outcome(int64_t result) {
  return {
      .report = Report::kLeave, .error = result == -1 ? errno : 0, .time = Now(), .result = result};
}

// The program's mappings of nodes, so that their munmap is reported too.
struct KnownMapping {
  std::atomic<uintptr_t> address;
  uint32_t handle;
};
constinit KnownMapping mappings[1024] = {};
std::atomic<int> mapping_count;

void RememberMapping(uintptr_t address, uint32_t handle) {
  for (KnownMapping& mapping : mappings) {
    uintptr_t vacant = 0;
    if (!mapping.address.compare_exchange_strong(vacant, address)) continue;
    mapping.handle = handle;
    ++mapping_count;
    return;
  }
}

uint32_t ForgetMapping(uintptr_t address) {
  if (mapping_count == 0 || address == 0) return 0;
  for (KnownMapping& mapping : mappings) {
    if (mapping.address.load(std::memory_order_relaxed) != address) continue;
    const uint32_t handle = mapping.handle;
    mapping.address = 0;
    --mapping_count;
    return handle;
  }
  return 0;
}

// The device number if the path names a node, or else 0.
uint64_t NodeAt(int directory, const char* path, int flags) {
  struct stat64 status;
  const bool node = LIBC(fstatat64)(directory, path, &status, flags) == 0 &&
                    IsMediaDevice(status.st_mode, status.st_rdev, path);
  return node ? status.st_rdev : 0;
}

int64_t RecordIoctl(const wire::Call& call, Callback<int64_t()> real) {
  Reporter reporter;
  std::string_view argument = ArgumentOf(call);
  reporter.Enter(call, argument);
  if (!HasRules(call.request) || argument.size() != _IOC_SIZE(call.request)) {
    const wire::Message outcome = Outcome(RunBelow(real));
    reporter.Send(outcome, outcome.result < 0 ? ArgumentOf(call) : argument);
    return outcome.result;
  }
  CapturePointees(reporter, call, Report::kBefore);
  const Planes offered = OfferedPlanes(call);
  return RunBelow([&] {
    wire::Message outcome = Outcome(real());
    // Check the argument again: the call may have failed because another thread unmapped it.
    if (outcome.result < 0) argument = ArgumentOf(call);
    if (argument.size() == _IOC_SIZE(call.request)) CapturePointees(reporter, call, Report::kAfter);
    if (outcome.result >= 0) outcome.address = CaptureEffects(reporter, call, offered);
    reporter.Send(outcome, argument);
    return outcome.result;
  });
}

struct ThreadStart {
  void* (*function)(void*);
  void* argument;
};

void* StartBelow(void* start) {
  const ThreadStart copy = *static_cast<ThreadStart*>(start);
  free(start);
  below = true;
  return copy.function(copy.argument);
}

}  // namespace

WRAP(int, pthread_create,
     (pthread_t * thread, const pthread_attr_t* attributes, void* (*function)(void*),
      void* argument)) {
  auto* start = below ? static_cast<ThreadStart*>(malloc(sizeof(ThreadStart))) : nullptr;
  if (start == nullptr) return NEXT(pthread_create)(thread, attributes, function, argument);
  *start = {function, argument};
  const int error = NEXT(pthread_create)(thread, attributes, StartBelow, start);
  if (error != 0) free(start);
  return error;
}

namespace hooks {

const char* const kSessionVariable = wire::kRecordVariable;
const bool kNodesAreReal = true;

uint32_t Recognize(int fd) {
  if (below) return 0;
  const uint64_t device = NodeAt(fd, "", AT_EMPTY_PATH);
  if (device == 0 || !IsRecording()) return 0;
  const auto flags = static_cast<uint32_t>(LIBC(fcntl)(fd, F_GETFL));
  const wire::Call call{.handle = Channel()->NewHandle(device),
                        .fd = fd,
                        .flags = flags,
                        .offset = static_cast<int64_t>(device)};
  Reporter().Enter(call, {}, Report::kAdopt);
  return call.handle;
}

int Open(int directory, const char* path, int flags, Callback<int(const char*)> real) {
  if (below || (flags & (O_PATH | O_DIRECTORY)) != 0) return real(path);
  uint64_t device = 0;
  {
    const KeepErrno keep;
    if (strncmp(path, "/sys/", strlen("/sys/")) == 0) Reporter().Send({Report::kPath}, path);
    device = RunBelow([&] { return NodeAt(directory, path, 0); });
  }
  if (device == 0 || !IsRecording()) return real(path);
  const wire::Call call{.handle = Channel()->NewHandle(device),
                        .flags = static_cast<uint32_t>(flags),
                        .offset = static_cast<int64_t>(device)};
  Reporter reporter;
  reporter.Enter(call, path);
  const int fd = RunBelow([&] { return real(path); });
  reporter.Send(Outcome(fd));
  SetHandle(fd, call.handle);
  return fd;
}

int64_t Observe(wire::Call call, Callback<int64_t()> real) {
  if (call.function == Function::kMunmap && !below) call.handle = ForgetMapping(call.address);
  return Exchange(call, real);
}

int64_t Exchange(wire::Call call, Callback<int64_t()> real) {
  if (call.handle == 0 || !IsRecording()) return real();
  if (call.function == Function::kIoctl) return RecordIoctl(call, real);
  Reporter reporter;
  reporter.Enter(call);
  return RunBelow([&] {
    const wire::Message outcome = Outcome(real());
    if ((call.function == Function::kRead || call.function == Function::kWrite) &&
        outcome.result > 0) {
      CaptureFrame(reporter, 0, PointerTo(call.address), outcome.result);
    }
    reporter.Send(outcome);
    return outcome.result;
  });
}

void* Mmap(wire::Call call, Callback<void*(int, int64_t)> real) {
  if (!IsRecording()) return real(call.fd, call.offset);
  Reporter reporter;
  reporter.Enter(call);
  void* address = RunBelow([&] { return real(call.fd, call.offset); });
  wire::Message outcome = Outcome(address == MAP_FAILED ? -1 : 0);
  if (address != MAP_FAILED) {
    outcome.address = AddressOf(address);
    RememberMapping(outcome.address, call.handle);
  }
  reporter.Send(outcome);
  return address;
}

int Await(Wait& wait, Callback<int()> real, Callback<int()> /*deliver*/) {
  if (!IsRecording()) return real();
  Reporter reporter;
  reporter.Enter(wait.call, BytesOf(wait.entries, wait.entry_count));
  const int result = real();
  reporter.Send(Outcome(result), BytesOf(wait.entries, wait.entry_count));
  return result;
}

void BeforeExec(const char* program) {
  if (ReadableBytes(AddressOf(program), 1) == 0) return;
  // Make a relative path absolute, because the recorder examines the file later and from another
  // working directory.
  const KeepErrno keep;
  char folder[PATH_MAX / 2];
  long size = 0;
  if (program[0] != '/' && strchr(program, '/') != nullptr) {
    size = std::max(Syscall(SYS_getcwd, folder, sizeof folder), 0L);
  }
  if (size > 0) folder[size - 1] = '/';
  Reporter().Send({Report::kExec}, {folder, static_cast<size_t>(size)}, program);
}

}  // namespace hooks
}  // namespace v4l2tape::preload
