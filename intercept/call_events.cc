#include "intercept/call_events.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <cstring>

#include "schema/abi/decode.h"

namespace v4l2tape {
namespace {

void DescribeWait(const wire::Call& call, pb::Wait::Function function, std::string_view entries,
                  pb::Wait* wait) {
  wait->set_function(function);
  wait->set_timeout_ns(call.timeout);
  wait->set_other_fds(call.other_fds);
  for (const wire::WaitEntry& given : WaitEntriesIn(entries)) {
    pb::Wait::Entry* entry = wait->add_entries();
    entry->set_handle(given.handle);
    entry->set_events(given.events);
  }
}

}  // namespace

std::vector<wire::WaitEntry> WaitEntriesIn(std::string_view bytes) {
  std::vector<wire::WaitEntry> entries(bytes.size() / sizeof(wire::WaitEntry));
  if (!entries.empty())
    std::memcpy(entries.data(), bytes.data(), entries.size() * sizeof entries[0]);
  return entries;
}

pb::Event EventFor(const wire::Call& call, std::string_view rest) {
  pb::Event event;
  event.set_handle(call.handle);
  event.set_fd(std::max(call.fd, 0));
  switch (call.function) {
    case wire::Function::kOpen:
      event.mutable_open()->set_path(std::string(rest));
      event.mutable_open()->set_access(static_cast<pb::Open::Access>(call.flags & O_ACCMODE));
      event.mutable_open()->set_nonblocking((call.flags & O_NONBLOCK) != 0);
      break;
    case wire::Function::kClose:
      event.mutable_close();
      break;
    case wire::Function::kDup:
      event.mutable_dup();
      break;
    case wire::Function::kIoctl:
      event.mutable_ioctl()->set_request(call.request);
      break;
    case wire::Function::kMmap:
      event.mutable_mmap()->set_length(call.size);
      event.mutable_mmap()->set_offset(call.offset);
      event.mutable_mmap()->set_protection(call.request);
      event.mutable_mmap()->set_shared((call.flags & MAP_SHARED) != 0);
      break;
    case wire::Function::kMunmap:
      event.mutable_munmap()->set_length(call.size);
      event.mutable_munmap()->set_address(call.address);
      break;
    case wire::Function::kRead:
      event.mutable_read()->set_size(call.size);
      break;
    case wire::Function::kWrite:
      event.mutable_write()->set_size(call.size);
      break;
    case wire::Function::kPoll:
      DescribeWait(call, pb::Wait::POLL, rest, event.mutable_wait());
      break;
    case wire::Function::kSelect:
      DescribeWait(call, pb::Wait::SELECT, rest, event.mutable_wait());
      break;
    case wire::Function::kEpoll:
      DescribeWait(call, pb::Wait::EPOLL, rest, event.mutable_wait());
      break;
  }
  return event;
}

Request RequestOf(const wire::Call& call, const std::string& device) {
  const Abi abi = call.pointer_size == 8      ? kLp64
                  : call.int64_alignment == 8 ? kArmTime32
                                              : kI386Time32;
  return Identify(call.request, abi, device);
}

std::optional<api::Argument> DescribeIoctl(const wire::Call& call, MemoryReader& memory,
                                           const DecodeContext& decode_context, pb::Event* event) {
  const Request request = RequestOf(call, event->device());
  std::optional<api::Argument> argument =
      DecodeArgument(request, call.address, memory, decode_context);
  pb::Ioctl& ioctl = *event->mutable_ioctl();
  ioctl.set_name(request.name);
  ioctl.set_bad_address(!argument);
  if (argument && request.kernel_reads()) *ioctl.mutable_before() = *argument;
  if (request.name == api::UNKNOWN_IOCTL && request.size() == 0) ioctl.set_value(call.address);
  return argument;
}

}  // namespace v4l2tape
