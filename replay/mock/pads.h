// The pad formats and routes of a mock sub-device: one active state, and a state in which each open
// file tries settings.

#ifndef V4L2_TAPE_REPLAY_MOCK_PADS_H_
#define V4L2_TAPE_REPLAY_MOCK_PADS_H_

#include <map>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Pads {
 public:
  explicit Pads(const NodeContext& context);

  Reply Answer(const IoctlCall& ask);
  void Close(uint32_t handle) { files_.erase(handle); }

  // Returns the active format of the pad's lowest stream, or null if it has none.
  const api::MbusFramefmt* Active(uint32_t pad) const;

 private:
  struct File {
    SubdeviceState tried;
    uint64_t capabilities = 0;  // V4L2_SUBDEV_CLIENT_CAP_*
  };

  const Listing* List(api::Ioctl ioctl, uint32_t pad, uint32_t code) const;
  api::MbusFramefmt Adjust(const api::SubdevFormat& asked, api::MbusFramefmt current) const;
  bool Has(uint32_t pad, api::PadFlags flag) const;

  // The errno with which the active state refuses any change, or 0.
  int ChangeRefusal() const;

  int AnswerFormat(const IoctlCall& ask, File& file);
  void Propagate(PadStream sink, const api::MbusFramefmt& old, SubdeviceState& state) const;
  int AnswerRouting(const IoctlCall& ask, File& file);
  int SetRoutes(const api::SubdevRouting& asked, SubdeviceState& state) const;

  const NodeContext& context_;
  SubdeviceState active_;
  SubdeviceState first_tried_;
  std::map<uint32_t, File> files_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PADS_H_
