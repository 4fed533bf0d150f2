// Seeded random calls on three open files of vivid's webcam input or of the rig's USB camera.
// Nothing that it prints depends on timing.
//
//   wander NODE SEED COUNT

#include <linux/usb/video.h>
#include <linux/uvcvideo.h>
#include <poll.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <functional>
#include <random>

#include "tests/programs/node.h"

namespace {

constexpr uint32_t kCapture = V4L2_BUF_TYPE_VIDEO_CAPTURE;
constexpr size_t kUserMemory = 2 << 20;

class Wanderer {
 public:
  Wanderer(std::string path, uint32_t seed) : path_(std::move(path)), random_(seed) {
    for (int& fd : fds_) fd = OpenNode(path_, O_NONBLOCK);
    v4l2_capability capability{};
    MUST(fds_[0], VIDIOC_QUERYCAP, &capability);
    is_usb_ = std::string(reinterpret_cast<char*>(capability.driver)) == "uvcvideo";
  }

  void Step() {
    // One file makes most calls, so that streams get going.
    file_ = random_() % 8 < 6 ? 0 : 1 + random_() % 2;
    using Action = void (Wanderer::*)();
    const Action action =
        Pick<Action>({&Wanderer::Format, &Wanderer::Interval, &Wanderer::Request, &Wanderer::Create,
                      &Wanderer::Query, &Wanderer::Queue, &Wanderer::Queue, &Wanderer::Queue,
                      &Wanderer::Dequeue, &Wanderer::Dequeue, &Wanderer::Stream, &Wanderer::Stream,
                      &Wanderer::Control, &Wanderer::Control, &Wanderer::Flags, &Wanderer::Event,
                      &Wanderer::Rare, &Wanderer::Vendor});
    (this->*action)();
  }

 private:
  template <typename Value = uint32_t>
  Value Pick(std::initializer_list<std::type_identity_t<Value>> values) {
    return values.begin()[random_() % values.size()];
  }

  uint32_t Type() { return random_() % 20 == 0 ? V4L2_BUF_TYPE_VIDEO_OUTPUT : kCapture; }
  uint32_t Memory() { return random_() % 10 == 0 ? Pick({1, 2, 3, 4}) : memory_; }

  // Prints the fields only after a success.
  bool Call(const char* name, unsigned long request, void* argument,
            std::initializer_list<const uint32_t*> fields = {}) {
    printf("%zu %s", file_, name);
    for (const uint32_t* field : fields) printf(" %u", *field);
    const int error = Try(fds_[file_], request, argument);
    printf(" -> %s", error == 0 ? "ok" : strerrorname_np(error));
    for (const uint32_t* field : fields) {
      if (error == 0) printf(" %u", *field);
    }
    puts("");
    return error == 0;
  }
#define CALL(request, argument, ...) Call(#request, request, &(argument), {__VA_ARGS__})

  void Format() {
    v4l2_format format{.type = Type()};
    v4l2_pix_format& pix = format.fmt.pix;
    pix = {Pick({0, 320, 333, 640, 700}), Pick({0, 180, 360, 450, 480}),
           Pick({V4L2_PIX_FMT_YUYV, V4L2_PIX_FMT_NV12, V4L2_PIX_FMT_RGB24, V4L2_PIX_FMT_GREY,
                 V4L2_PIX_FMT_MJPEG}),
           Pick({0, 1, 4}), Pick({0, 0, 0, 100, 2048})};
    // Large frames are slow on the emulated bus.
    if (is_usb_) pix.width /= Pick({1, 2, 2, 3});
    const unsigned long request = Pick<unsigned long>({VIDIOC_G_FMT, VIDIOC_S_FMT, VIDIOC_TRY_FMT});
    const char* name = request == VIDIOC_G_FMT   ? "G_FMT"
                       : request == VIDIOC_S_FMT ? "S_FMT"
                                                 : "TRY_FMT";
    Call(name, request, &format,
         {&format.type, &pix.width, &pix.height, &pix.pixelformat, &pix.field, &pix.bytesperline,
          &pix.sizeimage, &pix.colorspace});
  }

  void Interval() {
    v4l2_streamparm parameters{.type = Type()};
    v4l2_fract& interval = parameters.parm.capture.timeperframe;
    interval = {1, is_usb_ ? Pick({0, 9, 12, 15, 20, 22, 23, 30, 30, 40, 100})
                           : Pick({24, 25, 29, 30, 45, 50, 60})};
    if (random_() % 3 == 0) {
      CALL(VIDIOC_G_PARM, parameters, &parameters.type, &interval.numerator, &interval.denominator);
      return;
    }
    CALL(VIDIOC_S_PARM, parameters, &parameters.type, &interval.numerator, &interval.denominator);
  }

  void Request() {
    v4l2_requestbuffers request{Pick({0, 1, 3, 4}), Type(), Pick({1, 1, 1, 2, 2, 3, 4})};
    if (CALL(VIDIOC_REQBUFS, request, &request.count, &request.type, &request.memory))
      memory_ = request.memory;
  }

  void Create() {
    v4l2_create_buffers create{
        .count = Pick({0, 1, 2}), .memory = Memory(), .format = {.type = kCapture}};
    Try(fds_[file_], VIDIOC_G_FMT, &create.format);
    create.format.type = Type();
    create.format.fmt.pix.sizeimage += Pick<int>({0, 0, 4096, -1});
    CALL(VIDIOC_CREATE_BUFS, create, &create.index, &create.count, &create.memory,
         &create.format.type);
  }

  v4l2_buffer Buffer() {
    v4l2_buffer buffer{.index = Pick({0, 0, 1, 1, 2, 3, 9}), .type = Type(), .memory = Memory()};
    if (buffer.memory == V4L2_MEMORY_DMABUF) buffer.m.fd = -1;
    if (buffer.memory != V4L2_MEMORY_USERPTR) return buffer;
    buffer.m.userptr = reinterpret_cast<uintptr_t>(user_memory_.data());
    buffer.length = Pick({kUserMemory, kUserMemory, kUserMemory, 100});
    return buffer;
  }

  void Query() {
    v4l2_buffer buffer = Buffer();
    if (!CALL(VIDIOC_QUERYBUF, buffer, &buffer.index, &buffer.type, &buffer.memory, &buffer.length))
      return;
    printf("with the driver: %d\n",
           (buffer.flags & (V4L2_BUF_FLAG_QUEUED | V4L2_BUF_FLAG_DONE)) != 0);
    const size_t length = buffer.length + Pick({0, 0, 8192});
    void* bytes = mmap(nullptr, length, PROT_READ, MAP_SHARED, fds_[file_],
                       buffer.memory == 1 ? buffer.m.offset : 0);
    printf("mmap -> %s\n", bytes == MAP_FAILED ? strerrorname_np(errno) : "ok");
    munmap(bytes, length);
  }

  void Queue() {
    v4l2_buffer buffer = Buffer();
    if (random_() % 6 == 0) {
      CALL(VIDIOC_PREPARE_BUF, buffer, &buffer.index, &buffer.type, &buffer.memory, &buffer.length);
    } else if (CALL(VIDIOC_QBUF, buffer, &buffer.index, &buffer.type, &buffer.memory,
                    &buffer.length)) {
      ++queued_;
    }
  }

  void Dequeue() {
    // A frame that is on its way is waited for. A poll with no buffers would begin a read.
    pollfd watch{fds_[file_], POLLIN, 0};
    if (streaming_) {
      poll(&watch, 1, queued_ > 0 ? 10000 : 0);
      printf("poll -> %x\n", watch.revents);
    }
    v4l2_buffer buffer{.type = Type(), .memory = memory_};
    if (!is_usb_) {
      if (CALL(VIDIOC_DQBUF, buffer, &buffer.index, &buffer.type, &buffer.bytesused, &buffer.field))
        --queued_;
      return;
    }
    // On a busy machine uvcvideo finishes buffers out of order, so take them all.
    if (!CALL(VIDIOC_DQBUF, buffer, &buffer.type, &buffer.field)) return;
    while (--queued_ > 0) {
      poll(&watch, 1, 10000);
      CALL(VIDIOC_DQBUF, buffer, &buffer.type, &buffer.field);
    }
  }

  void Stream() {
    uint32_t type = Type();
    if (random_() % 3 != 0) {
      streaming_ |= CALL(VIDIOC_STREAMON, type, &type);
    } else if (CALL(VIDIOC_STREAMOFF, type, &type)) {
      streaming_ = false;
    }
    Recount();
  }

  void Recount() {
    queued_ = 0;
    for (v4l2_buffer buffer{.type = kCapture}; Exists(buffer); ++buffer.index)
      queued_ += (buffer.flags & (V4L2_BUF_FLAG_QUEUED | V4L2_BUF_FLAG_DONE)) != 0 ? 1 : 0;
  }

  // A driver may describe buffers only to the file that owns them.
  bool Exists(v4l2_buffer& buffer) {
    return std::any_of(fds_.begin(), fds_.end(),
                       [&](int fd) { return Try(fd, VIDIOC_QUERYBUF, &buffer) == 0; });
  }

  // Among vivid's own: a menu with gaps, a bitmask, a button and a read-only integer.
  uint32_t ControlId() {
    if (is_usb_) {
      return Pick({V4L2_CID_BRIGHTNESS, V4L2_CID_CONTRAST, V4L2_CID_EXPOSURE_AUTO,
                   V4L2_CID_EXPOSURE_ABSOLUTE, V4L2_CID_FOCUS_AUTO, V4L2_CID_FOCUS_ABSOLUTE,
                   V4L2_CID_AUTO_WHITE_BALANCE, V4L2_CID_WHITE_BALANCE_TEMPERATURE,
                   V4L2_CID_PAN_ABSOLUTE, V4L2_CID_PRIVACY, V4L2_CID_POWER_LINE_FREQUENCY,
                   V4L2_CID_CAMERA_CLASS, V4L2_CID_GAMMA});
    }
    return Pick({V4L2_CID_CONTRAST, V4L2_CID_HUE, V4L2_CID_HFLIP, 0x98f904, 0x98f906, 0x98f900,
                 0x980001, V4L2_CID_GAMMA});
  }

  void Control() {
    v4l2_ext_control pair[2] = {{.id = ControlId()},
                                {.id = is_usb_ ? ControlId() : V4L2_CID_SATURATION}};
    for (v4l2_ext_control& each : pair) each.value = Pick<int>({-500, 0, 1, 2, 3, 100, 999});
    v4l2_control plain{pair[0].id, pair[0].value};
    v4l2_ext_controls list{.count = 2, .controls = pair};
    // The current value, a class, the default, a request, the minimum and the maximum.
    list.which =
        Pick({0, 0, 0, 0, 0, 0, V4L2_CTRL_CLASS_USER, 0xf000000, 0xf010000, 0xf020000, 0xf030000});
    list.request_fd = -1;
    const auto* value = reinterpret_cast<uint32_t*>(&plain.value);
    switch (random_() % 5) {
      case 0:
        CALL(VIDIOC_G_CTRL, plain, &plain.id, value);
        return;
      case 1:
        CALL(VIDIOC_S_CTRL, plain, &plain.id, value);
        return;
      default:
        const unsigned long request =
            Pick<unsigned long>({VIDIOC_G_EXT_CTRLS, VIDIOC_S_EXT_CTRLS, VIDIOC_TRY_EXT_CTRLS});
        const bool ok =
            Call("EXT_CTRLS", request, &list, {&list.which, &plain.id, value, &pair[1].id});
        printf("%lx: %d %d at %u\n", request & 0xff, ok ? pair[0].value : 0, ok ? pair[1].value : 0,
               ok ? 0 : list.error_idx);
    }
  }

  // vivid's gain has an automatic partner, and its switch for cropping is grabbed during a stream.
  void Flags() {
    constexpr uint32_t kCropping = 0xf0f01f;
    v4l2_queryctrl query{is_usb_ ? ControlId()
                                 : Pick({V4L2_CID_GAIN, V4L2_CID_AUTOGAIN, kCropping})};
    if (!CALL(VIDIOC_QUERYCTRL, query, &query.id, &query.flags) || is_usb_) return;
    v4l2_control control{query.id,
                         query.id == V4L2_CID_AUTOGAIN ? Pick<int>({0, 1}) : query.default_value};
    CALL(VIDIOC_S_CTRL, control, &control.id);
  }

  void Vendor() {
    uint32_t data[2] = {Pick({0, 1, 2, 3})};
    uvc_xu_control_query query{Pick<uint8_t>({3, 3, 3, 2}), Pick<uint8_t>({1, 1, 2, 3}),
                               Pick<uint8_t>({UVC_SET_CUR, UVC_GET_CUR, UVC_GET_CUR, UVC_GET_MAX,
                                              UVC_GET_LEN, UVC_GET_INFO, 0x88}),
                               Pick<uint16_t>({1, 1, 1, 2, 8}), reinterpret_cast<uint8_t*>(data)};
    printf("unit %d selector %d query %x size %d: ", query.unit, query.selector, query.query,
           query.size);
    CALL(UVCIOC_CTRL_QUERY, query, &data[0], &data[1]);
    v4l2_selection bounds{Type(), Pick({V4L2_SEL_TGT_CROP, V4L2_SEL_TGT_CROP_BOUNDS})};
    CALL(VIDIOC_G_SELECTION, bounds, &bounds.type, &bounds.target, &bounds.r.width,
         &bounds.r.height);
  }

  void Event() {
    v4l2_event_subscription subscription{V4L2_EVENT_CTRL, ControlId(), Pick({0, 1, 2, 3})};
    v4l2_event event{};
    if (random_() % 2 == 0) {
      CALL(VIDIOC_DQEVENT, event, &event.id, &event.pending, &event.sequence, &event.u.ctrl.changes,
           &event.u.ctrl.flags, reinterpret_cast<uint32_t*>(&event.u.ctrl.value));
    } else if (random_() % 4 == 0) {
      CALL(VIDIOC_UNSUBSCRIBE_EVENT, subscription, &subscription.id);
    } else {
      CALL(VIDIOC_SUBSCRIBE_EVENT, subscription, &subscription.id, &subscription.flags);
    }
  }

  void Rare() {
    uint32_t number = Pick({0, 1, 2, 2, 2, 2, 3});
    v4l2_exportbuffer exported{Type(), number};
    switch (random_() % 5) {
      case 0:
        CALL(VIDIOC_S_PRIORITY, number, &number);
        return;
      case 1:
        CALL(VIDIOC_G_PRIORITY, number, &number);
        return;
      case 2:
        CALL(VIDIOC_S_INPUT, number, &number);
        return;
      case 3:
        if (CALL(VIDIOC_EXPBUF, exported, &exported.type, &exported.index)) close(exported.fd);
        return;
      default:
        printf("%zu reopen\n", file_);
        close(fds_[file_]);
        fds_[file_] = OpenNode(path_, O_NONBLOCK);
        v4l2_buffer first{.type = kCapture};
        streaming_ &= Exists(first);
    }
  }

  std::string path_;
  std::mt19937 random_;
  std::array<int, 3> fds_{};
  size_t file_ = 0;
  uint32_t memory_ = V4L2_MEMORY_MMAP;
  int queued_ = 0;
  bool streaming_ = false;
  bool is_usb_ = false;
  std::vector<char> user_memory_ = std::vector<char>(kUserMemory);
};

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  const Words words(argv + 1, argv + argc);
  Wanderer wanderer(words.at(0), std::stoi(words.at(1)));
  for (int left = std::stoi(words.at(2)); left > 0; --left) wanderer.Step();
}
