#include "absl/strings/match.h"
#include "importer/paste/names.h"
#include "importer/v4l2_ctl/fields.h"
#include "importer/v4l2_ctl/sections.h"

namespace v4l2tape::listing {
namespace {

uint32_t TimingStandardsIn(const Fields& fields) {
  static const Names standards{api::DvStandards_descriptor(),
                               "V4L2_DV_BT_STD_",
                               {{"cta_861", "CEA861"}, {"cea_861", "CEA861"}}};
  const Line names = fields.Value("Standards");
  return standards.Flags(names.number, names.text);
}

void ReadTimingFlags(const Fields& fields, api::BtTimings& timings) {
  static const Pattern aspect(R"((\d+):(\d+))");
  static const Names flags{api::DvFlags_descriptor(),
                           "V4L2_DV_FL_",
                           {{"reduced_blanking_v2", "REDUCED_BLANKING"},
                            {"framerate_can_be_reduced_by_1_1_001", "CAN_REDUCE_FPS"},
                            {"framerate_is_reduced_by_1_1_001", "REDUCED_FPS"},
                            {"can_detect_reduced_framerates", "CAN_DETECT_REDUCED_FPS"},
                            {"ce_video", "IS_CE_VIDEO"},
                            {"first_field_has_extra_line", "FIRST_FIELD_EXTRA_LINE"},
                            {"has_cta_861_vic", "HAS_CEA861_VIC"},
                            {"has_cea_861_vic", "HAS_CEA861_VIC"}}};
  const Line names = fields.Value("Flags");
  timings.set_flags(flags.Flags(names.number, names.text));
  timings.set_standards(TimingStandardsIn(fields));
  if (fields.Has("Picture aspect")) {
    const Match m = fields.Parts("Picture aspect", aspect);
    timings.mutable_picture_aspect()->set_numerator(m.Number(1));
    timings.mutable_picture_aspect()->set_denominator(m.Number(2));
  }
  for (const char* label : {"CTA-861 VIC", "CEA-861 VIC"}) {
    if (fields.Has(label)) timings.set_cea861_vic(fields.Number(label) & 0xff);
  }
  if (fields.Has("HDMI VIC")) timings.set_hdmi_vic(fields.Number("HDMI VIC") & 0xff);
}

api::DvTimings ReadOneTiming(Lines& lines, Paste& paste) {
  const Fields fields(
      lines, paste, "Timings",
      {"Active width", "Active height", "Total width", "Total height", "Frame format", "Polarities",
       "Pixelclock", "Horizontal frontporch", "Horizontal sync", "Horizontal backporch", "Field 1",
       "Field 2", "Standards", "Picture aspect", "CTA-861 VIC", "CEA-861 VIC", "HDMI VIC", "Flags"},
      {"Vertical frontporch", "Vertical sync", "Vertical backporch"});
  api::DvTimings result;
  api::BtTimings& timings = *result.mutable_bt();
  timings.set_width(fields.Number("Active width"));
  timings.set_height(fields.Number("Active height"));
  timings.set_interlaced(fields.Value("Frame format").text == "interlaced" ? 1 : 0);
  const std::string polarities = fields.Value("Polarities").text;
  timings.set_polarities(
      (absl::StrContains(polarities, "+vsync") ? api::V4L2_DV_VSYNC_POS_POL : 0) |
      (absl::StrContains(polarities, "+hsync") ? api::V4L2_DV_HSYNC_POS_POL : 0));
  timings.set_pixelclock(fields.Number("Pixelclock"));
  timings.set_hfrontporch(fields.Number("Horizontal frontporch"));
  timings.set_hsync(fields.Number("Horizontal sync"));
  timings.set_hbackporch(fields.Number("Horizontal backporch"));
  timings.set_vfrontporch(fields.Number("Vertical frontporch"));
  timings.set_vsync(fields.Number("Vertical sync"));
  timings.set_vbackporch(fields.Number("Vertical backporch"));
  const auto of_second_field = [&](const char* label) {
    const std::vector<Line> values = fields.All(label);
    return values.size() < 2 ? 0 : ParseInteger(values[1].number, values[1].text);
  };
  timings.set_il_vfrontporch(of_second_field("Vertical frontporch"));
  timings.set_il_vsync(of_second_field("Vertical sync"));
  timings.set_il_vbackporch(of_second_field("Vertical backporch"));
  ReadTimingFlags(fields, timings);
  return result;
}

void ReadTimingCapabilities(Lines& lines, Paste& paste, PastedNode& node) {
  static const Names abilities{
      api::DvCapabilities_descriptor(), "V4L2_DV_BT_CAP_", {{"custom_formats", "CUSTOM"}}};
  const Fields fields(lines, paste, "DV timings capabilities",
                      {"Minimum Width", "Maximum Width", "Minimum Height", "Maximum Height",
                       "Minimum PClock", "Maximum PClock", "Standards", "Capabilities"});
  api::Argument asked;
  asked.mutable_dv_timings_cap();
  api::Argument answer;
  api::BtTimingsCap& cap = *answer.mutable_dv_timings_cap()->mutable_bt();
  cap.set_min_width(fields.Number("Minimum Width"));
  cap.set_max_width(fields.Number("Maximum Width"));
  cap.set_min_height(fields.Number("Minimum Height"));
  cap.set_max_height(fields.Number("Maximum Height"));
  cap.set_min_pixelclock(fields.Number("Minimum PClock"));
  cap.set_max_pixelclock(fields.Number("Maximum PClock"));
  cap.set_standards(TimingStandardsIn(fields));
  cap.set_capabilities(abilities.Flags(lines.number(), fields.Value("Capabilities").text));
  node.Add(api::VIDIOC_DV_TIMINGS_CAP, answer, asked);
}

void ReadTimingList(Lines& lines, Paste& paste, PastedNode& node) {
  static const Pattern index(R"(Index: (\d+))");
  api::Argument asked;
  while (const Match m = lines.TakeIf(index)) {
    asked.mutable_enum_dv_timings()->set_index(m.Number(1));
    api::Argument answer = asked;
    *answer.mutable_enum_dv_timings()->mutable_timings() = ReadOneTiming(lines, paste);
    node.Add(api::VIDIOC_ENUM_DV_TIMINGS, answer, asked);
    asked.mutable_enum_dv_timings()->set_index(m.Number(1) + 1);
  }
  if (asked.has_enum_dv_timings()) node.Refuse(api::VIDIOC_ENUM_DV_TIMINGS, asked);
}

}  // namespace

bool ReadTimings(Lines& lines, Paste& paste) {
  static const Pattern current("DV timings:");
  static const Pattern capabilities("DV timings capabilities:");
  static const Pattern list(R"(ioctl:\s*VIDIOC_ENUM_DV_TIMINGS)");
  const int line = lines.Peek().number;
  PastedNode node;
  if (lines.TakeIf(list)) {
    paste.AddWholeEntries(line, node, [&] { ReadTimingList(lines, paste, node); });
    return true;
  }
  if (lines.TakeIf(capabilities)) {
    ReadTimingCapabilities(lines, paste, node);
  } else if (const bool is_current = static_cast<bool>(lines.TakeIf(current));
             is_current || lines.Peek().text.starts_with("Active width:")) {
    api::Argument asked;
    asked.mutable_dv_timings();
    api::Argument answer;
    *answer.mutable_dv_timings() = ReadOneTiming(lines, paste);
    // v4l2-ctl prints zeros when it cannot detect the timings, for whatever reason.
    if (!is_current && answer.dv_timings().bt().width() == 0) return true;
    node.Add(is_current ? api::VIDIOC_G_DV_TIMINGS : api::VIDIOC_QUERY_DV_TIMINGS, answer, asked);
  } else {
    return false;
  }
  paste.Add(line, node);
  return true;
}

}  // namespace v4l2tape::listing
