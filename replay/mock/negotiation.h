// Decides how a mock capture node adjusts a requested format or frame interval.
//
// If a trace has an answer to the same request, that answer is used. Otherwise the format and size
// are chosen from the node's enumerations, and strides are aligned as in the recorded answers for
// that pixel format.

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
  api::Fract IntervalAfterFormat(const Image& image, const api::Fract& before) const;

  // The results of VIDIOC_ENUM_FMT, VIDIOC_ENUM_FRAMESIZES and VIDIOC_ENUM_FRAMEINTERVALS. Missing
  // lists are completed from other calls in the traces, and faults may replace a list with a range.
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
