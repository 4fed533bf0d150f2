#include "importer/calls/struct_reader.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_cat.h"
#include "importer/calls/constants.h"
#include "schema/abi/decode.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// The most elements, and the most bytes, that are made up behind one pointer. They keep a trace in
// proportion to its text.
constexpr uint64_t kMostMissingElements = 64;
constexpr uint64_t kMostMissingBytes = 256;

// Members that only repeat another one, or that lie in a union beside the member that is in use.
bool IsRedundant(const std::string& member) {
  return member == "timestamp_ns" || member == "hsv_enc" || member == "elems" ||
         member == "offset" || member == "userptr" || member == "value64";
}

const Value* MemberFor(const FieldDescriptor* field, const Value& parent) {
  if (const Value* member = parent.Find(field->name())) return member;
  if (const Value* member = parent.Find(CNameOf(field))) return member;
  if (field->message_type() == nullptr) return nullptr;
  // v4l2-tracer calls a member of a union by its type.
  const std::string& type = CTypeOf(field->message_type());
  return type.empty() ? nullptr : parent.Find(type.substr(type.find(' ') + 1));
}

void AddLeaves(const Value& value, std::vector<const Value*>& leaves) {
  if (value.kind != Value::kArray) return leaves.push_back(&value);
  for (const Value& item : value.items) AddLeaves(item, leaves);
}

class NoMemory : public MemoryReader {
 public:
  std::string Read(uint64_t /*address*/, size_t /*size*/) override { return ""; }
};

class StructReader {
 public:
  explicit StructReader(ArgumentRead& read) : read_(read) {}

  // `path` is empty or ends in a dot.
  void Struct(const Value& value, Message* message, const Scope* outer, const std::string& path) {
    const Scope scope{*message, outer};
    const Descriptor* type = message->GetDescriptor();
    std::vector<bool> used(value.items.size());
    const auto find = [&](const FieldDescriptor* field) {
      const Value* member = MemberFor(field, value);
      if (member != nullptr) used[member - value.items.data()] = true;
      return member;
    };
    for (int i = 0; i < type->field_count(); ++i) {
      const FieldDescriptor* field = type->field(i);
      const api::FieldSpec& spec = SpecOf(field);
      if (spec.storage() == api::PADDING || spec.storage() == api::UNION_TAIL ||
          spec.storage() == api::RETIRED || spec.has_behind() || !IsActive(field, scope))
        continue;
      const Value* member = find(field);
      if (IsPointer(field) && (member == nullptr || member->kind != Value::kNumber)) {
        // Only whether an address is null matters, and a tool prints one that is.
        PutInteger(message, field, 1);
      } else {
        Field(member, message, field, scope, path + field->name());
      }
    }
    for (const Indirection& pointer : LayoutOf(type, kLp64).indirections)
      PointedData(pointer, find, message, scope, path);
    for (size_t i = 0; i < used.size(); ++i) {
      const Value& member = value.items[i];
      const bool is_borrowed = member.is_guess && !member.name.empty();
      if (used[i] || member.kind == Value::kNothing || is_borrowed || IsRedundant(member.name))
        continue;
      Complain(member.name.empty() ? "a value with no name" : "the field " + member.name);
    }
  }

 private:
  void Complain(const std::string& what) { read_.complaints.push_back(Printable(what)); }

  // Enough of the last unknown paths to include all those of the struct that is being read.
  ptrdiff_t RecentUnknowns() const {
    return static_cast<ptrdiff_t>(std::min(read_.unknown.size(), Value::kMostMembers));
  }

  // Returns nullopt if `value` is no number.
  std::optional<uint64_t> Number(const Value& value, bool& is_known) {
    const Value evaluated = value.kind == Value::kWord ? EvaluateFlags(value.text) : value;
    if (evaluated.kind != Value::kNumber) return std::nullopt;
    if (!evaluated.text.empty() && evaluated.text != "...")
      Complain("the name " + evaluated.text.substr(0, 60));
    is_known &= !evaluated.is_guess && !value.is_guess;
    return evaluated.number;
  }

  static uint64_t Narrowed(const FieldDescriptor* field, uint64_t number) {
    const api::Storage storage = SpecOf(field).storage();
    if (storage == api::INT8) return IsSigned(field) ? uint64_t(int8_t(number)) : number & 0xff;
    if (storage != api::INT16) return number;
    return IsSigned(field) ? uint64_t(int16_t(number)) : number & 0xffff;
  }

  // The elements of an array of any number of dimensions, or the one number.
  std::vector<uint64_t> Numbers(const Value& value, bool& is_known) {
    is_known &= !value.is_guess;
    std::vector<const Value*> leaves;
    AddLeaves(value, leaves);
    std::vector<uint64_t> numbers;
    for (const Value* leaf : leaves) {
      const std::optional<uint64_t> number = Number(*leaf, is_known);
      is_known &= number.has_value();
      numbers.push_back(number.value_or(0));
    }
    return numbers;
  }

  std::string Bytes(const Value& value, bool& is_known) {
    is_known &= !value.is_guess;
    if (value.kind == Value::kText || value.kind == Value::kWord) return value.text;
    is_known &= value.kind == Value::kArray;
    if (value.kind != Value::kArray) return "";
    const std::vector<uint64_t> numbers = Numbers(value, is_known);
    return {numbers.begin(), numbers.end()};
  }

  void Field(const Value* member, Message* message, const FieldDescriptor* field,
             const Scope& scope, const std::string& path) {
    const auto& reflection = *message->GetReflection();
    const size_t room = std::max(SpecOf(field).array(), 1U);
    bool is_known = member != nullptr;
    if (member == nullptr) {
    } else if (field->message_type() != nullptr) {
      is_known = member->kind == (field->is_repeated() ? Value::kArray : Value::kStruct);
      if (is_known && field->is_repeated()) {
        Elements(member->items, std::min(member->items.size(), room), message, field, scope, path);
      } else if (is_known) {
        Struct(*member, reflection.MutableMessage(message, field), &scope, path + ".");
      }
    } else if (IsBytes(field)) {
      std::string bytes = Bytes(*member, is_known).substr(0, room);
      bytes.erase(bytes.find_last_not_of('\0') + 1);
      reflection.SetString(message, field, bytes);
    } else {
      std::vector<uint64_t> numbers = Numbers(*member, is_known);
      is_known &= numbers.size() <= room && (field->is_repeated() || !numbers.empty());
      numbers.resize(std::min(numbers.size(), room));
      while (!numbers.empty() && numbers.back() == 0) numbers.pop_back();
      for (const uint64_t number : numbers) PutInteger(message, field, Narrowed(field, number));
    }
    if (!is_known) read_.unknown.push_back(path);
  }

  void Elements(const std::vector<Value>& items, size_t count, Message* message,
                const FieldDescriptor* field, const Scope& scope, const std::string& path) {
    for (size_t i = 0; i < count; ++i) {
      Message* element = message->GetReflection()->AddMessage(message, field);
      const std::string here = absl::StrCat(path, "[", i, "]");
      if (i < items.size() && items[i].kind == Value::kStruct) {
        Struct(items[i], element, &scope, here + ".");
      } else {
        read_.unknown.push_back(here);
      }
    }
  }

  template <typename Find>
  void PointedData(const Indirection& pointer, const Find& find, Message* message,
                   const Scope& scope, const std::string& path) {
    const api::Behind& spec = *pointer.spec;
    const Member* target = &pointer.targets.front();
    const Value* plain = find(target->field);
    for (const Member& each : pointer.targets) {
      if (IsSelected(each.field, scope)) target = &each;
    }
    if (!IsActive(pointer.pointer.field, scope) || spec.count().empty() ||
        GetInteger(*message, pointer.pointer.field) == 0)
      return;
    const uint64_t count = GetInteger(*message, spec.count());
    if (count == 0 && find(pointer.pointer.field) == nullptr)
      read_.unknown.push_back(path + pointer.pointer.field->name());
    const std::string here = path + target->field->name();
    if (std::count(read_.unknown.rbegin(), read_.unknown.rbegin() + RecentUnknowns(),
                   path + spec.count()) != 0)
      return read_.unknown.push_back(here);
    if (count == 0 || count > spec.limit()) return;
    const Value* shown = find(target->field);
    if (target->nested != nullptr && shown != nullptr && shown->kind == Value::kStruct)
      return Elements({*shown}, 1, message, target->field, scope, here);
    if (!IsBytes(pointer.targets.front().field)) {
      const bool is_array = shown != nullptr && shown->kind == Value::kArray;
      const std::vector<Value> none;
      const std::vector<Value>& items = is_array ? shown->items : none;
      if (count > items.size() + kMostMissingElements) read_.is_usable = false;
      if (read_.is_usable) Elements(items, count, message, target->field, scope, here);
      return;
    }
    const uint64_t size = count * pointer.unit;
    bool is_known = plain != nullptr;
    std::string bytes = is_known ? Bytes(*plain, is_known) : "";
    is_known &= bytes.size() == size;
    bytes.resize(std::min(size, bytes.size() + kMostMissingBytes));
    if (!is_known || size % target->element_size != 0) target = &pointer.targets.front();
    if (!is_known) read_.unknown.push_back(path + target->field->name());
    NoMemory memory;
    DecodeField(*target, bytes, memory, message, scope);
  }

  ArgumentRead& read_;
};

}  // namespace

void FlattenUnions(Value& value) {
  std::vector<Value> items;
  for (Value& item : value.items) {
    FlattenUnions(item);
    item.name.erase(0, item.name.rfind('.') + 1);
    if (item.name == "m" && item.kind == Value::kStruct) {
      std::move(item.items.begin(), item.items.end(), std::back_inserter(items));
    } else {
      items.push_back(std::move(item));
    }
  }
  value.items = std::move(items);
}

ArgumentRead ReadArgument(api::Ioctl name, const Value& value) {
  ArgumentRead read;
  const FieldDescriptor* field = ArgumentField(name);
  Message* message = api::Argument::GetReflection()->MutableMessage(&read.argument, field);
  const Descriptor* type = field->message_type();
  Value wrapped{.kind = Value::kStruct};
  if (value.kind != Value::kStruct && type->field_count() == 1)
    wrapped.Set(type->field(0)->name(), value);
  const Value& shown = value.kind == Value::kStruct ? value : wrapped;
  StructReader(read).Struct(shown, message, nullptr, "");
  // The type of a buffer or a format says which other fields there are.
  const bool needs_type = read.argument.has_buffer() || read.argument.has_format() ||
                          read.argument.has_streamparm() || read.argument.has_requestbuffers();
  read.is_usable &= !shown.items.empty() &&
                    !(needs_type && std::count(read.unknown.begin(), read.unknown.end(), "type"));
  return read;
}

}  // namespace v4l2tape::listing
