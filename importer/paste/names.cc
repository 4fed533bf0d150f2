#include "importer/paste/names.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// "White Balance, Auto" gives WHITE_BALANCE_AUTO.
std::string AsConstant(const std::string& name) {
  return absl::AsciiStrToUpper(
      absl::StrJoin(absl::StrSplit(name, absl::ByAnyChar(" \t-_,./()"), absl::SkipEmpty()), "_"));
}

}  // namespace

std::optional<uint32_t> Names::Find(const std::string& name) const {
  std::string own = AsConstant(name);
  if (const auto other = others.find(absl::AsciiStrToLower(own)); other != others.end())
    own = other->second;
  const auto* constant = constants->FindValueByName(prefix + own);
  return constant == nullptr ? std::nullopt : std::optional<uint32_t>(constant->number());
}

uint32_t Names::Value(int line, const std::string& name) const {
  static const Pattern number(R"(Unknown \((?:0x)?([0-9a-f]{1,8})\)|0x([0-9a-f]{1,8}))");
  if (const std::optional<uint32_t> value = Find(name)) return *value;
  if (const Match m({line, name}, number); m) return ParseInteger(line, "0x" + m[1] + m[2]);
  throw Mistake(line, "\"" + Printable(name.substr(0, 60)) + "\" is cut off, or an unknown name");
}

uint32_t Names::Flags(int line, const std::string& names, const char* separators) const {
  uint32_t flags = 0;
  for (const absl::string_view name :
       absl::StrSplit(names, absl::ByAnyChar(separators), absl::SkipWhitespace()))
    flags |= Value(line, std::string(absl::StripAsciiWhitespace(name)));
  return flags;
}

api::PixelFormat ParseFourcc(int line, std::string text) {
  if (text.empty()) return {};
  const bool big_endian = text.ends_with("-BE");
  if (big_endian) text.resize(text.size() - 3);
  if (text.size() > 4) throw Mistake(line, "'" + Printable(text) + "' is not four characters");
  text.resize(4, ' ');
  uint32_t code = big_endian ? 1U << 31 : 0;
  for (int i = 0; i < 4; ++i) code |= uint32_t{static_cast<uint8_t>(text[i])} << 8 * i;
  return static_cast<api::PixelFormat>(code);
}

std::optional<api::BufType> BufTypeNamed(const std::string& name) {
  static const Names types{api::BufType_descriptor(),
                           "V4L2_BUF_TYPE_",
                           {{"video_capture_multiplanar", "VIDEO_CAPTURE_MPLANE"},
                            {"video_output_multiplanar", "VIDEO_OUTPUT_MPLANE"},
                            {"metadata_capture", "META_CAPTURE"},
                            {"meta_data_capture", "META_CAPTURE"},
                            {"metadata_output", "META_OUTPUT"}}};
  const std::optional<uint32_t> type = types.Find(name);
  return type ? std::optional(static_cast<api::BufType>(*type)) : std::nullopt;
}

uint32_t ParseVersion(const Line& value) {
  static const Pattern version(R"((\d+)\.(\d+)\.(\d+))");
  const Match m(value, version);
  if (!m) throw Mistake(value.number, "this version is cut off");
  return m.Number(1) << 16 | m.Number(2) << 8 | std::min(m.Number(3), 255U);
}

}  // namespace v4l2tape::listing
