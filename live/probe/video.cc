// Probes a video node: the formats and settings of each input, and a few sample frames.

#include <poll.h>

#include <algorithm>

#include "live/probe/prober.h"
#include "pixels/image.h"
#include "pixels/pixel_layout.h"
#include "profile/requests.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr int kSampleFrames = 8;
constexpr int kFrameTimeoutMs = 5000;
// Sizes that programs commonly request. They are tried if the driver reports a range of sizes, or
// none.
constexpr std::pair<uint32_t, uint32_t> kCommonSizes[] = {
    {1, 1}, {320, 240}, {640, 480}, {1280, 720}, {1920, 1080}, {16384, 16384}};

class VideoProber {
 public:
  VideoProber(Prober& node, api::BufType type, uint32_t caps)
      : node_(node), type_(type), caps_(caps) {}

  void Run() {
    const std::vector<api::ExtControl> controls = node_.ReadControls();
    node_.TryEvents();
    const std::optional<api::Argument> first = node_.Ask(api::VIDIOC_G_INPUT);
    const std::vector<api::Argument> inputs = node_.List(api::VIDIOC_ENUMINPUT);
    const std::vector<Setting> found = ReadSettings();
    ProbeInput();
    for (const api::Ioctl name :
         {api::VIDIOC_ENUMAUDIO, api::VIDIOC_ENUMOUTPUT, api::VIDIOC_ENUMAUDOUT})
      node_.List(name);
    node_.TryRemainingQueries();
    if (!IsOutput(type_) &&
        (caps_ & (api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE)) == 0)
      ProbeStreaming();
    for (const api::Argument& input : inputs) {
      api::Argument choice;
      choice.mutable_integer()->set_value(static_cast<int>(input.input().index()));
      ProbeEdid(input.input().index());
      if (!first || choice.integer().value() == first->integer().value() || Prober::IsInterrupted())
        continue;
      if (!node_.Ask(api::VIDIOC_S_INPUT, choice)) {
        node_.Remark(absl::StrCat("input ", input.input().index(),
                                  " is not probed: selecting it gave ", ErrnoName(node_.error())));
        continue;
      }
      ReadSettings();
      ProbeInput();
    }
    if (first) Restore({api::VIDIOC_G_INPUT, api::VIDIOC_S_INPUT, *first});
    for (const Setting& setting : found) Restore(setting);
    node_.RestoreControls(controls);
  }

 private:
  struct Setting {
    api::Ioctl getter;
    api::Ioctl setter;
    api::Argument value;
  };

  api::Argument FormatArgument(const Image& image = {}) const {
    api::Argument argument;
    argument.mutable_format()->set_type(type_);
    if (IsVideo(type_)) image.Store(argument.mutable_format());
    return argument;
  }

  std::optional<Image> AskFormat(api::Ioctl name, const Image& image = {}) {
    const std::optional<api::Argument> answer = node_.Ask(name, FormatArgument(image));
    return answer ? Image::Of(answer->format()) : std::nullopt;
  }

  // Reads the current settings, and returns them in the order in which they must be restored.
  std::vector<Setting> ReadSettings() {
    std::vector<Setting> settings;
    const auto read = [&](api::Ioctl getter, api::Ioctl setter, const api::Argument& argument) {
      if (const auto value = node_.Ask(getter, argument))
        settings.push_back({getter, setter, *value});
    };
    read(api::VIDIOC_G_STD, api::VIDIOC_S_STD, {});
    read(api::VIDIOC_G_DV_TIMINGS, api::VIDIOC_S_DV_TIMINGS, {});
    read(api::VIDIOC_G_AUDIO, api::VIDIOC_S_AUDIO, {});
    read(api::VIDIOC_G_FMT, api::VIDIOC_S_FMT, FormatArgument());
    api::Argument argument;
    for (int i = 0; i < api::SelectionTarget_descriptor()->value_count(); ++i) {
      const auto target =
          static_cast<api::SelectionTarget>(api::SelectionTarget_descriptor()->value(i)->number());
      argument.mutable_selection()->set_type(IsOutput(type_) ? api::V4L2_BUF_TYPE_VIDEO_OUTPUT
                                                             : api::V4L2_BUF_TYPE_VIDEO_CAPTURE);
      argument.mutable_selection()->set_target(target);
      read(api::VIDIOC_G_SELECTION, api::VIDIOC_S_SELECTION, argument);
      if (node_.error() == 0 && target != api::V4L2_SEL_TGT_CROP &&
          target != api::V4L2_SEL_TGT_COMPOSE)
        settings.pop_back();
    }
    argument.mutable_streamparm()->set_type(type_);
    read(api::VIDIOC_G_PARM, api::VIDIOC_S_PARM, argument);
    return settings;
  }

  void Restore(const Setting& setting) {
    const auto is_back = [&] {
      const std::optional<api::Argument> now = node_.Ask(setting.getter, setting.value);
      return now &&
             StableFields(setting.getter, *now) == StableFields(setting.getter, setting.value);
    };
    if (is_back()) return;
    node_.Ask(setting.setter, setting.value);
    if (!is_back())
      node_.Remark("cannot put back what " + api::Ioctl_Name(setting.getter) +
                   " gave at the start");
  }

  void ProbeInput() {
    for (const api::Ioctl name : {api::VIDIOC_ENUMSTD, api::VIDIOC_ENUM_DV_TIMINGS})
      node_.List(name);
    for (const api::Ioctl name :
         {api::VIDIOC_QUERYSTD, api::VIDIOC_QUERY_DV_TIMINGS, api::VIDIOC_DV_TIMINGS_CAP,
          api::VIDIOC_G_TUNER, api::VIDIOC_G_FREQUENCY}) {
      node_.Ask(name);
    }
    api::Argument argument;
    for (const api::BufType type : {type_, api::V4L2_BUF_TYPE_VIDEO_CAPTURE}) {
      argument.mutable_cropcap()->set_type(type);
      node_.Ask(api::VIDIOC_CROPCAP, argument);
    }
    argument.mutable_frequency_band()->set_type(api::V4L2_TUNER_ANALOG_TV);
    node_.List(api::VIDIOC_ENUM_FREQ_BANDS, argument);
    argument.mutable_fmtdesc()->set_type(type_);
    const std::vector<api::Argument> formats = node_.List(api::VIDIOC_ENUM_FMT, argument);
    const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT);
    if (!current) return;
    for (const api::Argument& format : formats) {
      if (!Prober::IsInterrupted()) ProbeFormat(format.fmtdesc().pixelformat());
    }
    for (int i = 0;
         (caps_ & api::V4L2_CAP_IO_MC) != 0 && i < api::MbusCode_descriptor()->value_count(); ++i) {
      argument.mutable_fmtdesc()->set_mbus_code(
          static_cast<api::MbusCode>(api::MbusCode_descriptor()->value(i)->number()));
      node_.List(api::VIDIOC_ENUM_FMT, argument);
    }
    // Record how the driver adjusts an unknown pixel format, each field order, and oversized
    // strides.
    const Image mode{current->pixelformat, current->width, current->height};
    AskFormat(api::VIDIOC_TRY_FMT,
              {static_cast<api::PixelFormat>(0x3f3f3f3f), mode.width, mode.height});
    for (int field = 0; field <= api::Field_MAX; ++field) {
      AskFormat(api::VIDIOC_TRY_FMT,
                {mode.pixelformat, mode.width, mode.height, static_cast<api::Field>(field)});
    }
    for (const uint32_t extra : {256, 1 << 20}) {
      Image wide = *current;
      for (Image::Plane& plane : wide.planes)
        plane = {plane.bytesperline == 0 ? 0 : plane.bytesperline + extra, 0};
      AskFormat(api::VIDIOC_TRY_FMT, wide);
    }
  }

  void ProbeFormat(api::PixelFormat format) {
    api::Argument argument;
    argument.mutable_frmsizeenum()->set_pixel_format(format);
    const std::vector<api::Argument> listed = node_.List(api::VIDIOC_ENUM_FRAMESIZES, argument);
    std::vector<std::pair<uint32_t, uint32_t>> sizes;
    for (const api::Argument& entry : listed) {
      const api::FrmsizeDiscrete& size = entry.frmsizeenum().discrete();
      if (entry.frmsizeenum().type() == api::V4L2_FRMSIZE_TYPE_DISCRETE)
        sizes.emplace_back(size.width(), size.height());
    }
    const bool discrete = !sizes.empty();
    if (!discrete) sizes.assign(std::begin(kCommonSizes), std::end(kCommonSizes));
    for (const auto& [width, height] : sizes) {
      const Image asked{format, width, height};
      const Image given = AskFormat(api::VIDIOC_TRY_FMT, asked).value_or(asked);
      Intervals(discrete ? asked : given);
    }
  }

  std::vector<api::Argument> Intervals(const Image& mode) {
    api::Argument argument;
    argument.mutable_frmivalenum()->set_pixel_format(mode.pixelformat);
    argument.mutable_frmivalenum()->set_width(mode.width);
    argument.mutable_frmivalenum()->set_height(mode.height);
    return node_.List(api::VIDIOC_ENUM_FRAMEINTERVALS, argument);
  }

  void ProbeEdid(uint32_t pad) {
    api::Argument argument;
    argument.mutable_edid()->set_pad(pad);
    const std::optional<api::Argument> count = node_.Ask(api::VIDIOC_G_EDID, argument);
    if (count && count->edid().blocks() != 0) node_.Ask(api::VIDIOC_G_EDID, *count);
  }

  std::optional<api::Argument> Request(uint32_t count) {
    api::Argument argument;
    argument.mutable_requestbuffers()->set_type(type_);
    argument.mutable_requestbuffers()->set_memory(api::V4L2_MEMORY_MMAP);
    argument.mutable_requestbuffers()->set_count(count);
    return node_.Ask(api::VIDIOC_REQBUFS, argument);
  }

  void ProbeStreaming() {
    if ((caps_ & api::V4L2_CAP_STREAMING) == 0) return;
    if (!Request(1))
      return node_.Remark("no frames are sampled: VIDIOC_REQBUFS gave " + ErrnoName(node_.error()));
    Request(0);
    api::Argument argument;
    argument.mutable_create_buffers()->set_memory(api::V4L2_MEMORY_MMAP);
    argument.mutable_create_buffers()->mutable_format()->set_type(type_);
    node_.Ask(api::VIDIOC_CREATE_BUFS, argument);
    const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT);
    Sample(current ? current->Name() : "metadata");
    if (!current) return;
    // Request an interval 1% shorter than each listed one. The answers show which way the driver
    // rounds.
    for (const api::Argument& entry : Intervals(*current)) {
      api::Fract& asked = *argument.mutable_streamparm()->mutable_capture()->mutable_timeperframe();
      argument.mutable_streamparm()->set_type(type_);
      asked.set_numerator(entry.frmivalenum().discrete().numerator() * 99);
      asked.set_denominator(entry.frmivalenum().discrete().denominator() * 100);
      if (asked.denominator() != 0) node_.Ask(api::VIDIOC_S_PARM, argument);
    }
    // Sample each compressed format too, because the mock cannot encode most of them itself.
    argument.mutable_fmtdesc()->set_type(type_);
    for (const api::Argument& entry : node_.List(api::VIDIOC_ENUM_FMT, argument)) {
      const api::PixelFormat format = entry.fmtdesc().pixelformat();
      if ((entry.fmtdesc().flags() & api::V4L2_FMT_FLAG_COMPRESSED) == 0 ||
          format == current->pixelformat || Prober::IsInterrupted())
        continue;
      if (const auto given =
              AskFormat(api::VIDIOC_S_FMT, {format, current->width, current->height}))
        Sample(given->Name());
    }
  }

  // Streams a few frames. The recorder copies each frame when it is dequeued, so the buffers need
  // not be mapped here.
  void Sample(const std::string& mode) {
    const uint32_t count = Request(4).value_or(api::Argument()).requestbuffers().count();
    api::Argument buffer;
    buffer.mutable_buffer()->set_type(type_);
    buffer.mutable_buffer()->set_memory(api::V4L2_MEMORY_MMAP);
    buffer.mutable_buffer()->set_length(IsMultiplanar(type_) ? kMaxPlanes : 0);
    const auto on_buffer = [&](api::Ioctl name, uint32_t index) {
      buffer.mutable_buffer()->set_index(index);
      return node_.Ask(name, buffer);
    };
    for (uint32_t index = 0; index < count; ++index) {
      on_buffer(api::VIDIOC_QUERYBUF, index);
      on_buffer(api::VIDIOC_QBUF, index);
    }
    api::Argument stream;
    stream.mutable_buf_type()->set_type(type_);
    std::string trouble = node_.Ask(api::VIDIOC_STREAMON, stream)
                              ? ""
                              : "VIDIOC_STREAMON gave " + ErrnoName(node_.error());
    for (int frame = 0; frame < kSampleFrames && trouble.empty() && !Prober::IsInterrupted();
         ++frame) {
      pollfd watch{node_.fd(), POLLIN, 0};
      const std::optional<api::Argument> taken =
          poll(&watch, 1, kFrameTimeoutMs) == 1 ? on_buffer(api::VIDIOC_DQBUF, 0) : std::nullopt;
      if (taken) on_buffer(api::VIDIOC_QBUF, taken->buffer().index());
      if (!taken) trouble = absl::StrCat("frame ", frame + 1, " did not come");
    }
    if (!trouble.empty()) node_.Remark("sampling " + mode + " failed: " + trouble);
    node_.Ask(api::VIDIOC_STREAMOFF, stream);
    Request(0);
  }

  Prober& node_;
  api::BufType type_;
  uint32_t caps_;
};

}  // namespace

void ProbeVideoNode(Prober& node, const api::Capability& capability) {
  const uint32_t caps = (capability.capabilities() & api::V4L2_CAP_DEVICE_CAPS) != 0
                            ? capability.device_caps()
                            : capability.capabilities();
  const auto can = [&](uint32_t any) { return (caps & any) != 0; };
  const api::BufType type = can(api::V4L2_CAP_VIDEO_CAPTURE_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE)
                                ? api::V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE
                            : can(api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_M2M)
                                ? api::V4L2_BUF_TYPE_VIDEO_CAPTURE
                            : can(api::V4L2_CAP_META_CAPTURE) ? api::V4L2_BUF_TYPE_META_CAPTURE
                            : can(api::V4L2_CAP_VIDEO_OUTPUT_MPLANE)
                                ? api::V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE
                                : api::V4L2_BUF_TYPE_VIDEO_OUTPUT;
  VideoProber(node, type, caps).Run();
}

}  // namespace v4l2tape
