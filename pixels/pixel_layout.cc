#include "pixels/pixel_layout.h"

#include <algorithm>
#include <map>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "schema/abi/reflect.h"

namespace v4l2tape {
namespace {

// Each row has format names, a layout and options. `%` in a name expands to each of the four Bayer
// orders. The layout (`recipe` below) lists the samples of one pixel group as a channel letter and
// a bit count, with `|` between components. The options are:
//   /XY    chroma is subsampled by X across and Y down        M      one buffer plane per component
//   tB,L   tiles of B bytes by L lines                        BE     big-endian groups
//   ~      the pixels are not in the order of the recipe      pN     a group has N pixels
constexpr const char* kRows[][3] = {
    {"RGB332", "B2 G3 R3", ""},
    {"RGB444 XRGB444", "B4 G4 R4 X4", ""},
    {"ARGB444", "B4 G4 R4 A4", ""},
    {"RGBA444 RGBX444", "A4 B4 G4 R4", ""},
    {"ABGR444 XBGR444", "R4 G4 B4 A4", ""},
    {"BGRA444 BGRX444", "A4 R4 G4 B4", ""},
    {"RGB555 ARGB555 XRGB555", "B5 G5 R5 A1", ""},
    {"RGBA555 RGBX555", "A1 B5 G5 R5", ""},
    {"ABGR555 XBGR555", "R5 G5 B5 A1", ""},
    {"BGRA555 BGRX555", "A1 R5 G5 B5", ""},
    {"RGB565", "B5 G6 R5", ""},
    {"RGB555X ARGB555X XRGB555X", "B5 G5 R5 A1", "BE"},
    {"RGB565X", "B5 G6 R5", "BE"},
    {"BGR666", "X14 R6 G6 B6", "BE"},
    {"BGR24", "B8 G8 R8", ""},
    {"RGB24", "R8 G8 B8", ""},
    {"BGR32 ABGR32 XBGR32", "B8 G8 R8 A8", ""},
    {"BGRA32 BGRX32", "A8 B8 G8 R8", ""},
    {"RGB32 ARGB32 XRGB32", "A8 R8 G8 B8", ""},
    {"RGBA32 RGBX32", "R8 G8 B8 A8", ""},
    {"RGBX1010102 RGBA1010102", "A2 B10 G10 R10", ""},
    {"ARGB2101010", "B10 G10 R10 A2", ""},
    {"BGR48_12", "X4 B12 X4 G12 X4 R12", ""},
    {"BGR48", "B16 G16 R16", ""},
    {"RGB48", "R16 G16 B16", ""},
    {"ABGR64_12", "X4 B12 X4 G12 X4 R12 X4 A12", ""},

    {"GREY", "Y8", ""},
    {"Y4", "X4 Y4", ""},
    {"Y6", "X2 Y6", ""},
    {"Y10", "Y10 X6", ""},
    {"Y12", "Y12 X4", ""},
    {"Y012", "X4 Y12", ""},
    {"Y14", "Y14 X2", ""},
    {"Y16 Z16", "Y16", ""},
    {"Y16_BE", "Y16", "BE"},
    {"Y10BPACK", "X40", "p4 ~"},
    {"Y10P", "Y8 Y8 Y8 Y8 X8", ""},
    {"Y12P", "Y8 Y8 X8", ""},
    {"Y14P", "Y8 Y8 Y8 Y8 X24", ""},
    {"Y8I", "Y8 X8", ""},
    {"Y12I", "X12 Y12", ""},
    {"Y16I", "Y16 X16", ""},
    {"CNF4", "Y4 Y4", ""},
    {"PAL8 UV8 HI240 STV0680 S%10ALAW8 S%10DPCM8", "X8", "~"},
    {"IPU3_Y10 IPU3_S%10", "X256", "p25 ~"},
    {"TM6000", "X16", "~"},

    {"YUYV", "Y8 U8 Y8 V8", ""},
    {"YYUV", "Y8 Y8 U8 V8", ""},
    {"YVYU", "Y8 V8 Y8 U8", ""},
    {"UYVY", "U8 Y8 V8 Y8", ""},
    {"VYUY", "V8 Y8 U8 Y8", ""},
    {"Y210 Y212 Y216", "Y16 U16 Y16 V16", ""},
    {"Y41P", "U8 Y8 V8 Y8 U8 Y8 V8 Y8 Y8 Y8 Y8 Y8", ""},
    {"YUV444", "V4 U4 Y4 A4", ""},
    {"YUV555", "V5 U5 Y5 A1", ""},
    {"YUV565", "V5 U6 Y5", ""},
    {"YUV24", "Y8 U8 V8", ""},
    {"YUV32 AYUV32 XYUV32", "A8 Y8 U8 V8", ""},
    {"VUYA32 VUYX32", "V8 U8 Y8 A8", ""},
    {"YUVA32 YUVX32", "Y8 U8 V8 A8", ""},
    {"YUV48_12", "X4 Y12 X4 U12 X4 V12", ""},
    {"HSV24", "H8 S8 L8", ""},
    {"HSV32", "A8 H8 S8 L8", ""},

    {"NV12", "Y8|U8 V8", "/22"},
    {"NV21", "Y8|V8 U8", "/22"},
    {"NV16", "Y8|U8 V8", "/21"},
    {"NV61", "Y8|V8 U8", "/21"},
    {"NV24", "Y8|U8 V8", ""},
    {"NV42", "Y8|V8 U8", ""},
    {"P010 P012", "Y16|U16 V16", "/22"},
    {"NV15", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/22"},
    {"NV20", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/21"},
    {"NV12M", "Y8|U8 V8", "/22 M"},
    {"NV21M", "Y8|V8 U8", "/22 M"},
    {"NV16M", "Y8|U8 V8", "/21 M"},
    {"NV61M", "Y8|V8 U8", "/21 M"},
    {"P012M", "Y16|U16 V16", "/22 M"},
    {"YUV410", "Y8|U8|V8", "/44"},
    {"YVU410", "Y8|V8|U8", "/44"},
    {"YUV411P", "Y8|U8|V8", "/41"},
    {"YUV420", "Y8|U8|V8", "/22"},
    {"YVU420", "Y8|V8|U8", "/22"},
    {"YUV422P", "Y8|U8|V8", "/21"},
    {"YUV420M", "Y8|U8|V8", "/22 M"},
    {"YVU420M", "Y8|V8|U8", "/22 M"},
    {"YUV422M", "Y8|U8|V8", "/21 M"},
    {"YVU422M", "Y8|V8|U8", "/21 M"},
    {"YUV444M", "Y8|U8|V8", "M"},
    {"YVU444M", "Y8|V8|U8", "M"},
    {"M420 SN9C20X_I420 SPCA501 SPCA505 SPCA508 CIT_YYVYUY KONICA420", "Y8|U8 V8", "/22 ~"},

    {"NV12_4L4", "Y8|U8 V8", "/22 t4,4"},
    {"NV12_16L16", "Y8|U8 V8", "/22 t16,16"},
    {"NV12_32L32", "Y8|U8 V8", "/22 t32,32"},
    {"NV12_8L128", "Y8|U8 V8", "/22 t8,128"},
    {"P010_4L4", "Y16|U16 V16", "/22 t8,4"},
    {"NV15_4L4", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/22 t1,4"},
    {"NV12_10BE_8L128", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/22 t8,128"},
    {"NV12MT", "Y8|U8 V8", "/22 M t128,32"},
    {"NV12MT_16X16", "Y8|U8 V8", "/22 M t16,16"},
    {"NV12M_8L128", "Y8|U8 V8", "/22 M t8,128"},
    {"NV12M_10BE_8L128", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/22 M t8,128"},
    {"MM21", "Y8|U8 V8", "/22 M t16,32"},
    {"MT2110T MT2110R", "Y10 Y10 Y10 Y10|U10 V10 U10 V10", "/22 M t1,32"},

    {"S%8", "C8", ""},
    {"S%10", "C10 X6", ""},
    {"S%12", "C12 X4", ""},
    {"S%14", "C14 X2", ""},
    {"S%16", "C16", ""},
    {"S%10P", "C8 C8 C8 C8 X8", ""},
    {"S%12P", "C8 C8 X8", ""},
    {"S%14P", "C8 C8 C8 C8 X24", ""},
    {"RAW_CRU10", "X64", "p6 ~"},
    {"RAW_CRU12", "X64", "p5 ~"},
    {"RAW_CRU14", "X64", "p4 ~"},
    {"RAW_CRU20", "X64", "p3 ~"},

    {"V4L2_TCH_FMT_DELTA_TD16 V4L2_TCH_FMT_TU16", "Y16", ""},
    {"V4L2_TCH_FMT_DELTA_TD08 V4L2_TCH_FMT_TU08", "Y8", ""},

    {"MT21C QC08C QC10C INZI S5C_UYVY_JPG PISP_COMP1_% PISP_COMP1_MONO PISP_COMP2_% "
     "PISP_COMP2_MONO",
     "", "opaque"},
    {"MJPEG JPEG DV MPEG H264 H264_NO_SC H264_MVC H263 MPEG1 MPEG2 MPEG2_SLICE MPEG4 XVID "
     "VC1_ANNEX_G VC1_ANNEX_L VP8 VP8_FRAME VP9 VP9_FRAME HEVC FWHT FWHT_STATELESS H264_SLICE "
     "HEVC_SLICE AV1_FRAME AV1 SPK RV30 RV40 CPIA1 WNVA SN9C10X PWC1 PWC2 ET61X251 SPCA561 PAC207 "
     "MR97310A JL2005BCD SN9C2028 SQ905C PJPG OV511 OV518 JPGL SE401 AJPG HEXTILE",
     "", "compressed"},
};

Component ParseComponent(absl::string_view recipe, bool chroma, uint32_t subsampling) {
  Component component;
  uint32_t bits = 0;
  uint32_t pixels = 0;
  for (const absl::string_view word : absl::StrSplit(recipe, ' ')) {
    const Sample sample{word[0], static_cast<uint32_t>(std::stoi(std::string(word.substr(1))))};
    const char counted = chroma ? recipe[0] : 'Y';
    pixels += sample.channel == counted || sample.channel == 'C' ? 1 : 0;
    bits += sample.bits;
    component.samples.push_back(sample);
  }
  component.group_pixels = std::max(pixels, 1U) * (chroma ? subsampling : 1);
  component.group_bytes = bits / 8;
  return component;
}

PixelLayout Parse(const char* recipe, const char* options) {
  PixelLayout layout;
  uint32_t group_pixels = 0;
  for (const absl::string_view view : absl::StrSplit(options, ' ', absl::SkipEmpty())) {
    const std::string option(view);
    if (option == "opaque") return {PixelLayout::kOpaque};
    if (option == "compressed") return {PixelLayout::kCompressed};
    layout.separate_planes |= option == "M";
    layout.big_endian |= option == "BE";
    if (option == "~" || option[0] == 't') layout.kind = PixelLayout::kScrambled;
    if (option[0] == 'p') group_pixels = std::stoi(option.substr(1));
    if (option[0] == 't') {
      layout.tile_bytes = std::stoi(option.substr(1));
      layout.tile_lines = std::stoi(option.substr(option.find(',') + 1));
    } else if (option[0] == '/') {
      layout.subsampling_x = option[1] - '0';
      layout.subsampling_y = option[2] - '0';
    }
  }
  for (const absl::string_view part : absl::StrSplit(recipe, '|')) {
    layout.components.push_back(
        ParseComponent(part, !layout.components.empty(), layout.subsampling_x));
  }
  if (group_pixels != 0) layout.components[0].group_pixels = group_pixels;
  return layout;
}

uint64_t DivideUp(uint64_t value, uint64_t divisor) { return (value + divisor - 1) / divisor; }

}  // namespace

bool PixelLayout::Has(char channel) const {
  return std::any_of(components.begin(), components.end(), [&](const Component& component) {
    return std::any_of(component.samples.begin(), component.samples.end(),
                       [&](const Sample& sample) { return sample.channel == channel; });
  });
}

uint64_t PixelLayout::MinimumStride(uint32_t width) const {
  return DivideUp(uint64_t{width} * components[0].group_bytes, components[0].group_pixels);
}

uint64_t PixelLayout::Stride(size_t component, uint64_t first_stride) const {
  const Component& first = components[0];
  const Component& own = components[component];
  return DivideUp(first_stride * own.group_bytes * first.group_pixels,
                  uint64_t{own.group_pixels} * first.group_bytes);
}

uint64_t PixelLayout::Lines(size_t component, uint32_t height) const {
  return component == 0 ? height : DivideUp(height, subsampling_y);
}

std::vector<uint64_t> PixelLayout::ComponentSizes(uint64_t first_stride, uint32_t height) const {
  std::vector<uint64_t> sizes(components.size());
  for (size_t i = 0; i < sizes.size(); ++i) sizes[i] = Stride(i, first_stride) * Lines(i, height);
  return sizes;
}

bool IsStateless(api::PixelFormat format) {
  const std::string& name = api::PixelFormat_Name(format);
  return name.ends_with("_SLICE") || name.ends_with("_FRAME") || name.ends_with("_STATELESS");
}

const PixelLayout* FindPixelLayout(api::PixelFormat format) {
  static const auto* const table = [] {
    auto* layouts = new std::map<uint32_t, PixelLayout>;
    for (const auto& [names, recipe, options] : kRows) {
      PixelLayout layout = Parse(recipe, options);
      for (const absl::string_view pattern : absl::StrSplit(names, ' ')) {
        for (const char* order : {"BGGR", "GBRG", "GRBG", "RGGB"}) {
          const std::string name = absl::StrReplaceAll(pattern, {{"%", order}});
          layout.bayer = name == pattern ? "" : order;
          layouts->emplace(ConstantNamed(name.starts_with("V4L2_") ? name : "V4L2_PIX_FMT_" + name),
                           layout);
        }
      }
    }
    return layouts;
  }();
  const auto found = table->find(format);
  return found == table->end() ? nullptr : &found->second;
}

}  // namespace v4l2tape
