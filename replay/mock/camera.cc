#include "replay/mock/camera.h"

#include <algorithm>

#include "schema/abi/ioctls.h"

namespace v4l2tape::mock {

std::optional<api::BufType> Camera::TypeOf(const NodeDescription& description) {
  const std::pair<uint32_t, api::BufType> kinds[] = {
      {api::V4L2_CAP_VIDEO_CAPTURE, api::V4L2_BUF_TYPE_VIDEO_CAPTURE},
      {api::V4L2_CAP_VIDEO_CAPTURE_MPLANE, api::V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE},
      {api::V4L2_CAP_META_CAPTURE, api::V4L2_BUF_TYPE_META_CAPTURE}};
  for (const auto& [capability, type] : kinds) {
    if ((description.caps() & capability) != 0) return type;
  }
  return std::nullopt;
}

Camera::Camera(NodeContext& context, api::BufType type, std::function<int()> validate)
    : context_(context),
      type_(type),
      negotiation_(context, type),
      sensor_(context),
      queue_(context, type, image_, sensor_, std::move(validate)) {
  Reset();
}

void Camera::Reset() {
  const InputDescription& recorded = context_.recorded();
  if (!IsVideo(type_)) {
    const auto found = recorded.formats_found.find(type_);
    image_ = {
        .field = api::V4L2_FIELD_NONE,
        .planes = {
            {0, found != recorded.formats_found.end() ? found->second.meta().buffersize() : 4096}}};
    return;
  }
  image_ = negotiation_.Initial();
  interval_ = recorded.parameters.value_or(api::Streamparm()).capture().timeperframe();
  if (interval_.numerator() == 0 || interval_.denominator() == 0) {
    interval_.set_numerator(1);
    interval_.set_denominator(30);
    return SetInterval(interval_);
  }
  sensor_.set_interval(interval_);
}

void Camera::SetInterval(const api::Fract& asked) {
  interval_ = negotiation_.Interval(image_, asked);
  sensor_.set_interval(interval_);
}

void Camera::Resize(uint32_t width, uint32_t height, bool interlaced) {
  const Recorded<Image> resized = negotiation_.Try({image_.pixelformat, width, height});
  if (resized.error != 0) return;
  image_ = resized.value;
  if (interlaced && image_.field == api::V4L2_FIELD_NONE) image_.field = api::V4L2_FIELD_INTERLACED;
}

absl::StatusOr<Reply> Camera::Answer(const IoctlCall& ask) {
  if (ask.argument.has_format()) return Negotiate(ask);
  if (ask.argument.has_streamparm()) return Parameters(ask);
  if (ask.name == api::VIDIOC_S_INPUT) return SelectInput(ask.argument.integer().value());
  if (ask.name == api::VIDIOC_G_INPUT) {
    ask.argument.mutable_integer()->set_value(static_cast<int>(context_.input));
    return 0;
  }
  if (const Reply reply = Enumerate(ask)) return reply;
  if (BufferTypeOf(ask.argument) && (context_.description.caps() & api::V4L2_CAP_STREAMING) == 0)
    return ENOTTY;
  return queue_.Answer(ask);
}

Reply Camera::Enumerate(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  const Listing* inputs = context_.List({api::VIDIOC_ENUMINPUT});
  if (ask.name == api::VIDIOC_ENUMINPUT &&
      (inputs == nullptr || !inputs->entries.contains(argument.input().index()))) {
    if (argument.input().index() > context_.description.input_found) return EINVAL;
    const uint32_t index = argument.input().index();
    argument.mutable_input()->Clear();
    argument.mutable_input()->set_index(index);
    argument.mutable_input()->set_name("Camera");
    argument.mutable_input()->set_type(api::V4L2_INPUT_TYPE_CAMERA);
    context_.Invent("its input");
    return 0;
  }
  if (!IsVideo(type_)) return std::nullopt;
  if (ask.name == api::VIDIOC_ENUM_FMT) {
    const api::Fmtdesc asked = argument.fmtdesc();
    const bool mc = (context_.description.caps() & api::V4L2_CAP_IO_MC) != 0;
    if (asked.type() != type_ || (mc && asked.mbus_code() != 0)) return std::nullopt;
    const std::vector<api::Fmtdesc> formats = negotiation_.Formats();
    if (asked.index() >= formats.size()) return EINVAL;
    api::Fmtdesc& answer = *argument.mutable_fmtdesc() = formats[asked.index()];
    answer.set_index(asked.index());
    answer.set_type(type_);
    return 0;
  }
  if (ask.name == api::VIDIOC_ENUM_FRAMESIZES) {
    const api::Frmsizeenum asked = argument.frmsizeenum();
    const std::vector<api::Frmsizeenum> sizes = negotiation_.Sizes(asked.pixel_format());
    if (asked.index() >= sizes.size()) return EINVAL;
    api::Frmsizeenum& answer = *argument.mutable_frmsizeenum() = sizes[asked.index()];
    answer.set_index(asked.index());
    answer.set_pixel_format(asked.pixel_format());
    return 0;
  }
  if (ask.name != api::VIDIOC_ENUM_FRAMEINTERVALS) return std::nullopt;
  const api::Frmivalenum asked = argument.frmivalenum();
  const std::vector<api::Frmivalenum> intervals =
      negotiation_.Intervals(asked.pixel_format(), asked.width(), asked.height());
  if (asked.index() >= intervals.size()) return EINVAL;
  api::Frmivalenum& answer = *argument.mutable_frmivalenum() = intervals[asked.index()];
  answer.set_index(asked.index());
  answer.set_pixel_format(asked.pixel_format());
  answer.set_width(asked.width());
  answer.set_height(asked.height());
  return 0;
}

int Camera::Negotiate(const IoctlCall& ask) {
  api::Format& format = *ask.argument.mutable_format();
  const bool setting = ask.name == api::VIDIOC_S_FMT;
  std::optional<Image> asked = Image::Of(format);
  if (format.type() != type_ || !asked) {
    // Formats other than the node's video format, such as metadata formats, cannot be changed. They
    // keep the value that the trace shows at the start.
    const auto found = context_.recorded().formats_found.find(format.type());
    if (found == context_.recorded().formats_found.end() || IsVideo(format.type())) return EINVAL;
    if (setting && format.type() == type_ && queue_.busy()) return EBUSY;
    format = found->second;
    return 0;
  }
  if (ask.name == api::VIDIOC_G_FMT) {
    if (!context_.recorded().formats_found.contains(type_))
      context_.Invent("the format that it starts with");
    image_.Store(&format);
    return 0;
  }
  if (!IsMultiplanar(type_) && format.pix().priv() != kPrivMagic) asked->flags = 0;
  const Recorded<Image> outcome = negotiation_.Try(*asked);
  if (outcome.error != 0) return outcome.error;
  if (setting && queue_.busy()) return EBUSY;
  outcome.value.Store(&format);
  if (!setting) return 0;
  image_ = outcome.value;
  if (negotiation_.HasIntervals(image_)) SetInterval(api::Fract(interval_));
  return 0;
}

int Camera::Parameters(const IoctlCall& ask) {
  api::Streamparm& argument = *ask.argument.mutable_streamparm();
  const api::BufType type = argument.type();
  if (!IsVideo(type_)) return ENOTTY;
  if (type != type_) return EINVAL;
  api::Streamparm answer;
  if (const auto& recorded = context_.recorded().parameters) {
    answer = *recorded;
  } else {
    context_.Invent("its streaming parameters");
    answer.mutable_capture()->set_capability(api::V4L2_CAP_TIMEPERFRAME);
    answer.mutable_capture()->set_readbuffers(
        (context_.description.caps() & api::V4L2_CAP_READWRITE) != 0 ? 2 : 0);
  }
  if (ask.name == api::VIDIOC_S_PARM &&
      (answer.capture().capability() & api::V4L2_CAP_TIMEPERFRAME) != 0) {
    SetInterval(argument.capture().timeperframe());
  }
  answer.set_type(type);
  *answer.mutable_capture()->mutable_timeperframe() = interval_;
  argument = answer;
  return 0;
}

int Camera::SelectInput(uint32_t input) {
  const Listing* inputs = context_.List({api::VIDIOC_ENUMINPUT});
  if (input > context_.description.input_found &&
      (inputs == nullptr || !inputs->entries.contains(input)))
    return EINVAL;
  if (input == context_.input) return 0;
  if (queue_.busy()) return EBUSY;
  if (!context_.description.inputs.contains(input))
    context_.Invent("that an input is like the one found", std::to_string(input));
  context_.input = input;
  Reset();
  return 0;
}

}  // namespace v4l2tape::mock
