#include "replay/mock/pads.h"

#include <algorithm>

#include "profile/requests.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {

Pads::Pads(const NodeContext& context, std::function<bool(uint32_t)> is_sink,
           std::function<bool()> streaming)
    : context_(context), is_sink_(std::move(is_sink)), streaming_(std::move(streaming)) {
  // The answers are sorted by request text, so a format from VIDIOC_SUBDEV_G_FMT takes precedence
  // over one from VIDIOC_SUBDEV_S_FMT.
  for (const auto& [request, recorded] : context.recorded().answers) {
    const api::SubdevFormat& seen = recorded.value.subdev_format();
    if (!recorded.value.has_subdev_format() || recorded.error != 0) continue;
    (seen.which() == api::V4L2_SUBDEV_FORMAT_ACTIVE ? active_ : first_tried_)
        .try_emplace(seen.pad(), seen.format());
  }
  first_tried_.insert(active_.begin(), active_.end());
  active_.insert(first_tried_.begin(), first_tried_.end());
}

const api::MbusFramefmt* Pads::Active(uint32_t pad) const {
  const auto found = active_.find(pad);
  return found == active_.end() ? nullptr : &found->second;
}

const Listing* Pads::List(api::Ioctl ioctl, uint32_t pad, uint32_t code) const {
  const Listing* active = context_.List({ioctl, pad, code, 0, 0, api::V4L2_SUBDEV_FORMAT_ACTIVE});
  return active != nullptr ? active : context_.List({ioctl, pad, code});
}

api::MbusFramefmt Pads::Adjust(const api::SubdevFormat& asked, api::MbusFramefmt current) const {
  const api::MbusFramefmt& requested = asked.format();
  const Listing* codes = List(api::VIDIOC_SUBDEV_ENUM_MBUS_CODE, asked.pad(), 0);
  if (codes == nullptr || codes->Has(ConstantText(requested.code())))
    current.set_code(requested.code() != 0 ? requested.code() : current.code());
  const Listing* sizes = List(api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE, asked.pad(), current.code());
  const int64_t width = requested.width();
  const int64_t height = requested.height();
  if (sizes == nullptr && width != 0 && height != 0) {
    current.set_width(width);
    current.set_height(height);
  }
  int64_t best = INT64_MAX;
  for (const auto& [index, entry] : sizes != nullptr ? sizes->entries : Listing().entries) {
    const api::SubdevFrameSizeEnum& range = entry.subdev_frame_size_enum();
    const uint32_t w = std::max(range.min_width(), std::min(requested.width(), range.max_width()));
    const uint32_t h =
        std::max(range.min_height(), std::min(requested.height(), range.max_height()));
    if (std::abs(width - w) + std::abs(height - h) >= best) continue;
    best = std::abs(width - w) + std::abs(height - h);
    current.set_width(w);
    current.set_height(h);
  }
  context_.Invent("the nearest format on a pad");
  return current;
}

Reply Pads::Answer(const IoctlCall& ask) {
  if (!ask.argument.has_subdev_format()) return std::nullopt;
  if (active_.empty()) return ENOTTY;
  api::SubdevFormat& argument = *ask.argument.mutable_subdev_format();
  if (!api::SubdevWhich_IsValid(argument.which()) || !active_.contains(argument.pad()))
    return EINVAL;
  const bool active = argument.which() == api::V4L2_SUBDEV_FORMAT_ACTIVE;
  Formats& formats = active ? active_ : tried_.try_emplace(ask.handle, first_tried_).first->second;
  api::MbusFramefmt& format = formats[argument.pad()];
  if (ask.name == api::VIDIOC_SUBDEV_S_FMT) {
    if (active && streaming_()) return EBUSY;
    const api::MbusFramefmt old = format;
    const auto& answers = context_.recorded().answers;
    const auto recorded = answers.find(RequestText(ask.name, ask.argument));
    if (recorded != answers.end() && recorded->second.error != 0) return recorded->second.error;
    format = recorded != answers.end() ? recorded->second.value.subdev_format().format()
                                       : Adjust(argument, format);
    // Propagate a sink pad's format to the source pads. A source whose bus code differed from the
    // sink's is assumed to convert, and keeps its code.
    for (auto& [pad, other] : formats) {
      if (!is_sink_(argument.pad()) || is_sink_(pad)) continue;
      const api::MbusCode code = other.code() == old.code() ? format.code() : other.code();
      other = format;
      other.set_code(code);
    }
  }
  *argument.mutable_format() = format;
  argument.clear_reserved();
  argument.set_stream(0);
  return 0;
}

}  // namespace v4l2tape::mock
