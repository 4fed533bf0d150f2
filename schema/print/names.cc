#include "schema/print/names.h"

#include <poll.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace v4l2tape {
namespace {

using google::protobuf::EnumValueDescriptor;

std::string HexText(uint64_t value) {
  return value == 0 ? "0" : absl::StrCat("0x", absl::Hex(value));
}

uint32_t MaskOf(const EnumValueDescriptor* constant) {
  const uint32_t own = constant->options().GetExtension(api::constant).mask();
  const uint32_t shared = constant->type()->options().GetExtension(api::c_enum).mask();
  const auto value = static_cast<uint32_t>(constant->number());
  if (own != 0) return own;
  return (value & ~shared) == 0 ? shared : value;
}

bool IsFourcc(const EnumDescriptor* names, uint64_t value) {
  return names->options().GetExtension(api::c_enum).fourcc() && !FourccText(value).empty();
}

}  // namespace

std::vector<std::string> FlagNames(const EnumDescriptor* names, uint64_t value) {
  std::vector<const EnumValueDescriptor*> present;
  for (int i = 0; i < names->value_count(); ++i) {
    const auto bits = static_cast<uint32_t>(names->value(i)->number());
    if (bits != 0 && (value & bits) == bits && (value & MaskOf(names->value(i))) == bits) {
      present.push_back(names->value(i));
    }
  }
  // Prefer a name for several bits, such as V4L2_STD_PAL, to the names of the single bits.
  std::stable_sort(present.begin(), present.end(), [](const auto* a, const auto* b) {
    return std::popcount(MaskOf(a)) > std::popcount(MaskOf(b));
  });
  std::vector<std::string> result;
  for (const EnumValueDescriptor* constant : present) {
    const uint64_t bits = static_cast<uint32_t>(constant->number());
    if ((value & bits) != bits) continue;
    result.push_back(constant->name());
    value &= ~bits;
  }
  if (value != 0) result.push_back(value < 10 ? absl::StrCat(value) : HexText(value));
  return result;
}

std::string FourccText(uint32_t value) {
  std::string text;
  for (int shift = 0; shift < 32; shift += 8) text += static_cast<char>(value >> shift & 0xff);
  text[3] &= 0x7f;
  if (!std::all_of(text.begin(), text.end(), absl::ascii_isprint)) return "";
  return (value >> 31) != 0 ? text + "-BE" : text;
}

std::string IntegerText(const FieldDescriptor* field, uint64_t value) {
  const EnumDescriptor* names = NamesOf(field);
  if (names == nullptr) {
    if (SpecOf(field).hex() || IsPointer(field) || SpecOf(field).role() == api::RESERVED) {
      return HexText(value);
    }
    return IsSigned(field) ? absl::StrCat(static_cast<int64_t>(value)) : absl::StrCat(value);
  }
  if (field->enum_type() == nullptr) return FlagsText(names, value);
  return IsFourcc(names, value) ? "'" + FourccText(value) + "'" : ConstantText(names, value);
}

std::string FlagsText(const EnumDescriptor* names, uint64_t value) {
  return value == 0 ? "0" : absl::StrJoin(FlagNames(names, value), "|");
}

std::string StringText(const std::string& bytes) { return Printable(UpToTerminator(bytes)); }

std::string ConstantText(const EnumDescriptor* names, uint64_t value) {
  if (IsFourcc(names, value)) return FourccText(value);
  const EnumValueDescriptor* constant = names->FindValueByNumber(static_cast<int>(value));
  if (constant == nullptr || constant->options().GetExtension(api::constant).invented()) {
    return HexText(value);
  }
  return constant->name();
}

std::string ErrnoName(int error) {
  const char* name = strerrorname_np(error);
  return name != nullptr ? name : absl::StrCat(error);
}

std::string SignalName(int number) {
  const char* name = sigabbrev_np(number);
  return name != nullptr ? absl::StrCat("SIG", name) : absl::StrCat(number);
}

std::string PollEventsText(uint32_t events) {
  static constexpr std::pair<uint32_t, const char*> kNames[] = {
      {POLLIN, "POLLIN"},         {POLLPRI, "POLLPRI"},      {POLLOUT, "POLLOUT"},
      {POLLERR, "POLLERR"},       {POLLHUP, "POLLHUP"},      {POLLNVAL, "POLLNVAL"},
      {POLLRDNORM, "POLLRDNORM"}, {POLLWRNORM, "POLLWRNORM"}};
  std::vector<std::string> parts;
  for (const auto& [bit, name] : kNames) {
    if ((events & bit) != 0) parts.emplace_back(name);
    events &= ~bit;
  }
  if (events != 0 || parts.empty()) parts.push_back(HexText(events));
  return absl::StrJoin(parts, "|");
}

std::string Printable(const std::string& bytes) {
  std::string text;
  for (const char c : bytes) {
    text += absl::ascii_isprint(c) ? std::string(1, c) : absl::CHexEscape({&c, 1});
  }
  return text;
}

}  // namespace v4l2tape
