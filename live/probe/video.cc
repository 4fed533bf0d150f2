// Probes a video node: the formats and settings of each input, and a few sample frames.

#include <algorithm>

#include "live/probe/prober.h"
#include "live/probe/sample_stream.h"
#include "pixels/image.h"
#include "pixels/pixel_layout.h"
#include "profile/extension_units.h"
#include "profile/requests.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr int kSampleFrames = 8;
constexpr uint32_t kSampleBuffers = 4;
constexpr uint32_t kMostBuffers = 32;  // VIDEO_MAX_FRAME
// Sizes that programs commonly request. They are tried if the driver reports a range of sizes, or
// none.
constexpr std::pair<uint32_t, uint32_t> kCommonSizes[] = {
    {1, 1}, {320, 240}, {640, 480}, {1280, 720}, {1920, 1080}, {16384, 16384}};

class VideoProber {
 public:
  VideoProber(Prober& node, const VideoPlan& plan, const api::Capability& capability,
              api::BufType type, uint32_t caps)
      : node_(node),
        plan_(plan),
        type_(type),
        caps_(caps),
        is_uvc_(IsUvcvideo(capability)),
        is_loopback_(UpToTerminator(capability.driver()) == "v4l2 loopback") {}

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
    if (is_loopback_) return;
    if (is_uvc_ || node_.has_arrays()) SetEachMode();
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
    const std::vector<api::Argument> formats =
        IsVideo(type_) ? ListFormats(type_) : std::vector<api::Argument>();
    if ((caps_ & api::V4L2_CAP_META_CAPTURE) != 0) ProbeMetadataFormats();
    if ((caps_ & api::V4L2_CAP_VIDEO_OVERLAY) != 0) {
      ListFormats(api::V4L2_BUF_TYPE_VIDEO_OVERLAY);
      argument.mutable_format()->set_type(api::V4L2_BUF_TYPE_VIDEO_OVERLAY);
      node_.Ask(api::VIDIOC_G_FMT, argument);
    }
    const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT);
    // Some versions of v4l2loopback keep an output format that was only tried.
    if (!current || (is_loopback_ && IsOutput(type_))) return;
    for (const api::Argument& format : formats) {
      if (!Prober::IsInterrupted()) ProbeFormat(format.fmtdesc().pixelformat());
    }
    for (int i = 0;
         (caps_ & api::V4L2_CAP_IO_MC) != 0 && i < api::MbusCode_descriptor()->value_count(); ++i) {
      argument.mutable_fmtdesc()->set_type(type_);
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

  std::vector<api::Argument> ListFormats(api::BufType type) {
    api::Argument argument;
    argument.mutable_fmtdesc()->set_type(type);
    return node_.List(api::VIDIOC_ENUM_FMT, argument);
  }

  // Tries each format, and then asks for a larger buffer than the driver chose.
  void ProbeMetadataFormats() {
    api::Argument argument;
    argument.mutable_format()->set_type(api::V4L2_BUF_TYPE_META_CAPTURE);
    node_.Ask(api::VIDIOC_G_FMT, argument);
    for (const api::Argument& entry : ListFormats(api::V4L2_BUF_TYPE_META_CAPTURE)) {
      argument.mutable_format()->mutable_meta()->set_dataformat(entry.fmtdesc().pixelformat());
      std::optional<api::Argument> given = node_.Ask(api::VIDIOC_TRY_FMT, argument);
      if (!given) continue;
      api::MetaFormat& larger = *given->mutable_format()->mutable_meta();
      larger.set_buffersize(larger.buffersize() * 2);
      node_.Ask(api::VIDIOC_TRY_FMT, *given);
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
      if (discrete) modes_.push_back(asked);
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

  // Asks, with no buffers, for the ioctls on buffers that a driver may lack.
  void TryBufferIoctls() {
    api::Argument argument;
    argument.mutable_create_buffers()->set_memory(api::V4L2_MEMORY_MMAP);
    argument.mutable_create_buffers()->mutable_format()->set_type(type_);
    node_.Ask(api::VIDIOC_CREATE_BUFS, argument);
    argument.mutable_exportbuffer()->set_type(type_);
    argument.mutable_exportbuffer()->set_index(kMaxBuffers);
    node_.Ask(api::VIDIOC_EXPBUF, argument);
    argument.mutable_buffer()->set_type(type_);
    argument.mutable_buffer()->set_index(kMaxBuffers);
    argument.mutable_buffer()->set_length(IsMultiplanar(type_) ? kMaxPlanes : 0);
    node_.Ask(api::VIDIOC_PREPARE_BUF, argument);
  }

  void ProbeStreaming() {
    if ((caps_ & api::V4L2_CAP_STREAMING) == 0) return;
    if (is_loopback_) {
      // Its buffers are the writer's too, and asking for fewer takes the rest from the writer.
      if (const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT))
        return Sample(current->Name(), kMostBuffers);
      return node_.Remark("no frames are sampled: no program is writing to it");
    }
    if (!RequestBuffers(node_, type_, 1))
      return node_.Remark("no frames are sampled: VIDIOC_REQBUFS gave " + ErrnoName(node_.error()));
    TryBufferIoctls();
    RequestBuffers(node_, type_, 0);
    const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT);
    if (!plan_.takes_frames) return;
    Sample(current ? current->Name() : "metadata");
    if (!current) return;

    api::Argument argument;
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
    for (const api::Argument& entry : ListFormats(type_)) {
      const api::PixelFormat format = entry.fmtdesc().pixelformat();
      if ((entry.fmtdesc().flags() & api::V4L2_FMT_FLAG_COMPRESSED) == 0 ||
          format == current->pixelformat || Prober::IsInterrupted())
        continue;
      if (const auto given =
              AskFormat(api::VIDIOC_S_FMT, {format, current->width, current->height}))
        Sample(given->Name());
    }
  }

  void Sample(const std::string& mode, uint32_t buffer_count = kSampleBuffers) {
    SampleStream stream(node_, type_, buffer_count);
    std::optional<SampleStream> video;
    if (plan_.video_of_metadata != nullptr)
      video.emplace(*plan_.video_of_metadata, api::V4L2_BUF_TYPE_VIDEO_CAPTURE, kSampleBuffers);
    for (int frame = 0; frame < kSampleFrames && (!video || video->trouble().empty()); ++frame) {
      if (video) video->TakeFrame();
      stream.TakeFrame();
    }
    if (video && !video->trouble().empty())
      return node_.Remark("sampling " + mode + " failed: on its video node, " + video->trouble());
    if (!stream.trouble().empty())
      return node_.Remark("sampling " + mode + " failed: " + stream.trouble());
    if (std::exchange(has_sampled_, true)) return;
    node_.QueryControlsAgain();
    for (Prober* subdevice : plan_.subdevices) subdevice->QueryControlsAgain();
  }

  // Learns what only setting a mode shows: uvcvideo goes to each one's own default interval, and an
  // array control may have an element for each part of the frame.
  void SetEachMode() {
    const std::optional<Image> current = AskFormat(api::VIDIOC_G_FMT);
    api::Argument parameters;
    parameters.mutable_streamparm()->set_type(type_);
    for (const Image& mode : modes_) {
      if (!is_uvc_ && (!current || mode.pixelformat != current->pixelformat)) continue;
      if (Prober::IsInterrupted() || !AskFormat(api::VIDIOC_S_FMT, mode)) return;
      node_.Ask(api::VIDIOC_G_PARM, parameters);
      node_.QueryArraysAgain();
    }
  }

  Prober& node_;
  const VideoPlan& plan_;
  api::BufType type_;
  uint32_t caps_;
  bool is_uvc_;
  // Another program writes the frames of a v4l2loopback node, and shares all its settings.
  bool is_loopback_;
  std::vector<Image> modes_;  // Each listed format with each of its listed sizes.
  bool has_sampled_ = false;
};

}  // namespace

void ProbeVideoNode(Prober& node, const api::Capability& capability, const VideoPlan& plan) {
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
  VideoProber(node, plan, capability, type, caps).Run();
}

}  // namespace v4l2tape
