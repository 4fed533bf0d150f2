#include "schema/abi/call_kinds.h"

#include <poll.h>

#include <algorithm>

#include "schema/abi/ioctls.h"

namespace v4l2tape {

uint32_t ReadyEvents(const pb::Event& event) {
  constexpr uint32_t kIn = POLLIN | POLLRDNORM;
  constexpr uint32_t kOut = POLLOUT | POLLWRNORM;
  if (event.has_read()) return kIn;
  if (event.has_write()) return kOut;
  const api::Blocking blocks = SpecOf(event.ioctl().name()).blocks();
  if (blocks == api::FOR_EVENT) return POLLPRI;
  if (blocks != api::FOR_BUFFER) return 0;
  return IsOutput(event.ioctl().before().buffer().type()) ? kOut : kIn;
}

int WouldBlockError(const pb::Event& event) {
  return SpecOf(event.ioctl().name()).blocks() == api::FOR_EVENT ? ENOENT : EAGAIN;
}

bool FoundNothingReady(const pb::Event& event) {
  if (!event.has_wait()) return IsBlockingIo(event) && event.error() == WouldBlockError(event);
  return Succeeded(event) && event.result() == 0 && event.wait().timeout_ns() == 0;
}

bool WasInterrupted(const pb::Event& event) {
  if (event.unfinished() || event.error() == EINTR) return true;
  const auto& entries = event.wait().entries();
  return event.has_wait() && event.result() != 0 &&
         std::all_of(entries.begin(), entries.end(),
                     [](const pb::Wait::Entry& entry) { return entry.ready() == 0; });
}

bool IsCaptureQueueing(const pb::Event& event) {
  return Does(event, api::QUEUE) && !IsOutput(event.ioctl().before().buffer().type());
}

bool ChangesDevice(const pb::Event& event) {
  return event.error() == 0 && (IsBlockingIo(event) || (event.has_ioctl() && !IsQuery(event)));
}

bool MayChangeSettings(const pb::Event& event) {
  if (!event.has_ioctl()) return false;
  switch (SpecOf(event.ioctl().name()).settings()) {
    case api::KEPT:
      return false;
    case api::CHANGED_EVEN_ON_ERROR:
      return event.error() != ENOTTY;
    default:  // Includes an ioctl that is not described.
      return event.error() == 0;
  }
}

bool IsDiscovery(const pb::Event& event) {
  return event.has_open() || SpecOf(event.ioctl().name()).topic() == api::DISCOVERY;
}

}  // namespace v4l2tape
