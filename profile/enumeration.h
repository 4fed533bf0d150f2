// One view of all the ioctls that list things by index.

#ifndef V4L2_TAPE_PROFILE_ENUMERATION_H_
#define V4L2_TAPE_PROFILE_ENUMERATION_H_

#include <map>
#include <optional>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Which list a call reads.
struct ListKey {
  api::Ioctl ioctl = api::UNKNOWN_IOCTL;
  uint32_t type = 0;    // The buffer type, pad, tuner or control.
  uint32_t format = 0;  // The pixel format or bus code.
  uint32_t width = 0;
  uint32_t height = 0;
  uint32_t variant = 0;  // V4L2_FMTDESC_FLAG_ENUM_ALL; or a sub-device's `which` and stream.

  static ListKey Formats(api::BufType type, uint32_t mbus_code = 0, uint32_t variant = 0) {
    return {api::VIDIOC_ENUM_FMT, static_cast<uint32_t>(type), mbus_code, 0, 0, variant};
  }
  static ListKey Sizes(api::PixelFormat format) {
    return {api::VIDIOC_ENUM_FRAMESIZES, 0, static_cast<uint32_t>(format)};
  }
  static ListKey Intervals(api::PixelFormat format, uint32_t width, uint32_t height) {
    return {api::VIDIOC_ENUM_FRAMEINTERVALS, 0, static_cast<uint32_t>(format), width, height};
  }

  // "format", "frame size" and so on.
  std::string Noun() const;
  // What tells it from other lists of that noun: "YUYV 640x480".
  std::string Subject() const;

  friend auto operator<=>(const ListKey&, const ListKey&) = default;
};

struct ListPosition {
  ListKey key;
  uint32_t index = 0;

  friend bool operator==(const ListPosition&, const ListPosition&) = default;
};

// Nothing if the ioctl is no enumeration by index.
std::optional<ListPosition> PositionIn(api::Ioctl ioctl, const api::Argument& argument);

// What makes an entry the same entry in another list: "YUYV", "640x480", "1/30".
std::string EntryName(const api::Argument& answer);

// A list, as far as calls have shown it.
struct Listing {
  // Takes note of an answer, or of EINVAL. Entries beyond a few thousand are not kept.
  void Add(uint32_t index, const pb::Event& event);

  bool complete() const {
    return end && entries.size() == *end && (*end == 0 || entries.rbegin()->first < *end);
  }
  bool Has(const std::string& name) const;

  std::map<uint32_t, api::Argument> entries;
  std::optional<uint32_t> end;  // The lowest index that gave EINVAL.
};

// The simplest interval that gives this many frames a second, to three decimals.
api::Fract IntervalAtRate(double rate);

// "1/30", in lowest terms.
std::string FractionText(const api::Fract& fraction);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_ENUMERATION_H_
