// The metadata formats of a mock node: their list, and the one that is set.

#ifndef V4L2_TAPE_REPLAY_MOCK_META_FORMATS_H_
#define V4L2_TAPE_REPLAY_MOCK_META_FORMATS_H_

#include <vector>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class MetaFormats {
 public:
  explicit MetaFormats(const NodeContext& context);

  // Answers VIDIOC_G_FMT, VIDIOC_S_FMT or VIDIOC_TRY_FMT.
  void Answer(api::Ioctl name, api::MetaFormat& argument);

  // Answers VIDIOC_ENUM_FMT, unless a trace has the list.
  Reply Enumerate(api::Fmtdesc& argument) const;

  // The current format, as an image with one plane and no width or height.
  Image AsImage() const;

 private:
  api::MetaFormat Try(const api::MetaFormat& asked) const;

  const NodeContext& context_;
  api::MetaFormat first_;
  api::MetaFormat current_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_META_FORMATS_H_
