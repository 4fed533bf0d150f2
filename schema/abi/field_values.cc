#include "schema/abi/field_values.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace v4l2tape {
namespace {

struct Position {
  std::string path;     // With indexes, and a dot at the end unless empty.
  std::string pattern;  // The same without indexes, as IoctlSpec.inputs has it.
  bool readable;        // No enclosing field rules out that this one is an input.
  bool pointed_to = false;
};

class Walker {
 public:
  explicit Walker(const api::IoctlSpec& spec) : spec_(spec) {}

  void Struct(const Scope& scope, const Position& at) {
    const Descriptor* type = scope.message.GetDescriptor();
    ActiveFields active(scope);
    for (int i = 0; i < type->field_count(); ++i) {
      if (active.Has(type->field(i), SpecOf(type->field(i)))) Field(type->field(i), scope, at);
    }
  }

  std::vector<FieldValue> items;

 private:
  void Field(const FieldDescriptor* field, const Scope& scope, const Position& at) {
    const api::FieldSpec& spec = SpecOf(field);
    const Message& message = scope.message;
    const bool readable = at.readable && MayBeRead(spec, scope);
    FieldValue item{.path = at.path + field->name(),
                    .field = field,
                    .pointed_to = at.pointed_to || spec.has_behind()};
    if (IsBytes(field)) item.bytes = GetBytes(message, field);
    if (!spec.input_size().empty()) {
      const auto size = static_cast<int64_t>(GetInteger(message, spec.input_size()));
      item.bytes = item.bytes.substr(0, std::max<int64_t>(size, 0));
      item.bytes.resize(item.bytes.find_last_not_of('\0') + 1);
    }
    const uint64_t count = IsBytes(field) ? item.bytes.size() : ElementCount(message, field);
    if (spec.has_behind()) {
      if (count == 0) return;
      const FieldDescriptor* pointer =
          message.GetDescriptor()->FindFieldByName(spec.behind().pointer());
      items.push_back({.path = item.path + ".count",
                       .field = field,
                       .numbers = {count},
                       .input = at.readable && MayBeRead(SpecOf(pointer), scope) &&
                                IsListedInput(spec_, at.pattern + pointer->name()),
                       .is_count = true,
                       .pointed_to = true});
    }
    if (field->message_type() != nullptr) {
      const std::string& limit = spec.behind().input_count();
      const uint64_t inputs = limit.empty() ? count : GetInteger(message, limit);
      for (uint64_t i = 0; i < count; ++i) {
        Struct({GetStruct(message, field, static_cast<int>(i)), &scope},
               {field->is_repeated() ? absl::StrCat(item.path, "[", i, "].") : item.path + ".",
                at.pattern + field->name() + ".", readable && i < inputs, item.pointed_to});
      }
      return;
    }
    for (uint64_t i = 0; !IsBytes(field) && i < count; ++i) {
      item.numbers.push_back(GetInteger(message, field, static_cast<int>(i)));
    }
    item.input = readable && IsListedInput(spec_, at.pattern + field->name());
    if (spec.role() == api::CONTROL_VALUE || spec.role() == api::CONTROL_HIGH ||
        spec.role() == api::CONTROL_BYTES) {
      item.control_id = GetInteger(message, "id");
    }
    items.push_back(std::move(item));
  }

  const api::IoctlSpec& spec_;
};

}  // namespace

bool FieldValue::IsZero() const {
  return bytes.empty() &&
         std::all_of(numbers.begin(), numbers.end(), [](uint64_t n) { return n == 0; });
}

std::vector<FieldValue> FieldValuesOf(api::Ioctl name, const api::Argument& argument) {
  const FieldDescriptor* field = ArgumentField(argument);
  if (field == nullptr) return {};
  if (argument.has_raw()) {
    return {{.path = "raw", .field = field, .bytes = argument.raw(), .input = true}};
  }
  Walker walker(SpecOf(name));
  walker.Struct({GetStruct(argument, field)},
                {.readable = (SpecOf(name).direction() & api::WRITE) != 0});
  return std::move(walker.items);
}

}  // namespace v4l2tape
