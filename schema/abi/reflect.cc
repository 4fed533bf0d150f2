#include "schema/abi/reflect.h"

#include <algorithm>
#include <unordered_map>

#include "schema/api/ioctls.pb.h"

namespace v4l2tape {

const api::FieldSpec& SpecOf(const FieldDescriptor* field) {
  return field->options().GetExtension(api::member);
}

std::string CNameOf(const FieldDescriptor* field) {
  return std::string(SpecOf(field).c_name().empty() ? field->name() : SpecOf(field).c_name());
}

const std::string& CTypeOf(const Descriptor* type) {
  return type->options().GetExtension(api::c_struct).c_type();
}

bool IsSigned(const FieldDescriptor* field) {
  return field->cpp_type() == FieldDescriptor::CPPTYPE_INT32 ||
         field->cpp_type() == FieldDescriptor::CPPTYPE_INT64;
}

bool IsBytes(const FieldDescriptor* field) {
  return field->cpp_type() == FieldDescriptor::CPPTYPE_STRING;
}

bool IsPointer(const api::FieldSpec& spec) {
  return spec.storage() == api::POINTER || spec.storage() == api::POINTER64;
}

bool IsPointer(const FieldDescriptor* field) { return IsPointer(SpecOf(field)); }

int ElementCount(const Message& message, const FieldDescriptor* field) {
  return field->is_repeated() ? message.GetReflection()->FieldSize(message, field) : 1;
}

uint64_t GetInteger(const Message& message, const FieldDescriptor* field, int index) {
  const auto& r = *message.GetReflection();
  const bool many = field->is_repeated();
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_INT32:
      return many ? r.GetRepeatedInt32(message, field, index) : r.GetInt32(message, field);
    case FieldDescriptor::CPPTYPE_INT64:
      return many ? r.GetRepeatedInt64(message, field, index) : r.GetInt64(message, field);
    case FieldDescriptor::CPPTYPE_UINT32:
      return many ? r.GetRepeatedUInt32(message, field, index) : r.GetUInt32(message, field);
    case FieldDescriptor::CPPTYPE_ENUM:
      return static_cast<uint32_t>(r.GetEnumValue(message, field));
    default:
      return many ? r.GetRepeatedUInt64(message, field, index) : r.GetUInt64(message, field);
  }
}

uint64_t GetInteger(const Message& message, const std::string& path) {
  const size_t dot = path.find('.');
  const FieldDescriptor* field = message.GetDescriptor()->FindFieldByName(path.substr(0, dot));
  if (dot == std::string::npos) return GetInteger(message, field);
  return GetInteger(GetStruct(message, field), path.substr(dot + 1));
}

void PutInteger(Message* message, const FieldDescriptor* field, uint64_t value) {
  const auto& r = *message->GetReflection();
  const bool many = field->is_repeated();
  const auto s32 = static_cast<int32_t>(value);
  const auto s64 = static_cast<int64_t>(value);
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_INT32:
      return many ? r.AddInt32(message, field, s32) : r.SetInt32(message, field, s32);
    case FieldDescriptor::CPPTYPE_INT64:
      return many ? r.AddInt64(message, field, s64) : r.SetInt64(message, field, s64);
    case FieldDescriptor::CPPTYPE_UINT32:
      return many ? r.AddUInt32(message, field, value) : r.SetUInt32(message, field, value);
    case FieldDescriptor::CPPTYPE_ENUM:
      return r.SetEnumValue(message, field, s32);
    default:
      return many ? r.AddUInt64(message, field, value) : r.SetUInt64(message, field, value);
  }
}

const Message& GetStruct(const Message& message, const FieldDescriptor* field, int index) {
  const auto& r = *message.GetReflection();
  return field->is_repeated() ? r.GetRepeatedMessage(message, field, index)
                              : r.GetMessage(message, field);
}

std::string GetBytes(const Message& message, const FieldDescriptor* field) {
  return message.GetReflection()->GetString(message, field);
}

const std::vector<const google::protobuf::FileDescriptor*>& DescriptionFiles() {
  static const auto* const all = [] {
    auto* files = new std::vector{api::Argument::descriptor()->file()};
    for (size_t next = 0; next < files->size(); ++next) {
      for (int i = 0; i < (*files)[next]->dependency_count(); ++i) {
        const auto* file = (*files)[next]->dependency(i);
        const bool seen = std::count(files->begin(), files->end(), file) != 0;
        if (!seen && file->package() == files->front()->package()) files->push_back(file);
      }
    }
    return files;
  }();
  return *all;
}

// Uses its own table, because the descriptor pool cannot find a constant in a file that it has not
// loaded yet.
uint32_t ConstantNamed(const std::string& name) {
  static const auto* const values = [] {
    auto* by_name = new std::unordered_map<std::string, uint32_t>;
    for (const auto* file : DescriptionFiles()) {
      for (int i = 0; i < file->enum_type_count(); ++i) {
        for (int j = 0; j < file->enum_type(i)->value_count(); ++j) {
          const auto* value = file->enum_type(i)->value(j);
          by_name->emplace(value->name(), value->number());
        }
      }
    }
    return by_name;
  }();
  return values->at(name);
}

const EnumDescriptor* NamesOf(const FieldDescriptor* field) {
  const std::string& name = SpecOf(field).names();
  if (name.empty()) return field->enum_type();
  return field->file()->pool()->FindEnumTypeByName("v4l2tape.api." + name);
}

bool Holds(const api::Condition& condition, const Scope& scope) {
  const FieldDescriptor* field = scope.message.GetDescriptor()->FindFieldByName(condition.field());
  if (field == nullptr) return scope.outer != nullptr && Holds(condition, *scope.outer);
  const uint64_t value = GetInteger(scope.message, field);
  if (condition.is().empty()) return value != 0;
  return std::any_of(condition.is().begin(), condition.is().end(),
                     [&](const std::string& name) { return ConstantNamed(name) == value; });
}

bool IsSelected(const FieldDescriptor* field, const Scope& scope) {
  const auto& when = SpecOf(field).when();
  return !when.empty() && std::all_of(when.begin(), when.end(),
                                      [&](const api::Condition& c) { return Holds(c, scope); });
}

bool ActiveFields::Has(const FieldDescriptor* field, const api::FieldSpec& spec) {
  if (!spec.in_union()) return true;
  const Descriptor* type = field->containing_type();
  for (; selected_ == nullptr && tested_ < type->field_count(); ++tested_) {
    const FieldDescriptor* member = type->field(tested_);
    if (SpecOf(member).in_union() && IsSelected(member, scope_)) selected_ = member;
  }
  return selected_ != nullptr ? selected_ == field : spec.when().empty();
}

bool IsActive(const FieldDescriptor* field, const Scope& scope) {
  return ActiveFields(scope).Has(field, SpecOf(field));
}

}  // namespace v4l2tape
