#include "replay/mock/picture_controls.h"

#include <algorithm>

namespace v4l2tape::mock {
namespace {

Box BoxOf(const api::Rect& rect) {
  const auto length = [](uint32_t value) {
    return static_cast<int>(std::min<uint32_t>(value, INT32_MAX));
  };
  return {rect.left(), rect.top(), length(rect.width()), length(rect.height())};
}

}  // namespace

Adjustments WithControls(const ControlSet& controls, Adjustments adjustments) {
  adjustments.brightness += controls.MovedBy(api::V4L2_CID_BRIGHTNESS);
  adjustments.contrast *= std::max(1 + 2 * controls.MovedBy(api::V4L2_CID_CONTRAST), 0.0);
  adjustments.flip_horizontally ^= controls.MovedBy(api::V4L2_CID_HFLIP) != 0;
  adjustments.flip_vertically ^= controls.MovedBy(api::V4L2_CID_VFLIP) != 0;
  return adjustments;
}

void SetRectangle(const api::Selection& selection, const api::Rect& initial,
                  Adjustments& adjustments) {
  const Box now = BoxOf(selection.r());
  const Box start = BoxOf(initial);
  if (selection.target() == api::V4L2_SEL_TGT_COMPOSE) {
    adjustments.compose = now == start ? std::nullopt : std::optional(now);
  } else if (start.width != 0 && start.height != 0) {
    const double width = start.width;
    const double height = start.height;
    adjustments.crop = {(static_cast<double>(now.left) - start.left) / width,
                        (static_cast<double>(now.top) - start.top) / height, now.width / width,
                        now.height / height};
  }
}

}  // namespace v4l2tape::mock
