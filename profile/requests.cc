#include "profile/requests.h"

#include <set>

#include "absl/strings/str_cat.h"
#include "schema/abi/field_values.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

bool IsStable(const FieldValue& item) {
  static const auto* const fleeting = new std::set<std::string>{
      "status",         "signal",        "afc",      "rxsubchans", "version",
      "driver_version", "media_version", "bus_info", "serial",     "base"};
  const api::FieldSpec& spec = SpecOf(item.field);
  return !item.is_count && !IsPointer(item.field) && spec.role() != api::RESERVED &&
         spec.role() != api::VARIES && spec.storage() != api::PADDING &&
         spec.storage() != api::UNION_TAIL && !fleeting->contains(item.field->name());
}

std::string StableText(const FieldValue& item) {
  if (SpecOf(item.field).storage() == api::TEXT) return "\"" + StringText(item.bytes) + "\"";
  if (item.bytes.size() <= 16) return FieldValueText(item);
  return absl::StrCat(item.bytes.size(), " bytes with digest ",
                      absl::Hex(std::hash<std::string>()(item.bytes) & 0xffffffff));
}

}  // namespace

Fields StableFields(api::Ioctl ioctl, const api::Argument& argument) {
  Fields fields;
  for (const FieldValue& item : FieldValuesOf(ioctl, argument)) {
    if (IsStable(item) && !item.IsZero()) fields[item.path] = StableText(item);
  }
  return fields;
}

std::string RequestText(api::Ioctl ioctl, const api::Argument& argument) {
  std::string text = api::Ioctl_Name(ioctl);
  for (const FieldValue& item : FieldValuesOf(ioctl, argument)) {
    const api::Role role = SpecOf(item.field).role();
    if (!item.input || item.IsZero() || !IsStable(item) || role == api::HINT ||
        role == api::CONTROL_HIGH)
      continue;
    absl::StrAppend(&text, " ", item.path, "=", StableText(item));
  }
  return text;
}

}  // namespace v4l2tape
