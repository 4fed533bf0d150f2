#include "importer/v4l2_ctl/sections.h"

#include "absl/strings/numbers.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {

Match::Match(const Line& line, const std::regex& pattern) : line_(line.number) {
  if (std::smatch match; std::regex_match(line.text, match, pattern))
    groups_.assign(match.begin(), match.end());
}

uint32_t Match::Number(size_t group) const {
  const int64_t value = ParseInteger(line_, groups_.at(group));
  if (value < 0 || value > UINT32_MAX) throw Mistake(line_, groups_[group] + " is out of range");
  return value;
}

int64_t ParseInteger(int line, const std::string& text) {
  int64_t value = 0;
  if (text.starts_with("0x") ? absl::SimpleHexAtoi(text, &value) : absl::SimpleAtoi(text, &value))
    return value;
  throw Mistake(line, "\"" + Printable(text) + "\" is not a number that fits");
}

api::PixelFormat ParseFourcc(int line, std::string text) {
  const bool big_endian = text.ends_with("-BE");
  if (big_endian) text.resize(text.size() - 3);
  if (text.empty() || text.size() > 4)
    throw Mistake(line, "'" + Printable(text) + "' is not four characters");
  text.resize(4, ' ');
  uint32_t code = big_endian ? 1U << 31 : 0;
  for (int i = 0; i < 4; ++i) code |= uint32_t{static_cast<uint8_t>(text[i])} << 8 * i;
  return static_cast<api::PixelFormat>(code);
}

std::optional<api::BufType> BufTypeNamed(const std::string& name) {
  const std::map<std::string, api::BufType> types = {
      {"Video Capture", api::V4L2_BUF_TYPE_VIDEO_CAPTURE},
      {"Video Capture Multiplanar", api::V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE},
      {"Video Output", api::V4L2_BUF_TYPE_VIDEO_OUTPUT},
      {"Video Output Multiplanar", api::V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE},
      {"Video Overlay", api::V4L2_BUF_TYPE_VIDEO_OVERLAY},
      {"SDR Capture", api::V4L2_BUF_TYPE_SDR_CAPTURE},
      {"SDR Output", api::V4L2_BUF_TYPE_SDR_OUTPUT},
      {"Metadata Capture", api::V4L2_BUF_TYPE_META_CAPTURE},
      {"Metadata Output", api::V4L2_BUF_TYPE_META_OUTPUT}};
  const auto found = types.find(std::regex_replace(name, std::regex("\\s+"), " "));
  return found == types.end() ? std::nullopt : std::optional(found->second);
}

void Calls::Add(api::Ioctl name, const api::Argument& answer,
                const std::optional<api::Argument>& asked) {
  const Request request = RequestFor(name, kLp64);
  pb::Ioctl& ioctl = *events.emplace_back().mutable_ioctl();
  ioctl.set_name(name);
  ioctl.set_request(request.number);
  if (request.kernel_reads()) *ioctl.mutable_before() = asked.value_or(answer);
  *ioctl.mutable_after() = answer;
}

void Calls::Refuse(api::Ioctl name, const api::Argument& asked) {
  Add(name, asked);
  events.back().mutable_ioctl()->clear_after();
  events.back().set_result(-1);
  events.back().set_error(EINVAL);
}

}  // namespace v4l2tape::listing
