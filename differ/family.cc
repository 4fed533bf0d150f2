#include "differ/family.h"

#include <cmath>

#include "schema/abi/described_kernel.h"

namespace v4l2tape {

void Family::Report(const Rule& rule, const Evidence& evidence, std::string message) {
  const Moment& m = *context_.moment;
  context_.findings.Add(
      rule, m.node.path, m.event, context_.number, std::move(message),
      FindDeviation(rule, context_.findings.kernel(), context_.state, m, evidence));
}

void Family::Suspect(const Rule& rule, std::string message) {
  const Moment& m = *context_.moment;
  context_.suspects.Add({&rule, m.node.path, m.event, context_.number, std::move(message),
                         FindDeviation(rule, context_.findings.kernel(), context_.state, m, {})});
}

bool Family::KernelIsNewer() const {
  const std::optional<KernelVersion>& kernel = context_.findings.kernel();
  return kernel && *kernel > KernelVersion{kDescribedKernelMajor, kDescribedKernelMinor};
}

bool Family::IsUndefined(const EnumDescriptor* names, uint32_t value, uint32_t limit) const {
  return names->FindValueByNumber(static_cast<int>(value)) == nullptr &&
         !(KernelIsNewer() && value != 0 && value < limit);
}

uint32_t Family::UndefinedFlags(const EnumDescriptor* names, uint32_t flags,
                                uint32_t field_bits) const {
  uint32_t defined = 0;
  for (int i = 0; flags != 0 && i < names->value_count(); ++i) defined |= names->value(i)->number();
  return KernelIsNewer() && ((flags | defined) & field_bits) != field_bits ? 0 : flags & ~defined;
}

FrameQuality& Family::QualityOf(const std::optional<Image>& format) {
  constexpr size_t kMostFormats = 256;
  FrameQualities& streams = context_.qualities[context_.moment->node.path];
  const std::string name = format ? format->Name() : "an unknown format";
  return streams[streams.size() < kMostFormats || streams.contains(name) ? name : "other formats"];
}

void Family::RequireText(const Rule& rule, const char* field, const std::string& bytes,
                         size_t room) {
  const size_t length = std::min(bytes.find('\0'), bytes.size());
  if (length == 0) Flag(rule, field, " must be a name; it is empty.");
  if (length >= room) {
    Flag(rule, field, " must end within ", room, " bytes; \"", Printable(bytes),
         "\" has no terminator.");
  }
}

bool IsRefusal(int error) {
  for (const int general : {0, ENOTTY, EFAULT, ENODEV, ENXIO, EBUSY, EINTR, EAGAIN, ENOMEM, EIO,
                            EBADF, EPERM, EACCES, ETIMEDOUT, EREMOTEIO, EPROTO}) {
    if (error == general) return false;
  }
  return true;
}

bool IsAboutEqual(const api::Fract& a, const api::Fract& b) {
  const auto seconds = [](const api::Fract& f) {
    return static_cast<double>(f.numerator()) / f.denominator();
  };
  return std::abs(seconds(a) / seconds(b) - 1) < 0.005;
}

uint32_t CapabilitiesFor(api::BufType type) {
  constexpr uint32_t kVbiIn = api::V4L2_CAP_VBI_CAPTURE | api::V4L2_CAP_SLICED_VBI_CAPTURE;
  constexpr uint32_t kVbiOut = api::V4L2_CAP_VBI_OUTPUT | api::V4L2_CAP_SLICED_VBI_OUTPUT;
  constexpr uint32_t kByType[] = {
      0,
      api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_M2M,
      api::V4L2_CAP_VIDEO_OUTPUT | api::V4L2_CAP_VIDEO_M2M,
      api::V4L2_CAP_VIDEO_OVERLAY,
      kVbiIn,
      kVbiOut,
      kVbiIn,
      kVbiOut,
      api::V4L2_CAP_VIDEO_OUTPUT_OVERLAY,
      api::V4L2_CAP_VIDEO_CAPTURE_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE,
      api::V4L2_CAP_VIDEO_OUTPUT_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE,
      api::V4L2_CAP_SDR_CAPTURE,
      api::V4L2_CAP_SDR_OUTPUT,
      api::V4L2_CAP_META_CAPTURE,
      api::V4L2_CAP_META_OUTPUT};
  return static_cast<size_t>(type) < std::size(kByType) ? kByType[type] : 0;
}

}  // namespace v4l2tape
