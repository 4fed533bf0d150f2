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
  if (Is(event, api::VIDIOC_DQEVENT)) return POLLPRI;
  if (!Is(event, api::VIDIOC_DQBUF)) return 0;
  return IsOutput(event.ioctl().before().buffer().type()) ? kOut : kIn;
}

int WouldBlockError(const pb::Event& event) {
  return Is(event, api::VIDIOC_DQEVENT) ? ENOENT : EAGAIN;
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

bool ResetsQueue(const pb::Event& event) {
  return Is(event, api::VIDIOC_STREAMOFF) || Is(event, api::VIDIOC_REQBUFS);
}

bool ChangesDevice(const pb::Event& event) {
  return event.error() == 0 &&
         (IsBlockingIo(event) || (event.has_ioctl() && !SpecOf(event.ioctl().name()).query()));
}

bool IsDiscovery(const pb::Event& event) {
  for (const api::Ioctl name :
       {api::VIDIOC_QUERYCAP, api::VIDIOC_SUBDEV_QUERYCAP, api::VIDIOC_ENUM_FMT,
        api::VIDIOC_ENUM_FRAMESIZES, api::VIDIOC_ENUM_FRAMEINTERVALS, api::MEDIA_IOC_DEVICE_INFO,
        api::MEDIA_IOC_G_TOPOLOGY}) {
    if (Is(event, name)) return true;
  }
  return event.has_open();
}

bool IsCaptureQueueing(const pb::Event& event) {
  return Is(event, api::VIDIOC_QBUF) && !IsOutput(event.ioctl().before().buffer().type());
}

}  // namespace v4l2tape
