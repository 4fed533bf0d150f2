#include "schema/match/request_key.h"

#include <array>
#include <functional>
#include <string>
#include <string_view>

#include "schema/abi/field_values.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/reflect.h"

namespace v4l2tape {
namespace {

bool IsComparedByValue(const FieldValue& item) {
  if (!item.input || item.is_count || IsPointer(item.field)) return false;
  const api::FieldSpec& spec = SpecOf(item.field);
  return (spec.role() == api::VALUE || spec.role() == api::CONTROL_VALUE) &&
         spec.storage() != api::TEXT && spec.input_bits().empty();
}

}  // namespace

uint64_t ExtendKey(uint64_t key, uint64_t value) {
  const std::array<uint64_t, 2> both = {key, value};
  return std::hash<std::string_view>()({reinterpret_cast<const char*>(both.data()), sizeof both});
}

uint64_t SubjectKey(const pb::Event& event) {
  const pb::Ioctl& ioctl = event.ioctl();
  uint64_t key = ExtendKey(event.kind_case(), ioctl.name());
  if (ioctl.name() == api::UNKNOWN_IOCTL) return ExtendKey(key, ioctl.request());
  const api::Argument& asked = ioctl.before();
  key = ExtendKey(key, BufferTypeOf(asked).value_or(asked.format().type()));
  key = ExtendKey(key, asked.control().id());
  for (const api::ExtControl& control : asked.ext_controls().controls())
    key = ExtendKey(key, control.id());
  return key;
}

uint64_t RequestKey(const pb::Event& event) {
  uint64_t key = SubjectKey(event);
  if (event.has_mmap()) return ExtendKey(key, event.mmap().offset());
  if (event.ioctl().name() == api::UNKNOWN_IOCTL) return key;
  const std::hash<std::string> hash;
  for (const FieldValue& item : FieldValuesOf(event.ioctl().name(), event.ioctl().before())) {
    // A value that a call lacks is compared as zero.
    if (item.IsZero() || !IsComparedByValue(item)) continue;
    key = ExtendKey(ExtendKey(key, hash(item.path)), hash(item.bytes));
    for (const uint64_t number : item.numbers) key = ExtendKey(key, number);
  }
  return key;
}

}  // namespace v4l2tape
