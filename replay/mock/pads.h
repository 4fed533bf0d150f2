// The pad formats of a mock sub-device: one set of active formats, and a set of try formats for
// each open file.

#ifndef V4L2_TAPE_REPLAY_MOCK_PADS_H_
#define V4L2_TAPE_REPLAY_MOCK_PADS_H_

#include <functional>
#include <map>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Pads {
 public:
  // `is_sink` returns whether a pad is a sink. `streaming` returns whether a stream runs through
  // the sub-device, in which case setting an active format fails with EBUSY.
  Pads(const NodeContext& context, std::function<bool(uint32_t pad)> is_sink,
       std::function<bool()> streaming);

  Reply Answer(const IoctlCall& ask);
  void Close(uint32_t handle) { tried_.erase(handle); }

  // Returns the pad's active format, or null if no trace shows the pad.
  const api::MbusFramefmt* Active(uint32_t pad) const;

 private:
  using Formats = std::map<uint32_t, api::MbusFramefmt>;

  const Listing* List(api::Ioctl ioctl, uint32_t pad, uint32_t code) const;
  api::MbusFramefmt Adjust(const api::SubdevFormat& asked, api::MbusFramefmt current) const;

  const NodeContext& context_;
  std::function<bool(uint32_t)> is_sink_;
  std::function<bool()> streaming_;
  Formats active_;
  Formats first_tried_;
  std::map<uint32_t, Formats> tried_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PADS_H_
