// Parses the driver, input, format and streaming parameters in the output of `v4l2-ctl --all`.

#include <algorithm>

#include "absl/strings/str_split.h"
#include "importer/v4l2_ctl/sections.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// The names that v4l2-ctl prints for enum values. A name's position in its list is its value.
constexpr char kFields[] =
    "Any|None|Top|Bottom|Interlaced|Sequential Top-Bottom|Sequential "
    "Bottom-Top|Alternating|Interlaced Top-Bottom|Interlaced Bottom-Top";
constexpr char kColorspaces[] =
    "Default|SMPTE 170M|SMPTE 240M|Rec. 709|Broken Bt878|470 System M|470 System "
    "BG|JPEG|sRGB|opRGB|BT.2020|Raw|DCI-P3";
constexpr char kTransfers[] = "Default|Rec. 709|sRGB|opRGB|SMPTE 240M|None|DCI-P3|SMPTE 2084";
constexpr char kEncodings[] =
    "Default|ITU-R 601|Rec. 709|xvYCC 601|xvYCC 709|sYCC|BT.2020|BT.2020 Constant Luminance|SMPTE "
    "240M";
constexpr char kQuantizations[] = "Default|Full Range|Limited Range";

template <typename Enum>
Enum Named(const Line& line, const char* names) {
  static const std::regex unknown(R"(Unknown \((?:0x)?([0-9a-f]{1,8})\))");
  if (const Match m(line, unknown); m)
    return static_cast<Enum>(ParseInteger(line.number, "0x" + m[1]));
  const std::map<std::string, std::string> older = {{"SRGB", "sRGB"},
                                                    {"AdobeRGB", "opRGB"},
                                                    {"Adobe RGB", "opRGB"},
                                                    {"HDTV and modern devices", "Rec. 709"},
                                                    {"Broadcast NTSC/PAL", "SMPTE 170M"},
                                                    {"JPEG", "JPEG"},
                                                    {"ITU709", "Rec. 709"},
                                                    {"", "Default"}};
  std::string name = line.text.substr(0, line.text.find(" ("));
  if (older.contains(name)) name = older.at(name);
  if (name.starts_with("HSV with Hue"))
    return static_cast<Enum>(name.ends_with("179") ? api::V4L2_HSV_ENC_180 : api::V4L2_HSV_ENC_256);
  const std::vector<std::string> known = absl::StrSplit(names, '|');
  const auto found = std::find(known.begin(), known.end(), name);
  if (found == known.end())
    throw Mistake(line.number, "\"" + Printable(line.text) +
                                   "\" is cut off, or no value that this field can have");
  return static_cast<Enum>(found - known.begin());
}

}  // namespace

bool DeviceReader::Read(const Line& line) {
  static const std::regex heading(
      R"(([A-Z][\w ]*(?: Info|Format|Capture|Multiplanar|Output|Overlay))(?: \(.*\))?:)");
  static const std::regex input(R"(Video input\s*:\s*(\d+)\s+\((.*?)(?::\s[^:]*)?\))");
  static const std::regex pair(R"(([A-Z][\w/ ]*?)\s*:\s*(.*))");
  if (const Match m(line, heading); m) {
    EndSection();
    section_ = m[1];
    section_line_ = line.number;
  } else if (const Match chosen(line, input); chosen) {
    EndSection();
    api::Argument argument;
    argument.mutable_integer()->set_value(static_cast<int>(chosen.Number(1)));
    calls_.Add(api::VIDIOC_G_INPUT, argument);
    argument.mutable_input()->set_index(chosen.Number(1));
    argument.mutable_input()->set_name(chosen[2].substr(0, 31));
    argument.mutable_input()->set_type(api::V4L2_INPUT_TYPE_CAMERA);
    calls_.Add(api::VIDIOC_ENUMINPUT, argument);
  } else if (const Match value(line, pair); value && !section_.empty()) {
    values_.emplace(value[1], Line{line.number, value[2]});
  } else {
    return false;
  }
  return true;
}

void DeviceReader::End() { EndSection(); }

void DeviceReader::EndSection() {
  static const std::regex version(R"((\d+)\.(\d+)\.(\d+))");
  static const std::regex rate(R"(.*\((\d+)/(\d+)\))");
  const auto value = [&](const std::string& key) {
    const auto found = values_.lower_bound(key);
    if (found == values_.end() || found->first != key)
      throw Mistake(section_line_, "\"" + section_ + "\" is cut off: it has no \"" + key + "\"");
    return found->second;
  };
  const auto number = [&](const std::string& key) {
    return ParseInteger(value(key).number, value(key).text);
  };
  if (section_ == "Driver Info") {
    api::Capability capability;
    capability.set_driver(value("Driver name").text.substr(0, 15));
    capability.set_card(value("Card type").text.substr(0, 31));
    capability.set_bus_info(value("Bus info").text.substr(0, 31));
    if (const Match m(value("Driver version"), version); m)
      capability.set_version(m.Number(1) << 16 | m.Number(2) << 8 | m.Number(3));
    capability.set_capabilities(number("Capabilities"));
    if ((capability.capabilities() & api::V4L2_CAP_DEVICE_CAPS) != 0)
      capability.set_device_caps(number("Device Caps"));
    if (capability_ && capability_->SerializeAsString() != capability.SerializeAsString()) {
      throw Mistake(section_line_,
                    "a second device starts here; put the `v4l2-ctl -d DEVICE` line before each");
    }
    capability_ = capability;
  } else if (section_.starts_with("Format Video") &&
             IsVideo(BufTypeNamed(section_.substr(7)).value_or(api::BufType()))) {
    ReadFormat();
  } else if (section_ == "Streaming Parameters Video Capture") {
    api::Argument argument;
    argument.mutable_streamparm()->set_type(api::V4L2_BUF_TYPE_VIDEO_CAPTURE);
    api::Captureparm& parameters = *argument.mutable_streamparm()->mutable_capture();
    const bool settable = values_.contains("Capabilities") &&
                          value("Capabilities").text.find("timeperframe") != std::string::npos;
    parameters.set_capability(settable ? api::V4L2_CAP_TIMEPERFRAME : 0);
    if (const Match m(value("Frames per second"), rate); m) {
      parameters.mutable_timeperframe()->set_numerator(m.Number(2));
      parameters.mutable_timeperframe()->set_denominator(m.Number(1));
    }
    parameters.set_readbuffers(number("Read buffers"));
    calls_.Add(api::VIDIOC_G_PARM, argument);
  }
  section_.clear();
  values_.clear();
}

void DeviceReader::ReadFormat() {
  static const std::regex size(R"((\d+)/(\d+))");
  static const std::regex fourcc(R"('(.{1,7}?)'.*)");
  const auto value = [&](const std::string& key, bool needed = true) {
    const auto found = values_.lower_bound(key);
    if (found != values_.end() && found->first.starts_with(key)) return found->second;
    if (needed)
      throw Mistake(section_line_, "\"" + section_ + "\" is cut off: it has no \"" + key + "\"");
    return Line();
  };
  const Match dimensions(value("Width/Height"), size);
  const Match code(value("Pixel Format"), fourcc);
  if (!dimensions || !code)
    throw Mistake(value(dimensions ? "Pixel Format" : "Width/Height").number,
                  "this line is cut off or garbled");
  Image image{ParseFourcc(value("Pixel Format").number, code[1]),
              dimensions.Number(1),
              dimensions.Number(2),
              Named<api::Field>(value("Field"), kFields),
              {},
              Named<api::Colorspace>(value("Colorspace"), kColorspaces),
              Named<api::YcbcrEncoding>(value("YCbCr", false), kEncodings),
              Named<api::Quantization>(value("Quantization", false), kQuantizations),
              Named<api::XferFunc>(value("Transfer Function", false), kTransfers)};
  value("Size Image");
  auto sizes = values_.lower_bound("Size Image");
  for (auto [stride, end] = values_.equal_range("Bytes per Line");
       stride != end && image.planes.size() < kMaxPlanes; ++stride, ++sizes) {
    if (sizes == values_.end() || sizes->first != "Size Image")
      throw Mistake(stride->second.number, "this plane is cut off");
    image.planes.push_back(
        {static_cast<uint32_t>(ParseInteger(stride->second.number, stride->second.text)),
         static_cast<uint32_t>(ParseInteger(sizes->second.number, sizes->second.text))});
  }
  api::Argument asked;
  asked.mutable_format()->set_type(BufTypeNamed(section_.substr(7)).value_or(api::BufType()));
  api::Argument answer = asked;
  image.Store(answer.mutable_format());
  calls_.Add(api::VIDIOC_G_FMT, answer, asked);
}

void DeviceReader::Write(Calls& calls) const {
  if (capability_) {
    api::Argument argument;
    *argument.mutable_capability() = *capability_;
    calls.Add(api::VIDIOC_QUERYCAP, argument);
  }
  calls.events.insert(calls.events.end(), calls_.events.begin(), calls_.events.end());
}

}  // namespace v4l2tape::listing
