#include "tracer/frame_filter.h"

#include "schema/file/trace_format.h"

namespace v4l2tape {

void FrameFilter::Apply(pb::Event* event, std::vector<std::string>* frames) {
  if (event->frames().empty()) return;
  const int type = event->ioctl().before().buffer().type();
  if (counts_[{event->device(), event->kind_case(), type}]++ < choice_.first) return;
  for (int i = 0; i < event->frames_size(); ++i) {
    const std::string& bytes = (*frames)[i];
    pb::Frame& frame = *event->mutable_frames(i);
    if (!bytes.empty() || !choice_.wants_pixels()) frame.set_omission(pb::FRAMES_OPTION);
    if (!bytes.empty() && choice_.digests) frame.set_digest(DigestOf(bytes));
  }
  frames->clear();
}

}  // namespace v4l2tape
