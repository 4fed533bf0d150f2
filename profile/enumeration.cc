#include "profile/enumeration.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "schema/abi/events.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr auto kEnumAll = static_cast<uint32_t>(api::V4L2_FMTDESC_FLAG_ENUM_ALL);

template <typename Enumeration>
ListPosition OnPad(api::Ioctl ioctl, const Enumeration& asked, uint32_t code, uint32_t width = 0,
                   uint32_t height = 0) {
  return {{ioctl, asked.pad(), code, width, height, asked.stream() << 8 | (asked.which() & 0xff)},
          asked.index()};
}

std::string SizeText(uint32_t width, uint32_t height) { return absl::StrCat(width, "x", height); }

// Rounds the rate to three decimals, so that 333333/10000000 and 1/30 get the same text. USB
// cameras count in units of 100 ns, and v4l2-ctl rounds what it prints.
std::string IntervalText(const api::Fract& interval) {
  if (interval.numerator() <= 1 || interval.denominator() == 0) return FractionText(interval);
  return FractionText(
      IntervalAtRate(std::round(1000.0 * interval.denominator() / interval.numerator()) / 1000));
}

}  // namespace

std::optional<ListPosition> PositionIn(api::Ioctl ioctl, const api::Argument& argument) {
  switch (ioctl) {
    case api::VIDIOC_ENUM_FMT: {
      const api::Fmtdesc& asked = argument.fmtdesc();
      return {{ListKey::Formats(asked.type(), asked.mbus_code(), asked.index() & kEnumAll),
               asked.index() & ~kEnumAll}};
    }
    case api::VIDIOC_ENUM_FRAMESIZES:
      return {
          {ListKey::Sizes(argument.frmsizeenum().pixel_format()), argument.frmsizeenum().index()}};
    case api::VIDIOC_ENUM_FRAMEINTERVALS: {
      const api::Frmivalenum& asked = argument.frmivalenum();
      return {
          {ListKey::Intervals(asked.pixel_format(), asked.width(), asked.height()), asked.index()}};
    }
    case api::VIDIOC_ENUMINPUT:
      return {{{ioctl}, argument.input().index()}};
    case api::VIDIOC_ENUMOUTPUT:
      return {{{ioctl}, argument.output().index()}};
    case api::VIDIOC_ENUMAUDIO:
      return {{{ioctl}, argument.audio().index()}};
    case api::VIDIOC_ENUMAUDOUT:
      return {{{ioctl}, argument.audioout().index()}};
    case api::VIDIOC_ENUMSTD:
      return {{{ioctl}, argument.standard().index()}};
    case api::VIDIOC_ENUM_DV_TIMINGS:
    case api::VIDIOC_SUBDEV_ENUM_DV_TIMINGS:
      return {{{ioctl, argument.enum_dv_timings().pad()}, argument.enum_dv_timings().index()}};
    case api::VIDIOC_ENUM_FREQ_BANDS:
      return {{{ioctl, argument.frequency_band().tuner(), 0, 0, 0,
                static_cast<uint32_t>(argument.frequency_band().type())},
               argument.frequency_band().index()}};
    case api::VIDIOC_SUBDEV_ENUM_MBUS_CODE:
      return OnPad(ioctl, argument.subdev_mbus_code_enum(), 0);
    case api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE:
      return OnPad(ioctl, argument.subdev_frame_size_enum(),
                   argument.subdev_frame_size_enum().code());
    case api::VIDIOC_SUBDEV_ENUM_FRAME_INTERVAL: {
      const api::SubdevFrameIntervalEnum& asked = argument.subdev_frame_interval_enum();
      return OnPad(ioctl, asked, asked.code(), asked.width(), asked.height());
    }
    default:
      return std::nullopt;
  }
}

std::string ListKey::Noun() const {
  switch (ioctl) {
    case api::VIDIOC_ENUM_FMT:
      return "format";
    case api::VIDIOC_ENUM_FRAMESIZES:
    case api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE:
      return "frame size";
    case api::VIDIOC_ENUM_FRAMEINTERVALS:
    case api::VIDIOC_SUBDEV_ENUM_FRAME_INTERVAL:
      return "frame interval";
    case api::VIDIOC_ENUMINPUT:
      return "input";
    case api::VIDIOC_ENUMOUTPUT:
      return "output";
    case api::VIDIOC_ENUMAUDIO:
      return "audio input";
    case api::VIDIOC_ENUMAUDOUT:
      return "audio output";
    case api::VIDIOC_ENUMSTD:
      return "standard";
    case api::VIDIOC_ENUM_FREQ_BANDS:
      return "frequency band";
    case api::VIDIOC_SUBDEV_ENUM_MBUS_CODE:
      return "bus code";
    default:
      return "timing";
  }
}

std::string ListKey::Subject() const {
  const std::string code = ConstantText(static_cast<api::MbusCode>(format));
  const std::string size = width == 0 && height == 0 ? "" : " " + SizeText(width, height);
  switch (ioctl) {
    case api::VIDIOC_ENUM_FMT:
      return absl::StrCat(
          absl::StripPrefix(ConstantText(static_cast<api::BufType>(type)), "V4L2_BUF_TYPE_"),
          format == 0 ? "" : " with " + code, variant == 0 ? "" : " with ENUM_ALL");
    case api::VIDIOC_ENUM_FRAMESIZES:
    case api::VIDIOC_ENUM_FRAMEINTERVALS:
      return ConstantText(static_cast<api::PixelFormat>(format)) + size;
    case api::VIDIOC_SUBDEV_ENUM_MBUS_CODE:
    case api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE:
    case api::VIDIOC_SUBDEV_ENUM_FRAME_INTERVAL:
      return absl::StrCat("pad ", type, variant >> 8 == 0 ? "" : absl::StrCat("/", variant >> 8),
                          format == 0 ? "" : " " + code, size,
                          (variant & 0xff) == 0 ? " (try)" : "");
    case api::VIDIOC_ENUM_FREQ_BANDS:
      return absl::StrCat("tuner ", type);
    default:
      return type == 0 ? "" : absl::StrCat("pad ", type);
  }
}

api::Fract IntervalAtRate(double rate) {
  api::Fract interval;
  const auto fits = [&](uint32_t numerator, double denominator) {
    interval.set_numerator(numerator);
    interval.set_denominator(static_cast<uint32_t>(std::clamp(std::round(denominator), 1.0, 4e9)));
    return std::abs(static_cast<double>(interval.denominator()) / numerator - rate) < 0.00051;
  };
  for (uint32_t numerator = 1; numerator <= 1000; ++numerator) {
    // Try NTSC rates such as 30000/1001 before numerators above 10, which cameras rarely use.
    if (fits(numerator, rate * numerator) ||
        (numerator == 10 && fits(1001, std::round(rate * 1.001) * 1000)))
      break;
  }
  return interval;
}

std::string FractionText(const api::Fract& fraction) {
  const uint32_t common = std::max(std::gcd(fraction.numerator(), fraction.denominator()), 1U);
  return absl::StrCat(fraction.numerator() / common, "/", fraction.denominator() / common);
}

std::string EntryName(const api::Argument& answer) {
  switch (answer.kind_case()) {
    case api::Argument::kFmtdesc:
      return ConstantText(answer.fmtdesc().pixelformat());
    case api::Argument::kFrmsizeenum: {
      const api::Frmsizeenum& size = answer.frmsizeenum();
      if (size.type() != api::V4L2_FRMSIZE_TYPE_DISCRETE) return "range";
      return SizeText(size.discrete().width(), size.discrete().height());
    }
    case api::Argument::kFrmivalenum:
      if (answer.frmivalenum().type() != api::V4L2_FRMIVAL_TYPE_DISCRETE) return "range";
      return IntervalText(answer.frmivalenum().discrete());
    case api::Argument::kInput:
      return absl::StrCat(answer.input().index());
    case api::Argument::kOutput:
      return absl::StrCat(answer.output().index());
    case api::Argument::kAudio:
      return absl::StrCat(answer.audio().index());
    case api::Argument::kAudioout:
      return absl::StrCat(answer.audioout().index());
    case api::Argument::kFrequencyBand:
      return absl::StrCat(answer.frequency_band().index());
    case api::Argument::kStandard:
      return StringText(answer.standard().name());
    case api::Argument::kEnumDvTimings: {
      const api::BtTimings& timings = answer.enum_dv_timings().timings().bt();
      return absl::StrCat(SizeText(timings.width(), timings.height()),
                          timings.interlaced() != 0 ? "i" : "p", " at ", timings.pixelclock(),
                          " Hz, porch ", timings.hfrontporch());
    }
    case api::Argument::kSubdevMbusCodeEnum:
      return ConstantText(answer.subdev_mbus_code_enum().code());
    case api::Argument::kSubdevFrameSizeEnum: {
      const api::SubdevFrameSizeEnum& size = answer.subdev_frame_size_enum();
      const std::string least = SizeText(size.min_width(), size.min_height());
      const std::string most = SizeText(size.max_width(), size.max_height());
      return least == most ? least : absl::StrCat(least, " to ", most);
    }
    default:
      return FractionText(answer.subdev_frame_interval_enum().interval());
  }
}

void Listing::Add(uint32_t index, const pb::Event& event) {
  if (event.error() == EINVAL) end = std::min(end.value_or(index), index);
  if (Succeeded(event) && entries.size() < kMaxListEntries) entries[index] = event.ioctl().after();
}

bool Listing::Has(const std::string& name) const {
  return std::any_of(entries.begin(), entries.end(),
                     [&](const auto& entry) { return EntryName(entry.second) == name; });
}

}  // namespace v4l2tape
