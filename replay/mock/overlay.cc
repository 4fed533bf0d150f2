#include "replay/mock/overlay.h"

#include <algorithm>

namespace v4l2tape::mock {

Reply Overlay::Answer(const IoctlCall& ask) {
  if ((context_.description.caps() & api::V4L2_CAP_VIDEO_OVERLAY) == 0) return std::nullopt;
  if (ask.name == api::VIDIOC_S_FBUF) return EPERM;
  if (ask.name == api::VIDIOC_OVERLAY) return ask.argument.integer().value() == 0 ? 0 : EINVAL;
  if (ask.argument.format().type() != api::V4L2_BUF_TYPE_VIDEO_OVERLAY) return std::nullopt;
  if (!window_) {
    const auto& found = context_.recorded().formats_found;
    if (!found.contains(api::V4L2_BUF_TYPE_VIDEO_OVERLAY)) return EINVAL;
    window_ = found.at(api::V4L2_BUF_TYPE_VIDEO_OVERLAY).win();
    window_->set_clipcount(window_->clips_size());
  }
  api::Window& argument = *ask.argument.mutable_format()->mutable_win();
  api::Window given = *window_;
  if (ask.name != api::VIDIOC_G_FMT) {
    constexpr int kMostClips = 16;
    given.mutable_w()->set_left(argument.w().left());
    given.mutable_w()->set_top(argument.w().top());
    if (argument.field() == api::V4L2_FIELD_TOP || argument.field() == api::V4L2_FIELD_BOTTOM)
      given.set_field(argument.field());
    given.mutable_clips()->Assign(
        argument.clips().begin(),
        argument.clips().begin() + std::min(argument.clips_size(), kMostClips));
    given.set_clipcount(given.clips_size());
    given.set_bitmap(argument.bitmap());
  }
  if (ask.name == api::VIDIOC_S_FMT) window_ = given;
  given.set_clips_address(argument.clips_address());
  given.set_bitmap_address(
      given.bitmap().empty() && ask.name == api::VIDIOC_G_FMT ? 0 : argument.bitmap_address());
  for (int i = 0; i < given.clips_size(); ++i)
    given.mutable_clips(i)->set_next(i < argument.clips_size() ? argument.clips(i).next() : 0);
  argument = given;
  return 0;
}

}  // namespace v4l2tape::mock
