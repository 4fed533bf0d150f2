#include "profile/requests.h"

#include <set>

#include "absl/strings/str_cat.h"
#include "schema/abi/field_values.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

bool IsStable(const Leaf& leaf) {
  static const auto* const fleeting = new std::set<std::string>{
      "status",         "signal",        "afc",      "rxsubchans", "version",
      "driver_version", "media_version", "bus_info", "serial",     "base"};
  const api::FieldSpec& spec = SpecOf(leaf.field);
  return !leaf.is_count && !IsPointer(leaf.field) && spec.role() != api::RESERVED &&
         spec.role() != api::VARIES && spec.storage() != api::PADDING &&
         spec.storage() != api::UNION_TAIL && !fleeting->contains(leaf.field->name());
}

std::string StableText(const Leaf& leaf) {
  if (SpecOf(leaf.field).storage() == api::TEXT) return "\"" + StringText(leaf.bytes) + "\"";
  if (leaf.bytes.size() <= 16) return LeafText(leaf);
  return absl::StrCat(leaf.bytes.size(), " bytes with digest ",
                      absl::Hex(std::hash<std::string>()(leaf.bytes) & 0xffffffff));
}

}  // namespace

Fields StableFields(api::Ioctl ioctl, const api::Argument& argument) {
  Fields fields;
  for (const Leaf& leaf : LeavesOf(ioctl, argument)) {
    if (IsStable(leaf) && !leaf.IsZero()) fields[leaf.path] = StableText(leaf);
  }
  return fields;
}

std::string RequestText(api::Ioctl ioctl, const api::Argument& argument) {
  std::string text = api::Ioctl_Name(ioctl);
  for (const Leaf& leaf : LeavesOf(ioctl, argument)) {
    const api::Role role = SpecOf(leaf.field).role();
    if (!leaf.input || leaf.IsZero() || !IsStable(leaf) || role == api::HINT ||
        role == api::CONTROL_HIGH)
      continue;
    absl::StrAppend(&text, " ", leaf.path, "=", StableText(leaf));
  }
  return text;
}

}  // namespace v4l2tape
