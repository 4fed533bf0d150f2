// A common representation for the ioctls that enumerate by index, such as VIDIOC_ENUM_FMT.

#ifndef V4L2_TAPE_PROFILE_ENUMERATION_H_
#define V4L2_TAPE_PROFILE_ENUMERATION_H_

#include <map>
#include <optional>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Identifies one list: the ioctl, and its inputs other than the index.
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

  // What the list's entries are, for messages: "format", "frame size" and so on.
  std::string Noun() const;
  // What distinguishes this list from others with the same Noun, such as "YUYV 640x480".
  std::string Subject() const;

  friend auto operator<=>(const ListKey&, const ListKey&) = default;
};

struct ListPosition {
  ListKey key;
  uint32_t index = 0;

  friend bool operator==(const ListPosition&, const ListPosition&) = default;
};

// The list and index that a call asks for, or nullopt if the ioctl does not enumerate by index.
std::optional<ListPosition> PositionIn(api::Ioctl ioctl, const api::Argument& argument);

// A name that identifies an entry whatever its index, such as "YUYV", "640x480" or "1/30".
std::string EntryName(const api::Argument& answer);

// The entries of one list that have been seen so far.
struct Listing {
  // Records the entry at `index`, or the end of the list if the call gave EINVAL. Keeps at most
  // kMaxListEntries.
  void Add(uint32_t index, const pb::Event& event);

  bool complete() const {
    return end && entries.size() == *end && (*end == 0 || entries.rbegin()->first < *end);
  }
  bool Has(const std::string& name) const;

  std::map<uint32_t, api::Argument> entries;
  std::optional<uint32_t> end;  // The lowest index that gave EINVAL.
};

// The simplest frame interval whose rate in frames per second equals `rate` to three decimals.
api::Fract IntervalAtRate(double rate);

// The fraction in lowest terms, such as "1/30".
std::string FractionText(const api::Fract& fraction);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_ENUMERATION_H_
