#include "schema/abi/field_refs.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace v4l2tape {
namespace {

class FieldRefFinder {
 public:
  explicit FieldRefFinder(const api::IoctlSpec& spec) : spec_(spec) {}

  // `pattern` is the path without its indices.
  void Struct(Message* message, const Scope* outer, const std::string& path,
              const std::string& pattern) {
    const Scope scope{*message, outer};
    const auto& reflection = *message->GetReflection();
    for (int i = 0; i < message->GetDescriptor()->field_count(); ++i) {
      const FieldDescriptor* field = message->GetDescriptor()->field(i);
      const api::FieldSpec& spec = SpecOf(field);
      if (spec.storage() == api::PADDING || spec.storage() == api::UNION_TAIL ||
          !IsActive(field, scope)) {
        continue;
      }
      const int held = ElementCount(*message, field);
      if (spec.has_behind() && (IsBytes(field) ? GetBytes(*message, field).empty() : held == 0))
        continue;
      const bool room = field->is_repeated() && held < static_cast<int>(spec.array());
      const bool is_struct = field->message_type() != nullptr;
      for (int index = 0; index < held + (room && (!is_struct || held == 0) ? 1 : 0); ++index) {
        const std::string here =
            path + field->name() + (field->is_repeated() ? absl::StrCat("[", index, "]") : "");
        if (!is_struct) {
          refs.push_back(
              {message, field, index, here, IsInput(spec, scope, pattern + field->name())});
          continue;
        }
        Struct(!field->is_repeated() ? reflection.MutableMessage(message, field)
               : index < held        ? reflection.MutableRepeatedMessage(message, field, index)
                                     : reflection.AddMessage(message, field),
               &scope, here + ".", pattern + field->name() + ".");
      }
    }
  }

  std::vector<FieldRef> refs;

 private:
  bool IsInput(const api::FieldSpec& spec, const Scope& scope, const std::string& pattern) const {
    return (spec_.direction() & api::WRITE) != 0 && MayBeRead(spec, scope) &&
           IsListedInput(spec_, pattern);
  }

  const api::IoctlSpec& spec_;
};

void ClearInactiveIn(Message* message, const Scope* outer) {
  const Scope scope{*message, outer};
  const auto& reflection = *message->GetReflection();
  std::vector<const FieldDescriptor*> fields;
  reflection.ListFields(*message, &fields);
  for (const FieldDescriptor* field : fields) {
    if (!IsActive(field, scope)) {
      reflection.ClearField(message, field);
      continue;
    }
    for (int i = 0; field->message_type() != nullptr && i < ElementCount(*message, field); ++i) {
      ClearInactiveIn(field->is_repeated() ? reflection.MutableRepeatedMessage(message, field, i)
                                           : reflection.MutableMessage(message, field),
                      &scope);
    }
  }
}

}  // namespace

uint64_t FieldRef::Get() const {
  return index < ElementCount(*owner, field) ? GetInteger(*owner, field, index) : 0;
}

void FieldRef::Set(uint64_t value) const {
  const api::Storage storage = SpecOf(field).storage();
  if (storage == api::INT8) value = IsSigned(field) ? uint64_t(int8_t(value)) : value & 0xff;
  if (storage == api::INT16) value = IsSigned(field) ? uint64_t(int16_t(value)) : value & 0xffff;
  if (!field->is_repeated()) return PutInteger(owner, field, value);
  std::vector<uint64_t> values(std::max(ElementCount(*owner, field), index + 1));
  for (int i = 0; i < ElementCount(*owner, field); ++i) values[i] = GetInteger(*owner, field, i);
  values[index] = value;
  owner->GetReflection()->ClearField(owner, field);
  for (const uint64_t each : values) PutInteger(owner, field, each);
}

void FieldRef::SetBytes(const std::string& bytes) const {
  const uint32_t room = SpecOf(field).array();
  owner->GetReflection()->SetString(owner, field, room == 0 ? bytes : bytes.substr(0, room));
}

std::vector<FieldRef> FieldRefsOf(api::Ioctl name, api::Argument* argument) {
  const FieldDescriptor* field = ArgumentField(name);
  if (field == nullptr) return {};
  FieldRefFinder finder(SpecOf(name));
  finder.Struct(api::Argument::GetReflection()->MutableMessage(argument, field), nullptr, "", "");
  return std::move(finder.refs);
}

const FieldDescriptor* FieldAt(api::Ioctl name, const std::string& path) {
  const FieldDescriptor* field = ArgumentField(name);
  for (const absl::string_view part : absl::StrSplit(path, '.')) {
    if (field == nullptr || field->message_type() == nullptr) return nullptr;
    field = field->message_type()->FindFieldByName(std::string(part.substr(0, part.find('['))));
  }
  return field != nullptr && field->message_type() == nullptr ? field : nullptr;
}

void ClearInactive(api::Argument* argument) {
  const FieldDescriptor* field = ArgumentField(*argument);
  if (field == nullptr || argument->has_raw()) return;
  ClearInactiveIn(api::Argument::GetReflection()->MutableMessage(argument, field), nullptr);
}

}  // namespace v4l2tape
