// The recording preload's hooks (intercept/preload/hooks.h). Each makes the real call and reports
// it to the recorder.

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "base/clock.h"
#include "intercept/preload/descriptors.h"
#include "intercept/preload/file_calls.h"
#include "intercept/preload/hooks.h"
#include "intercept/preload/memory.h"
#include "tracer/preload/capture.h"
#include "tracer/preload/isolation.h"
#include "tracer/preload/lower_layer.h"
#include "tracer/preload/mappings.h"

namespace v4l2tape::preload {
namespace {

using wire::Function;
using wire::Report;

bool IsRecording() {
  const wire::RecordChannel* shared = InLowerLayer() ? nullptr : Channel();
  return shared != nullptr && shared->closed == 0;
}

wire::Message Outcome(int64_t result) {
  return {
      .report = Report::kLeave, .error = result == -1 ? errno : 0, .time = Now(), .result = result};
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
    const wire::Message outcome = Outcome(CallDown(real));
    reporter.Leave(outcome, outcome.result < 0 ? ArgumentOf(call) : argument);
    return outcome.result;
  }
  CapturePointees(reporter, call, Report::kBefore);
  const Planes offered = OfferedPlanes(call);
  return CallDown([&] {
    wire::Message outcome = Outcome(real());
    // Check the argument again: the call may have failed because another thread unmapped it.
    if (outcome.result < 0) argument = ArgumentOf(call);
    if (argument.size() == _IOC_SIZE(call.request)) CapturePointees(reporter, call, Report::kAfter);
    if (outcome.result >= 0) outcome.address = CaptureEffects(reporter, call, offered);
    reporter.Leave(outcome, argument);
    return outcome.result;
  });
}

[[gnu::noinline]] int RecordEpoll(const EpollCall& epoll, Callback<int()> real) {
  Wait wait(Function::kEpoll, epoll.limits);
  epoll.FindNodes(wait);
  if (wait.entry_count == 0) return real();
  const auto observe = [&] {
    const int result = real();
    for (const epoll_event& event : std::span(epoll.out, std::max(result, 0))) {
      for (wire::WaitEntry& entry : wait.nodes()) {
        EpollWatch& watch = EpollWatches()[entry.position];
        if (entry.ready != 0 || watch.data != event.data.u64) continue;
        entry.ready = event.events;
        watch.Reported();
        break;
      }
    }
    return result;
  };
  return hooks::Await(wait, observe, observe);
}

}  // namespace

namespace hooks {

const char* const kSessionVariable = wire::kRecordVariable;
const bool kNodesAreReal = true;

// Attaches now, because the program may yet give up its right or its room to do so.
void Start() { Channel(); }

uint32_t Recognize(int fd) {
  if (InLowerLayer()) return 0;
  const uint64_t device = NodeAt(fd, "", AT_EMPTY_PATH);
  if (device == 0 || !IsRecording()) return 0;
  const auto flags = static_cast<uint32_t>(LIBC(fcntl)(fd, F_GETFL));
  const wire::Call call{.handle = Channel()->NewHandle(device),
                        .fd = fd,
                        .flags = flags,
                        .request = static_cast<uint32_t>(LIBC(fcntl)(fd, F_GETSIG)),
                        .offset = static_cast<int64_t>(device)};
  Reporter().Enter(call, {}, Report::kAdopt);
  return call.handle;
}

int Open(int directory, const char* path, int flags, Callback<int(const char*)> real) {
  if (InLowerLayer() || (flags & (O_PATH | O_DIRECTORY)) != 0) return real(path);
  uint64_t device = 0;
  {
    const KeepErrno keep;
    if (strncmp(path, "/sys/", strlen("/sys/")) == 0) Reporter().Send({Report::kPath}, path);
    device = CallDown([&] { return NodeAt(directory, path, 0); });
  }
  if (device == 0 || !IsRecording()) return real(path);
  const wire::Call call{.handle = Channel()->NewHandle(device),
                        .flags = static_cast<uint32_t>(flags),
                        .offset = static_cast<int64_t>(device)};
  Reporter reporter;
  reporter.Enter(call, path);
  const int fd = CallDown([&] { return real(path); });
  reporter.Send(Outcome(fd));
  if (fd >= 0) LIBC(fcntl)(fd, F_SETSIG, wire::MarkOf(call.handle));
  SetHandle(fd, call.handle);
  return fd;
}

int StatusFlags(int /*fd*/, int flags) { return flags; }

int Lock(int fd, Callback<int(int)> real) { return real(fd); }

int64_t Observe(wire::Call call, Callback<int64_t()> real) {
  if (call.function == Function::kMunmap && !InLowerLayer())
    call.handle = ForgetMapping(call.address, call.size);
  return Exchange(call, real);
}

int64_t Exchange(wire::Call call, Callback<int64_t()> real) {
  if (call.handle == 0 || !IsRecording()) return real();
  if (call.function == Function::kIoctl) return RecordIoctl(call, real);
  Reporter reporter;
  reporter.Enter(call);
  return CallDown([&] {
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
  void* address = CallDown([&] { return real(call.fd, call.offset); });
  wire::Message outcome = Outcome(address == MAP_FAILED ? -1 : 0);
  if (address != MAP_FAILED) {
    outcome.address = AddressOf(address);
    RememberMapping(outcome.address, call);
  }
  reporter.Send(outcome);
  return address;
}

void BeforeRemap(uint64_t address, size_t size) { StopLending(address, size); }

int Await(Wait& wait, Callback<int()> real, Callback<int()> /*deliver*/) {
  if (!IsRecording()) return real();
  Reporter reporter;
  reporter.Enter(wait.call, BytesOf(wait.entries, wait.entry_count));
  const int result = real();
  reporter.Send(Outcome(result), BytesOf(wait.entries, wait.entry_count));
  return result;
}

// A node that another thread adds during the wait is missing from this one event. A replay needs no
// recorded wait to report a node as ready.
int AwaitEpoll(const EpollCall& epoll, Callback<int()> real) {
  return EpollWatches().empty() ? real() : RecordEpoll(epoll, real);
}

int RegisterInEpoll(epoll_event* event, Callback<int(epoll_event*)> real) { return real(event); }

bool Watch(const EpollWatch& /*watch*/) { return true; }

void BeforeExec(const char* program, bool reachable) {
  // Make a relative path absolute, because the recorder examines the file later and from another
  // working directory.
  Scratch scratch;
  char* folder = program[0] != '/' ? scratch.bytes() : nullptr;
  const long size = folder != nullptr ? std::max(Syscall(SYS_getcwd, folder, PATH_MAX), 0L) : 0;
  if (size > 0) folder[size - 1] = '/';
  Reporter().Send(
      {.report = Report::kExec, .result = static_cast<int64_t>(ObstacleTo(program, reachable))},
      {folder, static_cast<size_t>(size)}, program);
}

int64_t ReadFolderEvents(int /*fd*/, char* /*events*/, Callback<int64_t()> real) { return real(); }

std::span<const SystemCallHandler> MoreSystemCalls() { return IsolatingSystemCalls(); }

long ReadLink(int directory, const char* path, char* out, size_t room) {
  return Syscall(SYS_readlinkat, directory, path, out, room);
}

}  // namespace hooks
}  // namespace v4l2tape::preload
