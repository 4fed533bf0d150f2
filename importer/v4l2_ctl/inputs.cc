#include <cmath>

#include "importer/paste/names.h"
#include "importer/v4l2_ctl/fields.h"
#include "importer/v4l2_ctl/sections.h"

namespace v4l2tape::listing {
namespace {

void ReadSelectedInput(int line, const Match& m, PastedNode& node) {
  static const Names conditions{api::InputStatus_descriptor(),
                                "V4L2_IN_ST_",
                                {{"no_hsync_lock", "NO_H_LOCK"},
                                 {"no_vsync_lock", "NO_V_LOCK"},
                                 {"no_standard_format_lock", "NO_STD_LOCK"},
                                 {"no_sync_lock", "NO_SYNC"},
                                 {"no_equalizer_lock", "NO_EQU"},
                                 {"no_conditional_access", "NO_ACCESS"},
                                 {"vtr_time_constant", "VTR"}}};
  api::Argument answer;
  answer.mutable_integer()->set_value(m.Signed(1));
  node.Add(api::VIDIOC_G_INPUT, answer);
  if (m[2].empty()) return;
  const size_t colon = m[2].rfind(": ");
  const std::string status = colon == std::string::npos ? "ok" : m[2].substr(colon + 2);
  api::Input& input = node.selected_input.emplace();
  input.set_index(m.Number(1));
  input.set_name(m[2].substr(0, std::min<size_t>(colon, 31)));
  input.set_type(api::V4L2_INPUT_TYPE_CAMERA);
  input.set_status(status == "ok" ? 0 : conditions.Flags(line, status));
}

void ReadInputList(Lines& lines, Paste& paste, PastedNode& node) {
  api::Argument end;
  while (lines.Peek().text.starts_with("Input")) {
    const Fields fields(
        lines, paste, "Input",
        {"Input", "Name", "Type", "Audioset", "Tuner", "Standard", "Status", "Capabilities"});
    api::Input input;
    input.set_index(fields.Number("Input"));
    input.set_name(fields.Text("Name", 31));
    input.set_type(static_cast<api::InputType>(fields.Number("Type")));
    input.set_audioset(fields.Number("Audioset"));
    input.set_tuner(fields.Number("Tuner"));
    input.set_std(fields.Number("Standard"));
    input.set_status(fields.Number("Status"));
    input.set_capabilities(fields.Has("Capabilities") ? fields.Number("Capabilities") : 0);
    node.inputs[input.index()] = input;
    end.mutable_input()->set_index(input.index() + 1);
  }
  if (end.has_input()) node.Refuse(api::VIDIOC_ENUMINPUT, end);
}

void ReadAudioList(Lines& lines, Paste& paste, PastedNode& node) {
  api::Argument asked;
  while (lines.Peek().text.starts_with("Input")) {
    const Fields fields(lines, paste, "Input", {"Input", "Name"});
    asked.mutable_audio()->set_index(fields.Number("Input"));
    api::Argument answer = asked;
    answer.mutable_audio()->set_name(fields.Text("Name", 31));
    node.Add(api::VIDIOC_ENUMAUDIO, answer, asked);
    asked.mutable_audio()->set_index(asked.audio().index() + 1);
  }
  if (asked.has_audio()) node.Refuse(api::VIDIOC_ENUMAUDIO, asked);
}

void ReadStandardList(Lines& lines, Paste& paste, PastedNode& node) {
  static const Pattern period(R"((\d+)/(\d+))");
  api::Argument asked;
  while (lines.Peek().text.starts_with("Index")) {
    const Fields fields(lines, paste, "Index",
                        {"Index", "ID", "Name", "Frame period", "Frame lines"});
    asked.mutable_standard()->set_index(fields.Number("Index"));
    api::Argument answer = asked;
    api::Standard& standard = *answer.mutable_standard();
    standard.set_id(fields.Number("ID"));
    standard.set_name(fields.Text("Name", 23));
    const Match m = fields.Parts("Frame period", period);
    standard.mutable_frameperiod()->set_numerator(m.Number(1));
    standard.mutable_frameperiod()->set_denominator(m.Number(2));
    standard.set_framelines(fields.Number("Frame lines"));
    node.Add(api::VIDIOC_ENUMSTD, answer, asked);
    asked.mutable_standard()->set_index(standard.index() + 1);
  }
  if (asked.has_standard()) node.Refuse(api::VIDIOC_ENUMSTD, asked);
}

// The selected standard and the detected one are printed alike, in that order.
void ReadStandard(const Match& m, Lines& lines, const Paste& paste, PastedNode& node) {
  static const Pattern names("(?:PAL|NTSC|SECAM|ATSC)-.*");
  while (lines.TakeIf(names)) {
  }
  api::Argument answer;
  answer.mutable_std_id()->set_id(ParseInteger(lines.number(), m[1]));
  node.Add(paste.current().Has(api::VIDIOC_G_STD) ? api::VIDIOC_QUERYSTD : api::VIDIOC_G_STD,
           answer);
}

void ReadTuner(uint32_t index, Lines& lines, Paste& paste, PastedNode& node) {
  static const Pattern abilities(R"((62\.5 k?Hz|1 Hz) ?(.*))");
  static const Pattern range(R"(([\d.]{1,12}) MHz - ([\d.]{1,12}) MHz)");
  static const Pattern strength(R"((\d{1,3})%/(-?\d+))");
  static const Names types{api::TunerType_descriptor(), "V4L2_TUNER_"};
  static const Names modes{
      api::TunerMode_descriptor(), "V4L2_TUNER_MODE_", {{"bilingual", "LANG1_LANG2"}}};
  static const Names subchannels{api::TunerSubchannels_descriptor(), "V4L2_TUNER_SUB_"};
  static const Names capabilities{api::TunerCapabilities_descriptor(),
                                  "V4L2_TUNER_CAP_",
                                  {{"multi_standard", "NORM"}, {"rds_block_i_o", "RDS_BLOCK_IO"}}};
  const Fields fields(lines, paste, "Tuner",
                      {"Name", "Type", "Capabilities", "Frequency range", "Signal strength/AFC",
                       "Current audio mode", "Available subchannels"});
  const int line = lines.number();
  api::Argument asked;
  asked.mutable_tuner()->set_index(index);
  api::Argument answer = asked;
  api::Tuner& tuner = *answer.mutable_tuner();
  tuner.set_name(fields.Text("Name", 31));
  tuner.set_type(static_cast<api::TunerType>(
      types.Value(line, fields.Has("Type") ? fields.Value("Type").text : "analog tv")));
  const Match able = fields.Parts("Capabilities", abilities);
  const double hertz = able[1] == "1 Hz" ? 1 : able[1] == "62.5 Hz" ? 62.5 : 62500;
  tuner.set_capability(capabilities.Flags(line, able[2], " ") |
                       (hertz == 1      ? api::V4L2_TUNER_CAP_1HZ
                        : hertz == 62.5 ? api::V4L2_TUNER_CAP_LOW
                                        : 0));
  const Match limits = fields.Parts("Frequency range", range);
  tuner.set_rangelow(std::llround(strtod(limits[1].c_str(), nullptr) * 1e6 / hertz));
  tuner.set_rangehigh(std::llround(strtod(limits[2].c_str(), nullptr) * 1e6 / hertz));
  const Match signal = fields.Parts("Signal strength/AFC", strength);
  tuner.set_signal((signal.Signed(1) * UINT16_MAX + 99) / 100);
  tuner.set_afc(signal.Signed(2));
  tuner.set_audmode(
      static_cast<api::TunerMode>(modes.Value(line, fields.Value("Current audio mode").text)));
  tuner.set_rxsubchans(subchannels.Flags(line, fields.Value("Available subchannels").text, " "));
  node.Add(api::VIDIOC_G_TUNER, answer, asked);
}

}  // namespace

bool ReadInputs(Lines& lines, Paste& paste) {
  static const Pattern selected(R"(Video input\s*:\s*(\d+)(?:\s+\((.*)\))?)");
  static const Pattern audio(R"(Audio input\s*:\s*(\d+)\s+\((.*)\))");
  static const Pattern list(R"(ioctl:\s*VIDIOC_ENUM(INPUT|AUDIO|STD))");
  static const Pattern standard(R"(Video Standard = (0x[0-9a-f]+))");
  static const Pattern tuner(R"(Tuner(?: (\d+))?:)");
  static const Pattern frequency(R"(Frequency(?: for tuner (\d+))?: (\d+) \(.* MHz\))");
  const int line = lines.Peek().number;
  PastedNode node;
  api::Argument answer;
  if (const Match input = lines.TakeIf(selected)) {
    ReadSelectedInput(line, input, node);
  } else if (const Match sound = lines.TakeIf(audio)) {
    answer.mutable_audio()->set_index(sound.Number(1));
    answer.mutable_audio()->set_name(sound[2].substr(0, 31));
    node.Add(api::VIDIOC_G_AUDIO, answer);
  } else if (const Match kind = lines.TakeIf(list)) {
    paste.AddWholeEntries(line, node, [&] {
      (kind[1] == "INPUT"   ? ReadInputList
       : kind[1] == "AUDIO" ? ReadAudioList
                            : ReadStandardList)(lines, paste, node);
    });
    return true;
  } else if (const Match id = lines.TakeIf(standard)) {
    ReadStandard(id, lines, paste, node);
  } else if (const Match index = lines.TakeIf(tuner)) {
    ReadTuner(index[1].empty() ? 0 : index.Number(1), lines, paste, node);
  } else if (const Match tuned = lines.TakeIf(frequency)) {
    answer.mutable_frequency()->set_tuner(tuned[1].empty() ? 0 : tuned.Number(1));
    answer.mutable_frequency()->set_type(api::V4L2_TUNER_ANALOG_TV);
    const api::Argument asked = answer;
    answer.mutable_frequency()->set_frequency(tuned.Number(2));
    node.Add(api::VIDIOC_G_FREQUENCY, answer, asked);
  } else {
    return false;
  }
  paste.Add(line, node);
  return true;
}

}  // namespace v4l2tape::listing
