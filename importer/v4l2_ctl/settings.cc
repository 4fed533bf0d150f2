#include <algorithm>

#include "absl/strings/match.h"
#include "importer/paste/names.h"
#include "importer/v4l2_ctl/fields.h"
#include "importer/v4l2_ctl/sections.h"
#include "pixels/image.h"
#include "pixels/pixel_layout.h"
#include "schema/limits.h"

namespace v4l2tape::listing {
namespace {

// A value such as "Default (maps to sRGB)". Without the label it is 0.
template <typename Enum>
Enum EnumIn(const Fields& fields, const std::string& label, const Names& names) {
  if (!fields.Has(label)) return {};
  const Line value = fields.Value(label);
  const size_t end = value.text.starts_with("Unknown") ? std::string::npos : value.text.find(" (");
  const std::string name = value.text.substr(0, end);
  if (name.starts_with("HSV with Hue"))
    return static_cast<Enum>(name.ends_with("179") ? api::V4L2_HSV_ENC_180 : api::V4L2_HSV_ENC_256);
  return name.empty() ? Enum() : static_cast<Enum>(names.Value(value.number, name));
}

void ReadColour(const Fields& fields, Image& image) {
  static const Names spaces{api::Colorspace_descriptor(),
                            "V4L2_COLORSPACE_",
                            {{"smpte_170m", "SMPTE170M"},
                             {"broadcast_ntsc_pal", "SMPTE170M"},
                             {"smpte_240m", "SMPTE240M"},
                             {"rec_709", "REC709"},
                             {"itu709", "REC709"},
                             {"hdtv_and_modern_devices", "REC709"},
                             {"broken_bt878", "BT878"},
                             {"adobergb", "OPRGB"},
                             {"adobe_rgb", "OPRGB"},
                             {"bt_2020", "BT2020"}}};
  static const Names transfers{api::XferFunc_descriptor(),
                               "V4L2_XFER_FUNC_",
                               {{"rec_709", "709"},
                                {"adobergb", "OPRGB"},
                                {"smpte_240m", "SMPTE240M"},
                                {"smpte_2084", "SMPTE2084"}}};
  static const Names encodings{api::YcbcrEncoding_descriptor(),
                               "V4L2_YCBCR_ENC_",
                               {{"itu_r_601", "601"},
                                {"rec_709", "709"},
                                {"xvycc_601", "XV601"},
                                {"xvycc_709", "XV709"},
                                {"bt_2020", "BT2020"},
                                {"bt_2020_constant_luminance", "BT2020_CONST_LUM"},
                                {"smpte_240m", "SMPTE240M"}}};
  static const Names ranges{
      api::Quantization_descriptor(), "V4L2_QUANTIZATION_", {{"limited_range", "LIM_RANGE"}}};
  fields.Value("Colorspace");
  image.colorspace = EnumIn<api::Colorspace>(fields, "Colorspace", spaces);
  image.xfer_func = EnumIn<api::XferFunc>(fields, "Transfer Function", transfers);
  image.encoding = EnumIn<api::YcbcrEncoding>(
      fields, fields.Has("YCbCr Encoding") ? "YCbCr Encoding" : "YCbCr/HSV Encoding", encodings);
  image.quantization = EnumIn<api::Quantization>(fields, "Quantization", ranges);
}

api::Fmtdesc DescriptionIn(const Fields& fields, const std::string& label) {
  static const Pattern fourcc(R"('(.{0,7}?)'(?:\s*\((.*)\))?)");
  const Match m = fields.Parts(label, fourcc);
  api::Fmtdesc description;
  description.set_pixelformat(ParseFourcc(fields.Value(label).number, m[1]));
  description.set_description(m[2].substr(0, 31));
  const PixelLayout* layout = FindPixelLayout(description.pixelformat());
  if (layout != nullptr && layout->kind == PixelLayout::kCompressed)
    description.set_flags(api::V4L2_FMT_FLAG_COMPRESSED);
  return description;
}

void ReadVideoFormat(Lines& lines, Paste& paste, api::Format& format, api::Fmtdesc& description) {
  static const Pattern size(R"((\d+)/(\d+))");
  static const Names orders{api::Field_descriptor(),
                            "V4L2_FIELD_",
                            {{"sequential_top_bottom", "SEQ_TB"},
                             {"sequential_bottom_top", "SEQ_BT"},
                             {"alternating", "ALTERNATE"},
                             {"interlaced_top_bottom", "INTERLACED_TB"},
                             {"interlaced_bottom_top", "INTERLACED_BT"}}};
  static const Names flags{api::PixFormatFlags_descriptor(),
                           "V4L2_PIX_FMT_FLAG_",
                           {{"premultiplied_alpha", "PREMUL_ALPHA"}}};
  std::set<std::string> labels = {"Width/Height",       "Pixel Format",   "Field",
                                  "Number of planes",   "Flags",          "Colorspace",
                                  "Transfer Function",  "YCbCr Encoding", "Quantization",
                                  "YCbCr/HSV Encoding", "Custom Info"};
  for (size_t i = 0; i < kMaxPlanes; ++i) labels.insert("Plane " + std::to_string(i));
  const Fields fields(lines, paste, "Format", labels, {"Bytes per Line", "Size Image"});
  description = DescriptionIn(fields, "Pixel Format");
  const Match dimensions = fields.Parts("Width/Height", size);
  fields.Value("Field");
  Image image{description.pixelformat(), dimensions.Number(1), dimensions.Number(2),
              EnumIn<api::Field>(fields, "Field", orders)};
  fields.Value("Size Image");
  const std::vector<Line> strides = fields.All("Bytes per Line");
  const std::vector<Line> sizes = fields.All("Size Image");
  if (strides.size() != sizes.size() || sizes.size() > kMaxPlanes)
    throw Mistake(lines.number(), "a plane of this format is cut off");
  for (size_t i = 0; i < sizes.size(); ++i) {
    image.planes.push_back({static_cast<uint32_t>(ParseInteger(strides[i].number, strides[i].text)),
                            static_cast<uint32_t>(ParseInteger(sizes[i].number, sizes[i].text))});
  }
  ReadColour(fields, image);
  for (const Line& names : fields.All("Flags"))
    image.flags = flags.Flags(names.number, names.text) & 0xff;
  image.Store(&format);
}

void ReadFormat(api::BufType type, Lines& lines, Paste& paste, PastedNode& node) {
  api::Argument asked;
  asked.mutable_format()->set_type(type);
  api::Argument answer = asked;
  api::Fmtdesc& description = node.current_formats[type];
  if (IsVideo(type)) {
    ReadVideoFormat(lines, paste, *answer.mutable_format(), description);
  } else {
    const Fields fields(lines, paste, "Format", {"Sample Format", "Buffer Size"});
    description = DescriptionIn(fields, "Sample Format");
    answer.mutable_format()->mutable_meta()->set_dataformat(description.pixelformat());
    answer.mutable_format()->mutable_meta()->set_buffersize(fields.Number("Buffer Size"));
  }
  node.Add(api::VIDIOC_G_FMT, answer, asked);
}

constexpr char kRectangle[] = R"(Left (-?\d+), Top (-?\d+), Width (\d+), Height (\d+))";

api::Rect RectangleIn(const Match& m, size_t first) {
  api::Rect rectangle;
  rectangle.set_left(m.Signed(first));
  rectangle.set_top(m.Signed(first + 1));
  rectangle.set_width(m.Number(first + 2));
  rectangle.set_height(m.Number(first + 3));
  return rectangle;
}

// v4l2-ctl names the single-planar type, but asks with the one that the node has.
api::BufType TypeAsked(const std::string& direction, const Paste& paste) {
  constexpr uint32_t kPlanes = api::V4L2_CAP_VIDEO_CAPTURE_MPLANE |
                               api::V4L2_CAP_VIDEO_OUTPUT_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE;
  const bool has_planes =
      (paste.current().capability.value_or(api::Capability()).device_caps() & kPlanes) != 0;
  if (direction == "Output")
    return has_planes ? api::V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE : api::V4L2_BUF_TYPE_VIDEO_OUTPUT;
  return has_planes ? api::V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE : api::V4L2_BUF_TYPE_VIDEO_CAPTURE;
}

void ReadCropCapability(api::BufType type, Lines& lines, Paste& paste, PastedNode& node) {
  static const Pattern rectangle(kRectangle);
  static const Pattern aspect(R"((\d+)/(\d+))");
  const Fields fields(lines, paste, "Crop Capability", {"Bounds", "Default", "Pixel Aspect"});
  api::Argument asked;
  asked.mutable_cropcap()->set_type(type);
  api::Argument answer = asked;
  api::Cropcap& cap = *answer.mutable_cropcap();
  *cap.mutable_bounds() = RectangleIn(fields.Parts("Bounds", rectangle), 1);
  *cap.mutable_defrect() = RectangleIn(fields.Parts("Default", rectangle), 1);
  const Match pixel = fields.Parts("Pixel Aspect", aspect);
  cap.mutable_pixelaspect()->set_numerator(pixel.Number(1));
  cap.mutable_pixelaspect()->set_denominator(pixel.Number(2));
  node.Add(api::VIDIOC_CROPCAP, answer, asked);
}

void AddSelection(int line, const Match& m, PastedNode& node) {
  static const Names targets{api::SelectionTarget_descriptor(), "V4L2_SEL_TGT_"};
  static const Names flags{api::SelectionFlags_descriptor(), "V4L2_SEL_FLAG_"};
  api::Argument asked;
  asked.mutable_selection()->set_type(m[1] == "Output" ? api::V4L2_BUF_TYPE_VIDEO_OUTPUT
                                                       : api::V4L2_BUF_TYPE_VIDEO_CAPTURE);
  asked.mutable_selection()->set_target(
      static_cast<api::SelectionTarget>(targets.Value(line, m[2].empty() ? "crop" : m[2])));
  api::Argument answer = asked;
  *answer.mutable_selection()->mutable_r() = RectangleIn(m, 3);
  answer.mutable_selection()->set_flags(flags.Flags(line, m[7], ", "));
  node.Add(api::VIDIOC_G_SELECTION, answer, asked);
}

void ReadParameters(api::BufType type, Lines& lines, Paste& paste, PastedNode& node) {
  static const Pattern rate(R"(.*\((\d+)/(\d+)\))");
  const Fields fields(lines, paste, "Streaming Parameters",
                      {"Capabilities", "Frames per second", "Read buffers", "Write buffers",
                       "Capture mode", "Output mode"});
  api::Argument asked;
  asked.mutable_streamparm()->set_type(type);
  api::Argument answer = asked;
  const auto has = [&](const char* label, const char* word) {
    return fields.Has(label) && absl::StrContains(fields.Value(label).text, word);
  };
  const auto fill = [&](auto& parameters) {
    const Match m = fields.Parts("Frames per second", rate);
    parameters.set_capability(has("Capabilities", "timeperframe") ? api::V4L2_CAP_TIMEPERFRAME : 0);
    parameters.mutable_timeperframe()->set_numerator(m.Number(2));
    parameters.mutable_timeperframe()->set_denominator(m.Number(1));
    return &parameters;
  };
  if (type == api::V4L2_BUF_TYPE_VIDEO_OUTPUT || type == api::V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE) {
    fill(*answer.mutable_streamparm()->mutable_output())
        ->set_writebuffers(fields.Number("Write buffers"));
  } else {
    api::Captureparm& capture = *fill(*answer.mutable_streamparm()->mutable_capture());
    capture.set_readbuffers(fields.Number("Read buffers"));
    capture.set_capturemode(has("Capture mode", "high quality") ? api::V4L2_MODE_HIGHQUALITY : 0);
  }
  node.Add(api::VIDIOC_G_PARM, answer, asked);
}

}  // namespace

bool ReadSettings(Lines& lines, Paste& paste) {
  static const Pattern format(
      "Format ((?:Video|Meta-?[Dd]ata) (?:Capture|Output)(?: Multiplanar)?):");
  static const Pattern crop_capability("Crop Capability Video (Capture|Output):");
  static const Pattern selection(
      std::string(R"((?:Selection|Crop)(?: Video (Capture|Output))?: )") + R"((?:(\w+), )?)" +
      kRectangle + "(?:, Flags:(.*))?");
  static const Pattern parameters("Streaming Parameters Video (Capture|Output):");
  static const Pattern priority(R"(Priority: (\d))");
  const int line = lines.Peek().number;
  PastedNode node;
  if (const Match m = lines.TakeIf(format)) {
    const std::optional<api::BufType> type = BufTypeNamed(m[1]);
    if (!type) throw Mistake(line, "this buffer type is unknown");
    ReadFormat(*type, lines, paste, node);
  } else if (const Match cap = lines.TakeIf(crop_capability)) {
    ReadCropCapability(TypeAsked(cap[1], paste), lines, paste, node);
  } else if (const Match rectangle = lines.TakeIf(selection)) {
    AddSelection(line, rectangle, node);
  } else if (const Match direction = lines.TakeIf(parameters)) {
    ReadParameters(TypeAsked(direction[1], paste), lines, paste, node);
  } else if (const Match level = lines.TakeIf(priority)) {
    node.is_from_all = true;
    if (level.Number(1) != api::V4L2_PRIORITY_INTERACTIVE)
      paste.Warn(line, "a priority belongs to a program that has the node open; it is left out");
  } else {
    return false;
  }
  paste.Add(line, node);
  return true;
}

}  // namespace v4l2tape::listing
