// A USB Video Class 1.1 camera with a bulk endpoint, over raw-gadget and dummy_hcd. The kernel's
// own uvcvideo binds to it. Ending this process unplugs the camera.
//
//   uvc-camera [-s SERIAL] [-e N] [-t N] [-f N] [-x SELECTOR] [-v]
//
// -e marks every Nth frame bad, and -t cuts it in half. With -f the picture stands still from the
// Nth. -x makes that control of the processing unit stall when it is read. -v logs each request.

#include <fcntl.h>
#include <linux/usb/ch9.h>
#include <linux/usb/raw_gadget.h>
#include <linux/usb/video.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>

#include "tools/uvc-rig/camera.h"

namespace uvc_rig {
namespace {

constexpr int kPayloadBytes = 4096;

struct {
  const char* serial = "RIG5EC12E7";
  int bad_every = 0;
  int cut_every = 0;
  int frozen_from = INT_MAX;
  int stalled_selector = 0;
  bool verbose = false;
} options;

int gadget = -1;
int endpoint = -1;
uvc_streaming_control probed;
uvc_streaming_control committed;
pthread_t streamer;
std::atomic<bool> should_stream;
std::atomic<bool> is_streaming;

int Must(int result, const char* what) {
  if (result < 0) {
    std::perror(what);
    std::exit(1);
  }
  return result;
}

uint32_t Microseconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

// struct usb_raw_ep_io, with room for its data.
struct Transfer {
  uint16_t endpoint;
  uint16_t flags;
  uint32_t length;
  uint8_t data[kPayloadBytes];
};

struct [[gnu::packed]] PayloadHeader {
  uint8_t length = sizeof(PayloadHeader);
  uint8_t flags;
  uint32_t presentation_time;
  uint32_t source_clock;
  uint16_t bus_frame;
};

void SendFrame(const uvc_streaming_control& mode, int number, uint32_t start) {
  const auto is_nth = [&](int every) { return every != 0 && number % every == every - 1; };
  Bytes frame = DrawFrame(mode.bFormatIndex, kSizes[mode.bFrameIndex - 1],
                          std::min(number, options.frozen_from));
  if (is_nth(options.cut_every)) frame.resize(frame.size() / 2);
  for (size_t sent = 0; sent < frame.size() && should_stream;) {
    const size_t part = std::min(frame.size() - sent, kPayloadBytes - sizeof(PayloadHeader));
    PayloadHeader header;
    header.flags = UVC_STREAM_EOH | UVC_STREAM_PTS | UVC_STREAM_SCR | (number & UVC_STREAM_FID);
    if (sent + part == frame.size())
      header.flags |= UVC_STREAM_EOF | (is_nth(options.bad_every) ? UVC_STREAM_ERR : 0);
    header.presentation_time = start;
    header.source_clock = Microseconds();
    header.bus_frame = header.source_clock / 1000 % 2048;
    Transfer transfer;
    transfer.endpoint = endpoint;
    transfer.length = sizeof header + part;
    transfer.flags = transfer.length < kPayloadBytes ? USB_RAW_IO_FLAGS_ZERO : 0;
    std::memcpy(transfer.data, &header, sizeof header);
    std::memcpy(transfer.data + sizeof header, &frame[sent], part);
    if (ioctl(gadget, USB_RAW_IOCTL_EP_WRITE, &transfer) < 0) return;
    sent += part;
  }
}

// dummy_hcd hides the CLEAR_FEATURE that stops a bulk stream. So this thread stays blocked in a
// write until the next commit interrupts it.
void* Stream(void*) {
  for (;;) {
    is_streaming = false;
    while (!should_stream) usleep(1000);
    const uvc_streaming_control mode = committed;
    is_streaming = true;
    for (int number = 0; should_stream; ++number) {
      const uint32_t start = Microseconds();
      SendFrame(mode, number, start);
      const int left = mode.dwFrameInterval / 10 - (Microseconds() - start);
      if (left > 0 && should_stream) usleep(left);
    }
  }
}

void StopStream() {
  should_stream = false;
  for (usleep(2000); is_streaming; usleep(2000)) pthread_kill(streamer, SIGUSR1);
}

uvc_streaming_control Negotiate(const uvc_streaming_control& wish) {
  uvc_streaming_control mode{};
  mode.bFormatIndex =
      wish.bFormatIndex >= kYuyv && wish.bFormatIndex <= kNv12 ? wish.bFormatIndex : 1;
  mode.bFrameIndex =
      wish.bFrameIndex >= 1 && wish.bFrameIndex <= std::size(kSizes) ? wish.bFrameIndex : 1;
  const bool is_offered =
      wish.dwFrameInterval >= kIntervals[0] && wish.dwFrameInterval <= kIntervals[2];
  mode.dwFrameInterval = is_offered ? wish.dwFrameInterval : kIntervals[0];
  mode.dwClockFrequency = kClockHertz;
  mode.dwMaxVideoFrameSize = MaxFrameBytes(mode.bFormatIndex, kSizes[mode.bFrameIndex - 1]);
  mode.dwMaxPayloadTransferSize = kPayloadBytes;
  return mode;
}

// This and the functions below answer a request and return true, or return false for a stall.
bool Reply(const usb_ctrlrequest& request, const void* data, size_t size) {
  Transfer transfer{.length = std::min<uint32_t>(size, request.wLength)};
  std::memcpy(transfer.data, data, transfer.length);
  ioctl(gadget, USB_RAW_IOCTL_EP0_WRITE, &transfer);
  return true;
}

bool Reply(const usb_ctrlrequest& request, const Bytes& bytes) {
  return Reply(request, bytes.data(), bytes.size());
}

bool Receive(const usb_ctrlrequest& request, void* data, size_t size) {
  if (request.wLength > size) return false;
  Transfer transfer{.length = request.wLength};
  const int received = ioctl(gadget, USB_RAW_IOCTL_EP0_READ, &transfer);
  if (received > 0) std::memcpy(data, transfer.data, received);
  return true;
}

bool Acknowledge(const usb_ctrlrequest& request) {
  uint8_t nothing;
  return Receive(request, &nothing, 0);
}

bool AnswerControlRequest(const usb_ctrlrequest& request) {
  enum Cause : uint8_t { kNone = 0, kWrongState = 2, kInvalidControl = 6, kInvalidRequest = 7 };
  static Cause last_cause = kNone;
  const auto stall = [](Cause cause) {
    last_cause = cause;
    return false;
  };
  const int unit = request.wIndex >> 8;
  const int selector = request.wValue >> 8;
  if (unit == 0 && selector == UVC_VC_REQUEST_ERROR_CODE_CONTROL)
    return Reply(request, &last_cause, 1);
  Control* control = FindControl(unit, selector);
  if (control == nullptr) return stall(kInvalidControl);
  switch (request.bRequest) {
    case UVC_SET_CUR:
      return IsLocked(*control) ? stall(kWrongState)
                                : Receive(request, &control->value, control->size);
    case UVC_GET_CUR:
      if (unit == kProcessing && selector == options.stalled_selector)
        return stall(kInvalidControl);
      return Reply(request, &control->value, control->size);
    case UVC_GET_MIN:
      return Reply(request, &control->minimum, control->size);
    case UVC_GET_MAX:
      return Reply(request, &control->maximum, control->size);
    case UVC_GET_RES:
      return Reply(request, &control->step, control->size);
    case UVC_GET_DEF:
      return Reply(request, &control->initial, control->size);
    case UVC_GET_LEN:
      return Reply(request, &control->size, 2);
    case UVC_GET_INFO:
      return Reply(request, &control->info, 1);
    default:
      return stall(kInvalidRequest);
  }
}

bool AnswerStreamingRequest(const usb_ctrlrequest& request) {
  const int selector = request.wValue >> 8;
  if (selector != UVC_VS_PROBE_CONTROL && selector != UVC_VS_COMMIT_CONTROL) return false;
  const bool is_commit = selector == UVC_VS_COMMIT_CONTROL;
  uvc_streaming_control& kept = is_commit ? committed : probed;
  if (request.bRequest != UVC_SET_CUR) {
    const uvc_streaming_control mode = request.bRequest == UVC_GET_DEF ? Negotiate({}) : kept;
    return Reply(request, &mode, sizeof mode);
  }
  // The old stream's last payload must be withdrawn before the host hears that the commit is done.
  if (is_commit) StopStream();
  uvc_streaming_control wish{};
  if (!Receive(request, &wish, sizeof wish)) return false;
  kept = Negotiate(wish);
  if (is_commit) should_stream = true;
  return true;
}

bool AnswerStringRequest(const usb_ctrlrequest& request, size_t index) {
  if (index == 0)
    return Reply(request, {4, USB_DT_STRING, 0x09, 0x04});  // The language: US English.
  const char* const strings[] = {"v4l2-tape", "Rig Camera", options.serial};
  if (index > std::size(strings)) return false;
  Bytes text = {0, USB_DT_STRING};
  for (const char* c = strings[index - 1]; *c != '\0' && text.size() < 254; ++c) {
    text.push_back(*c);
    text.push_back(0);
  }
  text[0] = text.size();
  return Reply(request, text);
}

bool AnswerStandardRequest(const usb_ctrlrequest& request) {
  const int kind = request.wValue >> 8;
  switch (request.bRequest) {
    case USB_REQ_GET_DESCRIPTOR:
      if (kind == USB_DT_DEVICE) return Reply(request, DeviceDescriptor());
      if (kind == USB_DT_CONFIG) return Reply(request, ConfigurationDescriptor());
      return kind == USB_DT_STRING && AnswerStringRequest(request, request.wValue & 0xff);
    case USB_REQ_SET_CONFIGURATION:
      if (endpoint < 0) {
        const usb_endpoint_descriptor bulk = {USB_DT_ENDPOINT_SIZE, USB_DT_ENDPOINT, kEndpoint,
                                              USB_ENDPOINT_XFER_BULK, kPacketBytes};
        endpoint = Must(ioctl(gadget, USB_RAW_IOCTL_EP_ENABLE, &bulk), "enabling the endpoint");
      }
      ioctl(gadget, USB_RAW_IOCTL_CONFIGURE, 0);
      return Acknowledge(request);
    case USB_REQ_SET_INTERFACE:
      return Acknowledge(request);
    default:
      return false;
  }
}

bool Answer(const usb_ctrlrequest& request) {
  if ((request.bRequestType & USB_TYPE_MASK) == USB_TYPE_STANDARD)
    return AnswerStandardRequest(request);
  const int interface = request.wIndex & 0xff;
  return interface == 0 ? AnswerControlRequest(request) : AnswerStreamingRequest(request);
}

bool ParseOptions(int argc, char** argv) {
  const auto number = [] { return static_cast<int>(std::strtol(optarg, nullptr, 0)); };
  for (int flag; (flag = getopt(argc, argv, "s:e:t:f:x:v")) != -1;) {
    if (flag == '?') return false;
    if (flag == 's') options.serial = optarg;
    if (flag == 'e') options.bad_every = number();
    if (flag == 't') options.cut_every = number();
    if (flag == 'f') options.frozen_from = number();
    if (flag == 'x') options.stalled_selector = number();
    if (flag == 'v') options.verbose = true;
  }
  return optind == argc;
}

[[noreturn]] void Run() {
  probed = Negotiate({});
  struct sigaction interrupt = {};
  interrupt.sa_handler = [](int) {};
  sigaction(SIGUSR1, &interrupt, nullptr);
  gadget = Must(open("/dev/raw-gadget", O_RDWR), "/dev/raw-gadget");
  const usb_raw_init controller = {"dummy_udc", "dummy_udc.0", USB_SPEED_HIGH};
  Must(ioctl(gadget, USB_RAW_IOCTL_INIT, &controller), "naming the controller");
  Must(ioctl(gadget, USB_RAW_IOCTL_RUN, 0), "plugging in");
  pthread_create(&streamer, nullptr, Stream, nullptr);
  for (;;) {
    // struct usb_raw_event, with room for its data.
    struct {
      uint32_t type = 0;
      uint32_t length = sizeof(usb_ctrlrequest);
      usb_ctrlrequest request{};
    } event;
    Must(ioctl(gadget, USB_RAW_IOCTL_EVENT_FETCH, &event), "waiting for a request");
    if (event.type != USB_RAW_EVENT_CONTROL) continue;
    const usb_ctrlrequest& request = event.request;
    const bool is_answered = Answer(request);
    if (!is_answered) ioctl(gadget, USB_RAW_IOCTL_EP0_STALL, 0);
    if (options.verbose) {
      std::fprintf(stderr, "%02x %02x %04x %04x %d%s\n", request.bRequestType, request.bRequest,
                   request.wValue, request.wIndex, request.wLength, is_answered ? "" : " stall");
    }
  }
}

}  // namespace
}  // namespace uvc_rig

int main(int argc, char** argv) {
  if (!uvc_rig::ParseOptions(argc, argv)) return 2;
  uvc_rig::Run();
}
