#include "importer/ffmpeg/list_formats.h"

#include "absl/strings/str_cat.h"
#include "importer/paste/names.h"
#include "pixels/pixel_layout.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// ffmpeg prints its own name for a format, which several formats may share, and the driver's
// description. It does not print the format's code.
std::optional<api::PixelFormat> FormatNamed(const std::string& name, const std::string& text) {
  static const auto* const described =
      new std::map<std::string, const char*>{{"Planar YVU 4:2:0", "YV12"},
                                             {"Planar YVU 4:1:0", "YVU9"},
                                             {"JFIF JPEG", "JPEG"},
                                             {"Y/VU 4:2:0", "NV21"},
                                             {"Y/CrCb 4:2:0", "NV21"},
                                             {"Y/UV 4:2:2", "NV16"},
                                             {"Y/CbCr 4:2:2", "NV16"},
                                             {"Y/VU 4:2:2", "NV61"},
                                             {"Y/UV 4:4:4", "NV24"},
                                             {"Y/VU 4:4:4", "NV42"},
                                             {"10-bit Greyscale", "Y10"},
                                             {"12-bit Greyscale", "Y12"},
                                             {"16-bit Greyscale BE", "Y16 -BE"},
                                             {"16-bit Depth", "Z16"},
                                             {"10-bit Bayer BGBG/GRGR", "BG10"},
                                             {"10-bit Bayer GBGB/RGRG", "GB10"},
                                             {"10-bit Bayer GRGR/BGBG", "BA10"},
                                             {"10-bit Bayer RGRG/GBGB", "RG10"},
                                             {"12-bit Bayer BGBG/GRGR", "BG12"},
                                             {"12-bit Bayer GBGB/RGRG", "GB12"},
                                             {"12-bit Bayer GRGR/BGBG", "BA12"},
                                             {"12-bit Bayer RGRG/GBGB", "RG12"},
                                             {"32-bit BGRA/X 8-8-8-8", "BGR4"},
                                             {"32-bit A/XRGB 8-8-8-8", "RGB4"},
                                             {"H.264", "H264"},
                                             {"HEVC", "HEVC"}};
  static const auto* const named = new std::map<std::string, const char*>{
      {"yuyv422", "YUYV"},     {"uyvy422", "UYVY"},     {"yuv420p", "YU12"},
      {"yuv422p", "422P"},     {"yuv411p", "411P"},     {"yuv410p", "YUV9"},
      {"nv12", "NV12"},        {"gray", "GREY"},        {"gray16le", "Y16"},
      {"rgb24", "RGB3"},       {"bgr24", "BGR3"},       {"rgb555le", "RGBO"},
      {"rgb555be", "RGBQ"},    {"rgb565le", "RGBP"},    {"rgb565be", "RGBR"},
      {"bgr0", "XR24"},        {"0rgb", "BX24"},        {"bgra", "AR24"},
      {"argb", "BA24"},        {"mjpeg", "MJPG"},       {"h264", "H264"},
      {"hevc", "HEVC"},        {"mpeg4", "MPG4"},       {"bayer_bggr8", "BA81"},
      {"bayer_gbrg8", "GBRG"}, {"bayer_grbg8", "GRBG"}, {"bayer_rggb8", "RGGB"}};
  if (described->contains(text)) return ParseFourcc(0, described->at(text));
  if (named->contains(name)) return ParseFourcc(0, named->at(name));
  // Many descriptions begin with the code, as "YVYU 4:2:2" does.
  if (text.find(' ') != 4 || FindPixelLayout(ParseFourcc(0, text.substr(0, 4))) == nullptr)
    return std::nullopt;
  return ParseFourcc(0, text.substr(0, 4));
}

// Returns false if some of the text is no size.
bool ReadFfmpegSizes(const std::string& text, FormatList::Format& format) {
  static const Pattern discrete(R"(\s*(\d{1,9})x(\d{1,9}))");
  static const Pattern range(
      R"(\s*\{(\d{1,9})-(\d{1,9}), (\d{1,9})\}x\{(\d{1,9})-(\d{1,9}), (\d{1,9})\})");
  re2::StringPiece rest(text);
  for (uint32_t n[6] = {}; !rest.empty() && format.sizes.size() < kMaxListEntries;) {
    api::Frmsizeenum size;
    if (RE2::Consume(&rest, discrete, &n[0], &n[1])) {
      size.set_type(api::V4L2_FRMSIZE_TYPE_DISCRETE);
      size.mutable_discrete()->set_width(n[0]);
      size.mutable_discrete()->set_height(n[1]);
    } else if (RE2::Consume(&rest, range, &n[0], &n[1], &n[2], &n[3], &n[4], &n[5])) {
      size.set_type(n[2] == 1 && n[5] == 1 ? api::V4L2_FRMSIZE_TYPE_CONTINUOUS
                                           : api::V4L2_FRMSIZE_TYPE_STEPWISE);
      api::FrmsizeStepwise& steps = *size.mutable_stepwise();
      steps.set_min_width(n[0]);
      steps.set_max_width(n[1]);
      steps.set_step_width(n[2]);
      steps.set_min_height(n[3]);
      steps.set_max_height(n[4]);
      steps.set_step_height(n[5]);
    } else {
      break;
    }
    format.sizes.push_back({.size = size, .is_whole = false});
  }
  return rest.empty();
}

}  // namespace

bool ReadFfmpegFormats(Lines& lines, Paste& paste) {
  static const Pattern entry(
      R"(\[[^\]]*\]\s*(Raw|Compressed)\s*:\s*(\w+) :\s*(.*?) :( Emulated :)?((?: [\d{].*)?))");
  static const Pattern ending(
      R"((?:Error opening input file )?(/dev/video\d{1,3})(?:\.|: Immediate exit.*))");
  static const Pattern complaint(
      R"((?:\[in#\d.*\] )?Error opening input(?: files)?: Immediate exit.*)");
  if (!Match(lines.Peek(), entry)) return false;
  const int first_line = lines.Peek().number;
  // ffmpeg leaves out the formats that its options do not ask for, so the list may have more.
  FormatList list{.is_whole = false};
  while (const Match m = lines.TakeIf(entry)) {
    const std::optional<api::PixelFormat> code = FormatNamed(m[2], m[3]);
    if (!code || list.formats.size() == kMaxListEntries) {
      paste.Warn(lines.number(), absl::StrCat("ffmpeg does not print the code of \"",
                                              Printable(m[3]), "\", so that format is left out"));
      continue;
    }
    FormatList::Format& format = list.formats.emplace_back();
    format.description.set_pixelformat(*code);
    format.description.set_description(m[3].substr(0, 31));
    format.description.set_flags((m[1] == "Compressed" ? api::V4L2_FMT_FLAG_COMPRESSED : 0) |
                                 (m[4].empty() ? 0 : api::V4L2_FMT_FLAG_EMULATED));
    format.is_whole = ReadFfmpegSizes(m[5], format);
    if (!format.is_whole)
      paste.Warn(lines.number(), "a size is cut off or garbled; only those before it are kept");
  }
  lines.TakeIf(complaint);
  if (const Match node = lines.TakeIf(ending); node && node[1] != paste.named_node())
    paste.BeginCommand(node[1]);
  lines.TakeIf(complaint);
  if (list.formats.empty()) return true;
  PastedNode node;
  node.formats[api::V4L2_BUF_TYPE_VIDEO_CAPTURE] = std::move(list);
  paste.Add(first_line, node);
  return true;
}

}  // namespace v4l2tape::listing
