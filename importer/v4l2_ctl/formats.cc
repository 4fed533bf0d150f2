// Parses the output of `v4l2-ctl --list-formats` and `--list-formats-ext`, in both the old layout
// ("Index : 0") and the new one ("[0]: 'YUYV'").

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "importer/v4l2_ctl/sections.h"
#include "profile/enumeration.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// Removes the flag names from the end of a list such as "Motion-JPEG, compressed", and returns them
// as V4L2_FMT_FLAG_* bits.
uint32_t TakeFlags(std::string& text) {
  static const auto* const names = new std::map<std::string, uint32_t>{
      {"compressed", api::V4L2_FMT_FLAG_COMPRESSED},
      {"emulated", api::V4L2_FMT_FLAG_EMULATED},
      {"continuous-bytestream", api::V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM},
      {"dyn-resolution", api::V4L2_FMT_FLAG_DYN_RESOLUTION},
      {"enc-cap-frame-interval", api::V4L2_FMT_FLAG_ENC_CAP_FRAME_INTERVAL},
      {"csc-colorspace", api::V4L2_FMT_FLAG_CSC_COLORSPACE},
      {"csc-xfer-func", api::V4L2_FMT_FLAG_CSC_XFER_FUNC},
      {"csc-ycbcr", api::V4L2_FMT_FLAG_CSC_YCBCR_ENC},
      {"csc-hsv", api::V4L2_FMT_FLAG_CSC_YCBCR_ENC},
      {"csc-quantization", api::V4L2_FMT_FLAG_CSC_QUANTIZATION},
      {"meta-line-based", api::V4L2_FMT_FLAG_META_LINE_BASED}};
  uint32_t flags = 0;
  while (true) {
    const size_t comma = text.rfind(", ");
    const auto flag = names->find(text.substr(comma == std::string::npos ? 0 : comma + 2));
    if (flag == names->end()) return flags;
    flags |= flag->second;
    text.resize(comma == std::string::npos ? 0 : comma);
  }
}

double Decimal(std::string text) {
  std::replace(text.begin(), text.end(), ',', '.');
  return strtod(text.c_str(), nullptr);
}

// Recovers a frame interval from "0.033s (30.000 fps)". Both numbers are rounded to three decimals,
// so the larger one has more significant digits and is the one used.
api::Fract Interval(int line, const std::string& seconds_text, const std::string& rate_text) {
  const double seconds = Decimal(seconds_text);
  const double rate = Decimal(rate_text);
  if (!(rate >= 0 && rate < 1e6 && seconds < 1e6) ||
      std::abs(seconds - 1 / std::max(rate, 1e-6)) > 0.0011 + seconds * seconds * 0.0006) {
    throw Mistake(line, absl::StrCat(seconds_text, " s and ", rate_text, " fps do not agree"));
  }
  return IntervalAtRate(rate >= 1 ? rate : 1 / seconds);
}

}  // namespace

void FormatReader::AddFormat(const Line& line, uint32_t index) {
  if (index == 0 && !formats_.empty()) End();
  if (!open_) first_line_ = line.number;
  open_ = true;
  if (index != formats_.size()) {
    throw Mistake(line.number, absl::StrCat("expected format ", formats_.size(), " here, not ",
                                            index, "; a part of the list is missing"));
  }
  formats_.emplace_back().description.set_index(index);
}

bool FormatReader::Read(const Line& line) {
  static const std::regex header(R"(ioctl:\s*VIDIOC_ENUM_FMT)");
  static const std::regex type(R"(Type\s*:\s*(.*))");
  static const std::regex format(R"(\[(\d+)\]:\s*'(.{1,7}?)'\s*\((.*)\))");
  static const std::regex old_index(R"(Index\s*:\s*(\d+))");
  static const std::regex old_format(R"(Pixel Format\s*:\s*'(.{1,7}?)'\s*(?:\((.*)\))?)");
  static const std::regex old_name(R"(Name\s*:\s*(.*))");
  static const std::regex broken(R"(\[\d+\]:\s*'.*|(Size|Interval):\s*(D|S|C).*)");
  static const std::regex broken_in_list(
      R"(\[\d*\]?:?|(Size|Interval|Index|Pixel Format)\s*(:.*)?|Siz?|Int(e|er|erv|erva)?)");
  static const std::regex elision(R"([\[(<]?\s*(\.\.\.+|snip|cut|etc\.?)\s*[\])>]?)");
  api::Fmtdesc* last = formats_.empty() ? nullptr : &formats_.back().description;
  const bool unnamed = last != nullptr && last->description().empty();
  if (Match(line, header)) {
    End();
    open_ = true;
    first_line_ = line.number;
  } else if (const Match m(line, type); m && BufTypeNamed(m[1])) {
    if (!unnamed && !formats_.empty()) End();
    type_ = BufTypeNamed(m[1]).value_or(type_);
  } else if (const Match entry(line, format); entry) {
    AddFormat(line, entry.Number(1));
    std::string text = entry[3];
    formats_.back().description.set_pixelformat(ParseFourcc(line.number, entry[2]));
    formats_.back().description.set_flags(TakeFlags(text));
    formats_.back().description.set_description(text.empty() ? entry[2] : text.substr(0, 31));
  } else if (const Match index(line, old_index); index && (open_ || index[1] == "0")) {
    if (unnamed) throw Mistake(line.number, "the format before this line is cut off");
    AddFormat(line, index.Number(1));
  } else if (const Match code(line, old_format); code && unnamed) {
    std::string text = code[2];
    last->set_pixelformat(ParseFourcc(line.number, code[1]));
    last->set_flags(TakeFlags(text));
  } else if (const Match name(line, old_name); name && unnamed && last->pixelformat() != 0) {
    last->set_description(name[1].empty() ? ConstantText(last->pixelformat())
                                          : name[1].substr(0, 31));
  } else if (!ReadSize(line) && !ReadInterval(line)) {
    if (Match(line, broken) ||
        (open_ && !formats_.empty() && Match(line, broken_in_list) && !Match(line, old_format))) {
      throw Mistake(line.number, "this line is cut off or garbled: " + Printable(line.text));
    }
    if (open_ && Match(line, elision))
      throw Mistake(line.number, "a part of the list is left out here");
    return false;
  }
  last_line_ = line.number;
  return true;
}

bool FormatReader::ReadSize(const Line& line) {
  static const std::regex discrete(R"(Size:\s*Discrete\s+(\d+)x(\d+))");
  static const std::regex range(
      R"(Size:\s*(?:Stepwise\s+(\d+)x(\d+)\s+-\s+(\d+)x(\d+)\s+with\s+step\s+(\d+)/(\d+)|Continuous\s+(\d+)x(\d+)\s+-\s+(\d+)x(\d+)))");
  api::Frmsizeenum size;
  if (const Match m(line, discrete); m) {
    size.set_type(api::V4L2_FRMSIZE_TYPE_DISCRETE);
    size.mutable_discrete()->set_width(m.Number(1));
    size.mutable_discrete()->set_height(m.Number(2));
  } else if (const Match r(line, range); r) {
    const bool steps = !r[1].empty();
    const size_t first = steps ? 1 : 7;
    size.set_type(steps ? api::V4L2_FRMSIZE_TYPE_STEPWISE : api::V4L2_FRMSIZE_TYPE_CONTINUOUS);
    size.mutable_stepwise()->set_min_width(r.Number(first));
    size.mutable_stepwise()->set_min_height(r.Number(first + 1));
    size.mutable_stepwise()->set_max_width(r.Number(first + 2));
    size.mutable_stepwise()->set_max_height(r.Number(first + 3));
    size.mutable_stepwise()->set_step_width(steps ? r.Number(5) : 1);
    size.mutable_stepwise()->set_step_height(steps ? r.Number(6) : 1);
  } else {
    return false;
  }
  if (formats_.empty() || formats_.back().description.pixelformat() == 0) {
    throw Mistake(line.number, "this size belongs to no format; the start of the list is missing");
  }
  formats_.back().sizes.push_back({size});
  return true;
}

bool FormatReader::ReadInterval(const Line& line) {
  static const std::regex discrete(R"(Interval:\s*Discrete\s+([\d.,]+)\s*s\s+\(([\d.,]+)\s+fps\))");
  static const std::regex range(
      R"(Interval:\s*(Stepwise|Continuous)\s+([\d.,]+)\s*s\s+-\s+([\d.,]+)\s*s(?:\s+with\s+step\s+([\d.,]+)\s*s)?\s+\(([\d.,]+)-([\d.,]+)\s+fps\))");
  api::Frmivalenum interval;
  if (const Match m(line, discrete); m) {
    interval.set_type(api::V4L2_FRMIVAL_TYPE_DISCRETE);
    *interval.mutable_discrete() = Interval(line.number, m[1], m[2]);
  } else if (const Match r(line, range); r) {
    interval.set_type(r[1] == "Stepwise" ? api::V4L2_FRMIVAL_TYPE_STEPWISE
                                         : api::V4L2_FRMIVAL_TYPE_CONTINUOUS);
    api::FrmivalStepwise& steps = *interval.mutable_stepwise();
    *steps.mutable_min() = Interval(line.number, r[2], r[6]);
    *steps.mutable_max() = Interval(line.number, r[3], r[5]);
    *steps.mutable_step() =
        r[4] == r[2] ? steps.min()
                     : IntervalAtRate(r[4].empty() ? 1 : 1 / std::max(Decimal(r[4]), 0.0001));
  } else {
    return false;
  }
  if (formats_.empty() || formats_.back().sizes.empty())
    throw Mistake(line.number, "this interval belongs to no size; a part of the list is missing");
  formats_.back().sizes.back().intervals.push_back(interval);
  return true;
}

void FormatReader::End() {
  open_ = false;
  if (formats_.empty()) return;
  const Format& last = formats_.back();
  bool all_have_sizes = formats_.size() > 1;
  bool all_have_intervals = true;
  size_t earlier_sizes = 0;
  for (const Format& format : formats_) {
    all_have_sizes &= &format == &last || !format.sizes.empty();
    for (const Size& size : format.sizes) {
      if (!size.size.has_discrete() || (&format == &last && &size == &last.sizes.back())) continue;
      ++earlier_sizes;
      all_have_intervals &= !size.intervals.empty();
    }
  }
  if (last.description.description().empty())
    throw Mistake(last_line_, "the list is cut off inside its last format");
  if (last.sizes.empty()
          ? all_have_sizes
          : last.sizes.back().size.has_discrete() && last.sizes.back().intervals.empty() &&
                all_have_intervals && earlier_sizes > 0) {
    throw Mistake(last_line_,
                  absl::StrCat("the list is cut off after this line: every other ",
                               last.sizes.empty() ? "format has sizes" : "size has intervals"));
  }
  Calls calls;
  api::Argument argument;
  for (Format& format : formats_) {
    format.description.set_type(type_);
    WriteFormat(format, calls);
  }
  argument.mutable_fmtdesc()->set_type(type_);
  argument.mutable_fmtdesc()->set_index(formats_.size());
  calls.Refuse(api::VIDIOC_ENUM_FMT, argument);
  formats_.clear();
  // The text may have the output of both --list-formats and --list-formats-ext. Keep the longer
  // list, and require the shorter to be a subset of it.
  Calls& earlier = finished_[type_];
  if (earlier.events.size() < calls.events.size()) std::swap(earlier, calls);
  std::set<std::string> known;
  for (const pb::Event& event : earlier.events) known.insert(event.SerializeAsString());
  if (!std::all_of(calls.events.begin(), calls.events.end(), [&](const pb::Event& event) {
        return known.contains(event.SerializeAsString());
      })) {
    throw Mistake(
        first_line_,
        "a second list of formats starts here, and it differs from the first; keep one, or put the "
        "`v4l2-ctl -d DEVICE` line before each");
  }
}

void FormatReader::WriteFormat(const Format& format, Calls& calls) {
  api::Argument answer;
  *answer.mutable_fmtdesc() = format.description;
  api::Argument asked;
  asked.mutable_fmtdesc()->set_type(format.description.type());
  asked.mutable_fmtdesc()->set_index(format.description.index());
  calls.Add(api::VIDIOC_ENUM_FMT, answer, asked);
  if (format.sizes.empty()) return;
  asked.mutable_frmsizeenum()->set_pixel_format(format.description.pixelformat());
  for (const Size& size : format.sizes) {
    *answer.mutable_frmsizeenum() = size.size;
    answer.MergeFrom(asked);
    calls.Add(api::VIDIOC_ENUM_FRAMESIZES, answer, asked);
    asked.mutable_frmsizeenum()->set_index(asked.frmsizeenum().index() + 1);
    api::Argument rates;
    rates.mutable_frmivalenum()->set_pixel_format(format.description.pixelformat());
    rates.mutable_frmivalenum()->set_width(
        size.size.has_discrete() ? size.size.discrete().width() : size.size.stepwise().max_width());
    rates.mutable_frmivalenum()->set_height(size.size.has_discrete()
                                                ? size.size.discrete().height()
                                                : size.size.stepwise().max_height());
    for (const api::Frmivalenum& interval : size.intervals) {
      *answer.mutable_frmivalenum() = interval;
      answer.MergeFrom(rates);
      calls.Add(api::VIDIOC_ENUM_FRAMEINTERVALS, answer, rates);
      rates.mutable_frmivalenum()->set_index(rates.frmivalenum().index() + 1);
    }
    // A discrete size with no "Interval:" line is taken to have an empty list of intervals. A range
    // of sizes with none says nothing about its intervals.
    if (size.size.has_discrete() || !size.intervals.empty())
      calls.Refuse(api::VIDIOC_ENUM_FRAMEINTERVALS, rates);
  }
  calls.Refuse(api::VIDIOC_ENUM_FRAMESIZES, asked);
}

void FormatReader::Write(Calls& calls) const {
  for (const auto& [type, list] : finished_)
    calls.events.insert(calls.events.end(), list.events.begin(), list.events.end());
}

}  // namespace v4l2tape::listing
