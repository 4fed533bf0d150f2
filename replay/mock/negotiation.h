// What a capture node makes of a request for a format or a frame interval.
//
// A recorded answer to the same request wins. Otherwise the answer is built from the node's lists,
// and laid out as the recorded modes of that format are.

#ifndef V4L2_TAPE_REPLAY_MOCK_NEGOTIATION_H_
#define V4L2_TAPE_REPLAY_MOCK_NEGOTIATION_H_

#include <vector>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Negotiation {
 public:
  Negotiation(const NodeContext& context, api::BufType type) : context_(context), type_(type) {}

  // The format that the selected input starts with.
  Image Initial() const;
  Recorded<Image> Try(const Image& asked) const;

  api::Fract Interval(const Image& image, const api::Fract& asked) const;
  bool HasIntervals(const Image& image) const {
    return !Intervals(image.pixelformat, image.width, image.height).empty();
  }

  // The lists, with what the traces and the faults add to them.
  std::vector<api::Fmtdesc> Formats() const;
  std::vector<api::Frmsizeenum> Sizes(api::PixelFormat format) const;
  std::vector<api::Frmivalenum> Intervals(api::PixelFormat format, uint32_t width,
                                          uint32_t height) const;

 private:
  std::vector<api::Frmsizeenum> RecordedSizes(api::PixelFormat format) const;
  api::PixelFormat ChooseFormat(api::PixelFormat asked) const;
  api::Field ChooseField(api::Field asked, api::Field usual) const;
  void ChooseSize(Image* image) const;
  Image LayOut(const Image& mode) const;
  uint32_t WidestStride(const Image& image) const;
  Image Padded(Image image) const;
  bool RoundsToFaster() const;

  const NodeContext& context_;
  api::BufType type_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_NEGOTIATION_H_
