// What programs do with a USB camera beyond taking frames. Nothing that it prints depends on
// timing.
//
//   webcam extension NODE           reads, sets and maps the controls of extension unit 3
//   webcam metadata NODE META-NODE  streams both nodes, and checks the metadata against the frames
//   webcam habits NODE              makes calls on which uvcvideo differs from other drivers

#include <linux/usb/video.h>
#include <linux/uvcvideo.h>
#include <poll.h>
#include <sys/mman.h>

#include <cstddef>

#include "tests/programs/node.h"

namespace {

const char* Outcome(int error) { return error == 0 ? "ok" : strerrorname_np(error); }

void Query(int fd, uint8_t unit, uint8_t selector, uint8_t query, uint16_t size,
           uint8_t value = 0) {
  uint8_t data[16] = {value};
  uvc_xu_control_query asked{unit, selector, query, size, data};
  const int error = Try(fd, UVCIOC_CTRL_QUERY, &asked);
  Require(asked.data == data, "the pointer was changed");
  printf("unit %d selector %d query %02x: %s", unit, selector, query, Outcome(error));
  for (int i = 0; i < size; ++i) printf(" %02x", data[i]);
  puts("");
}

void Extension(int fd) {
  constexpr uint32_t kLed = 0x0a046d05;
  for (const uint8_t selector : {1, 2}) {
    Query(fd, 3, selector, UVC_GET_LEN, 2);
    Query(fd, 3, selector, UVC_GET_INFO, 1);
  }
  for (const uint8_t query : {UVC_GET_MIN, UVC_GET_MAX, UVC_GET_RES, UVC_GET_DEF, UVC_GET_CUR})
    Query(fd, 3, 1, query, 1);
  Query(fd, 3, 1, UVC_SET_CUR, 1, 3);
  Query(fd, 3, 1, UVC_GET_CUR, 1);
  Query(fd, 3, 2, UVC_GET_CUR, 8);
  Query(fd, 3, 2, UVC_GET_CUR, 4);
  Query(fd, 3, 2, UVC_SET_CUR, 8);
  Query(fd, 3, 1, 0x55, 1);
  Query(fd, 3, 9, UVC_GET_CUR, 1);
  Query(fd, 2, 1, UVC_GET_LEN, 2);

  uvc_menu_info items[] = {{2, "Blink"}, {0, "Off"}, {1, "On"}, {3, "Auto"}};
  uvc_xu_control_mapping map{
      .id = kLed,
      .name = "LED Mode",
      .entity = {'t', 'a', 'p', 'e', 0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71},
      .selector = 1,
      .size = 8,
      .v4l2_type = V4L2_CTRL_TYPE_MENU,
      .data_type = UVC_CTRL_DATA_TYPE_ENUM,
      .menu_info = items,
      .menu_count = 4};
  for (int time = 0; time < 2; ++time) printf("map: %s\n", Outcome(Try(fd, UVCIOC_CTRL_MAP, &map)));
  Require(map.menu_info == items, "the pointer was changed");
  map.id = kLed + 1;
  map.offset = 1;
  printf("map past the end: %s\n", Outcome(Try(fd, UVCIOC_CTRL_MAP, &map)));
  map.entity[0] = 'x';
  printf("map on another unit: %s\n", Outcome(Try(fd, UVCIOC_CTRL_MAP, &map)));

  v4l2_queryctrl query{kLed};
  MUST(fd, VIDIOC_QUERYCTRL, &query);
  printf("%s: %d to %d, default %d\n", query.name, query.minimum, query.maximum,
         query.default_value);
  v4l2_querymenu item{kLed, 2};
  MUST(fd, VIDIOC_QUERYMENU, &item);
  v4l2_control control{kLed};
  MUST(fd, VIDIOC_G_CTRL, &control);
  printf("item 2 is %s; the value is %d\n", item.name, control.value);
  control.value = 2;
  MUST(fd, VIDIOC_S_CTRL, &control);
  Query(fd, 3, 1, UVC_GET_CUR, 1);
  Query(fd, 3, 1, UVC_SET_CUR, 1, 2);
}

class Queue {
 public:
  Queue(const char* path, uint32_t type) : fd_(OpenNode(path)), type_(type) {
    v4l2_requestbuffers request{4, type, V4L2_MEMORY_MMAP};
    MUST(fd_, VIDIOC_REQBUFS, &request);
    for (v4l2_buffer buffer{0, type}; buffer.index < request.count; ++buffer.index) {
      MUST(fd_, VIDIOC_QUERYBUF, &buffer);
      memory_.push_back(mmap(nullptr, buffer.length, PROT_READ, MAP_SHARED, fd_, buffer.m.offset));
      Require(memory_.back() != MAP_FAILED, "mmap");
      MUST(fd_, VIDIOC_QBUF, &buffer);
    }
  }

  void Start() { MUST(fd_, VIDIOC_STREAMON, &type_); }

  bool IsReady(int timeout_ms) const {
    pollfd watch{fd_, POLLIN};
    return poll(&watch, 1, timeout_ms) == 1;
  }

  v4l2_buffer Take() {
    v4l2_buffer buffer{.type = type_, .memory = V4L2_MEMORY_MMAP};
    MUST(fd_, VIDIOC_DQBUF, &buffer);
    return buffer;
  }

  const uint8_t* Bytes(const v4l2_buffer& buffer) const {
    return static_cast<const uint8_t*>(memory_[buffer.index]);
  }

 private:
  int fd_;
  uint32_t type_;
  std::vector<void*> memory_;
};

// Whether the bytes are one or more struct uvc_meta_buf with a PTS and an SCR.
bool AreHeaders(const uint8_t* bytes, size_t size) {
  constexpr size_t kBlock = offsetof(uvc_meta_buf, length) + 12;
  constexpr uint8_t kClocks = UVC_STREAM_PTS | UVC_STREAM_SCR;
  for (size_t at = 0; at + kBlock <= size; at += kBlock) {
    const auto* block = reinterpret_cast<const uvc_meta_buf*>(bytes + at);
    if (block->ns == 0 || block->length != 12 || (block->flags & kClocks) != kClocks) return false;
  }
  return size != 0 && size % kBlock == 0;
}

void Metadata(const char* video_path, const char* meta_path) {
  Queue meta(meta_path, V4L2_BUF_TYPE_META_CAPTURE);
  meta.Start();
  printf("metadata with no video: %d\n", meta.IsReady(200));
  Queue video(video_path, V4L2_BUF_TYPE_VIDEO_CAPTURE);
  video.Start();
  for (int i = 0; i < 3; ++i) {
    // Either may be taken first.
    const v4l2_buffer early = i % 2 == 0 ? meta.Take() : video.Take();
    const v4l2_buffer late = i % 2 == 0 ? video.Take() : meta.Take();
    const v4l2_buffer& block = i % 2 == 0 ? early : late;
    printf("same sequence: %d, valid headers: %d\n", early.sequence == late.sequence,
           AreHeaders(meta.Bytes(block), block.bytesused));
  }
}

void Habits(const char* path) {
  const int first = OpenNode(path);
  const int second = OpenNode(path);
  uint32_t type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const auto mode = [&](uint32_t width, uint32_t height) {
    return v4l2_format{type, {.pix = {width, height, V4L2_PIX_FMT_YUYV}}};
  };
  v4l2_streamparm parameters{type, {.capture = {.timeperframe = {1, 15}}}};
  v4l2_format format = mode(320, 240);
  MUST(first, VIDIOC_S_PARM, &parameters);
  MUST(first, VIDIOC_S_FMT, &format);
  MUST(first, VIDIOC_G_PARM, &parameters);
  printf("rate after a new format: %u\n", parameters.parm.capture.timeperframe.denominator);
  printf("format from a second file: %s\n", Outcome(Try(second, VIDIOC_S_FMT, &format)));
  format = mode(480, 360);
  MUST(first, VIDIOC_TRY_FMT, &format);
  printf("480x360 becomes %ux%u\n", format.fmt.pix.width, format.fmt.pix.height);

  v4l2_control exposure{V4L2_CID_EXPOSURE_ABSOLUTE, 50};
  for (const int choice : {V4L2_EXPOSURE_MANUAL, V4L2_EXPOSURE_APERTURE_PRIORITY}) {
    v4l2_control automatic{V4L2_CID_EXPOSURE_AUTO, choice};
    v4l2_queryctrl query{exposure.id};
    MUST(first, VIDIOC_S_CTRL, &automatic);
    MUST(first, VIDIOC_QUERYCTRL, &query);
    printf("exposure mode %d: inactive %d, setting gives %s\n", choice,
           (query.flags & V4L2_CTRL_FLAG_INACTIVE) != 0,
           Outcome(Try(first, VIDIOC_S_CTRL, &exposure)));
  }
  Query(first, 99, 1, UVC_GET_LEN, 2);

  v4l2_requestbuffers request{2, type, V4L2_MEMORY_MMAP};
  MUST(first, VIDIOC_REQBUFS, &request);
  MUST(first, VIDIOC_STREAMON, &type);
  printf("rate while streaming: %s\n", Outcome(Try(first, VIDIOC_S_PARM, &parameters)));
  v4l2_buffer buffer{0, type};
  printf("buffer from a second file: %s\n", Outcome(Try(second, VIDIOC_QUERYBUF, &buffer)));
}

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  const std::string mode = argc > 2 ? argv[1] : "";
  if (mode == "extension") {
    Extension(OpenNode(argv[2]));
  } else if (mode == "metadata" && argc > 3) {
    Metadata(argv[2], argv[3]);
  } else if (mode == "habits") {
    Habits(argv[2]);
  } else {
    return 2;
  }
}
