#include "replay/mock/uvc_metadata.h"

#include <cstring>

namespace v4l2tape::mock {
namespace {

// A block has the host's time and USB frame number, and then the payload header.
constexpr size_t kUsbFrameAt = 8;
constexpr size_t kHeaderAt = 10;

// The bits in the second byte of a payload header.
constexpr uint8_t kFrameId = 0x01;
constexpr uint8_t kEndOfFrame = 0x02;
constexpr uint8_t kHasPresentationTime = 0x04;
constexpr uint8_t kHasSourceClock = 0x08;
constexpr uint8_t kEndOfHeader = 0x80;

template <typename Number>
void Put(Number number, char* place) {
  std::memcpy(place, &number, sizeof number);
}

// Gives new clocks to each whole block at the start of `bytes`, and returns their total size.
size_t SetClocks(api::PixelFormat format, Nanos time, uint32_t sequence, std::string& bytes) {
  const auto camera_clock = static_cast<uint32_t>(time / kMicrosecond);
  const auto usb_frame = static_cast<uint16_t>(time / kMillisecond % 2048);
  size_t at = 0;
  while (at + kHeaderAt + 2 <= bytes.size()) {
    char* const header = &bytes[at + kHeaderAt];
    const size_t time_size = (header[1] & kHasPresentationTime) != 0 ? 4 : 0;
    const size_t clock_size = (header[1] & kHasSourceClock) != 0 ? 6 : 0;
    const size_t standard_size = 2 + time_size + clock_size;
    // In V4L2_META_FMT_UVC the driver leaves out the vendor's part, though the length counts it.
    const size_t size =
        format == api::V4L2_META_FMT_UVC ? standard_size : static_cast<uint8_t>(header[0]);
    if (size < standard_size || at + kHeaderAt + size > bytes.size()) break;
    Put<uint64_t>(time, &bytes[at]);
    Put(usb_frame, &bytes[at + kUsbFrameAt]);
    header[1] = static_cast<char>((header[1] & ~kFrameId) | (sequence & kFrameId));
    if (time_size != 0) Put(camera_clock, header + 2);
    if (clock_size != 0) {
      Put(camera_clock, header + 2 + time_size);
      Put(usb_frame, header + 6 + time_size);
    }
    at += kHeaderAt + size;
  }
  return at;
}

}  // namespace

bool IsUvcMetadata(api::PixelFormat format) {
  return format == api::V4L2_META_FMT_UVC || format == api::V4L2_META_FMT_D4XX ||
         format == api::V4L2_META_FMT_UVC_MSXU_1_5;
}

std::string UvcMetadata(api::PixelFormat format, std::string_view recorded, Nanos time,
                        uint32_t sequence) {
  std::string bytes(recorded);
  bytes.resize(SetClocks(format, time, sequence, bytes));
  if (!bytes.empty()) return bytes;
  constexpr size_t kHeaderSize = 12;
  bytes.resize(kHeaderAt + kHeaderSize);
  bytes[kHeaderAt] = kHeaderSize;
  bytes[kHeaderAt + 1] =
      static_cast<char>(kEndOfHeader | kHasSourceClock | kHasPresentationTime | kEndOfFrame);
  SetClocks(format, time, sequence, bytes);
  return bytes;
}

}  // namespace v4l2tape::mock
