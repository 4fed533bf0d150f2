// The gadget side of the kernel's usb_f_uvc. It answers every control as if it were brightness, and
// ends once no event has come for IDLE_SECONDS.
//
//   uvc-gadget NODE IDLE_SECONDS

#include <fcntl.h>
#include <linux/usb/g_uvc.h>
#include <linux/usb/video.h>
#include <linux/videodev2.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace {

int16_t ControlValue(int request, int16_t current) {
  switch (request) {
    case UVC_GET_CUR:
      return current;
    case UVC_GET_MAX:
      return 255;
    case UVC_GET_DEF:
      return 127;
    case UVC_GET_INFO:
      return UVC_CONTROL_CAP_GET | UVC_CONTROL_CAP_SET;
    case UVC_GET_RES:
      return 1;
    default:
      return 0;
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const int idle_ms = std::strtol(argv[2], nullptr, 10) * 1000;
  pollfd node = {open(argv[1], O_RDWR | O_NONBLOCK), POLLPRI};
  for (uint32_t type = UVC_EVENT_FIRST; type <= UVC_EVENT_LAST; ++type) {
    v4l2_event_subscription subscription = {type};
    if (ioctl(node.fd, VIDIOC_SUBSCRIBE_EVENT, &subscription) != 0) {
      std::perror(argv[1]);
      return 1;
    }
  }
  const uvc_streaming_control mode = {.bFormatIndex = 1,
                                      .bFrameIndex = 1,
                                      .dwFrameInterval = 333333,
                                      .dwMaxVideoFrameSize = 160 * 120 * 2,
                                      .dwMaxPayloadTransferSize = 1024};
  int16_t brightness = 127;
  bool is_for_streaming = false;
  v4l2_event event;
  while (poll(&node, 1, idle_ms) > 0 && ioctl(node.fd, VIDIOC_DQEVENT, &event) == 0) {
    uvc_event uvc;
    std::memcpy(&uvc, event.u.data, sizeof uvc);
    if (event.type == UVC_EVENT_DATA && !is_for_streaming) {
      std::memcpy(&brightness, uvc.data.data, sizeof brightness);
      std::printf("brightness %d\n", brightness);
    }
    if (event.type != UVC_EVENT_SETUP) continue;
    uvc_request_data answer = {uvc.req.wLength};
    is_for_streaming = (uvc.req.wIndex & 0xff) != 0;
    if (is_for_streaming) {
      std::memcpy(answer.data, &mode, sizeof mode);
    } else {
      const int16_t value = ControlValue(uvc.req.bRequest, brightness);
      std::memcpy(answer.data, &value, sizeof value);
    }
    const int result = ioctl(node.fd, UVCIOC_SEND_RESPONSE, &answer);
    std::printf("request %02x %04x: %d\n", uvc.req.bRequest, uvc.req.wValue, result);
  }
}
