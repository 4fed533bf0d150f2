#include "replay/mock/default_webcam.h"

#include "absl/strings/str_format.h"
#include "profile/devices/identity.h"
#include "profile/devices/invented_graph.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/devices/unopened_nodes.h"
#include "profile/devices/usb_files.h"
#include "replay/mock/default_controls.h"

namespace v4l2tape::mock {
namespace {

struct WebcamFormat {
  api::PixelFormat code;
  const char* description;
  bool is_compressed;
};

// The camera starts with the first of each.
constexpr WebcamFormat kWebcamFormats[] = {{api::V4L2_PIX_FMT_YUYV, "YUYV 4:2:2", false},
                                           {api::V4L2_PIX_FMT_MJPEG, "Motion-JPEG", true}};
constexpr std::pair<uint32_t, uint32_t> kWebcamSizes[] = {{640, 480}, {320, 240},  {640, 360},
                                                          {800, 600}, {1280, 720}, {1920, 1080}};
constexpr uint32_t kWebcamRates[] = {30, 25, 20, 15, 10, 5};

// Adds an entry to the end of a list, and returns it with its index.
std::pair<api::Argument&, uint32_t> Append(const ListKey& key, InputDescription& input) {
  Listing& list = input.lists[key];
  const uint32_t index = list.entries.size();
  list.end = index + 1;
  return {list.entries[index], index};
}

void ListFormat(api::BufType type, const WebcamFormat& format, InputDescription& input) {
  const auto [entry, index] = Append(ListKey::Formats(type), input);
  api::Fmtdesc& answer = *entry.mutable_fmtdesc();
  answer.set_index(index);
  answer.set_type(type);
  answer.set_flags(format.is_compressed ? api::V4L2_FMT_FLAG_COMPRESSED : 0);
  answer.set_description(format.description);
  answer.set_pixelformat(format.code);
}

api::Fract IntervalOfRate(uint32_t rate) {
  api::Fract interval;
  interval.set_numerator(1);
  interval.set_denominator(rate);
  return interval;
}

void AddWebcamMode(const WebcamFormat& format, uint32_t width, uint32_t height,
                   InputDescription& input) {
  api::Frmsizeenum& size = *Append(ListKey::Sizes(format.code), input).first.mutable_frmsizeenum();
  size.set_type(api::V4L2_FRMSIZE_TYPE_DISCRETE);
  size.mutable_discrete()->set_width(width);
  size.mutable_discrete()->set_height(height);
  for (const uint32_t rate : kWebcamRates) {
    api::Frmivalenum& interval =
        *Append(ListKey::Intervals(format.code, width, height), input).first.mutable_frmivalenum();
    interval.set_type(api::V4L2_FRMIVAL_TYPE_DISCRETE);
    *interval.mutable_discrete() = IntervalOfRate(rate);
  }
  // The colours are those that the UVC specification gives a camera that states none.
  input.layouts.push_back({.pixelformat = format.code,
                           .width = width,
                           .height = height,
                           .field = api::V4L2_FIELD_NONE,
                           .planes = {{format.is_compressed ? 0 : 2 * width, 2 * width * height}},
                           .colorspace = api::V4L2_COLORSPACE_SRGB,
                           .encoding = api::V4L2_YCBCR_ENC_601,
                           .xfer_func = api::V4L2_XFER_FUNC_709});
}

void DescribeWebcamVideo(NodeDescription& node) {
  constexpr api::BufType kType = api::V4L2_BUF_TYPE_VIDEO_CAPTURE;
  InputDescription& input = node.inputs[0];
  for (const WebcamFormat& format : kWebcamFormats) {
    ListFormat(kType, format, input);
    for (const auto& [width, height] : kWebcamSizes) AddWebcamMode(format, width, height, input);
  }
  input.formats_found[kType].set_type(kType);
  input.layouts.front().Store(&input.formats_found[kType]);
  api::Captureparm& parameters = *input.parameters.emplace().mutable_capture();
  parameters.set_capability(api::V4L2_CAP_TIMEPERFRAME);
  *parameters.mutable_timeperframe() = IntervalOfRate(kWebcamRates[0]);
  api::Input& camera = *Append({api::VIDIOC_ENUMINPUT}, input).first.mutable_input();
  camera.set_name(kUvcCameraEntity);
  camera.set_type(api::V4L2_INPUT_TYPE_CAMERA);
  node.controls = DefaultWebcamControls();
  node.events = {api::V4L2_EVENT_CTRL};
}

}  // namespace

Peripheral DefaultWebcam(uint32_t index) {
  const std::string name = index == 0 ? "Mock Webcam" : absl::StrCat("Mock Webcam ", index + 1);
  const std::string bus_info = absl::StrCat("usb-0000:00:14.0-", index + 1);
  Peripheral webcam;
  const auto add_node = [&](const char* stem, DeviceNumber number) -> NodeDescription& {
    const std::string path = absl::StrCat("/dev/", stem, number.second);
    return webcam.nodes[path] = {.path = path, .number = number, .is_built_in = true};
  };
  const auto add_video_node = [&](uint32_t minor, uint32_t function) -> NodeDescription& {
    NodeDescription& node = add_node("video", {kVideoMajor, minor});
    api::Capability& capability = node.capability.emplace();
    capability.set_driver("uvcvideo");
    capability.set_card(name);
    capability.set_bus_info(bus_info);
    capability.set_version(kUsualKernel);
    capability.set_device_caps(function | api::V4L2_CAP_STREAMING | api::V4L2_CAP_EXT_PIX_FORMAT);
    capability.set_capabilities(capability.device_caps() | api::V4L2_CAP_VIDEO_CAPTURE |
                                api::V4L2_CAP_META_CAPTURE | api::V4L2_CAP_DEVICE_CAPS);
    return node;
  };
  DescribeWebcamVideo(add_video_node(2 * index, api::V4L2_CAP_VIDEO_CAPTURE));
  ListFormat(api::V4L2_BUF_TYPE_META_CAPTURE,
             {api::V4L2_META_FMT_UVC, "UVC Payload Header Metadata", false},
             add_video_node(2 * index + 1, api::V4L2_CAP_META_CAPTURE).inputs[0]);

  api::MediaDeviceInfo info;
  info.set_driver("uvcvideo");
  info.set_model(name);
  info.set_serial(absl::StrFormat("%04d", index + 1));
  info.set_bus_info(bus_info);
  info.set_media_version(kUsualKernel);
  info.set_hw_revision(kInventedUsbRevision);
  info.set_driver_version(kUsualKernel);
  NodeDescription& media = add_node("media", {kMediaMajor, index});
  SetMediaInfo(info, media);
  CompleteGraph(webcam, media);
  return webcam;
}

}  // namespace v4l2tape::mock
