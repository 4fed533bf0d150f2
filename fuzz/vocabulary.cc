#include "fuzz/vocabulary.h"

#include <algorithm>
#include <array>

#include "base/file.h"
#include "profile/controls.h"

namespace v4l2tape::fuzz {
namespace {

const std::string& TopicOf(const FieldDescriptor* field) {
  const std::string& names = SpecOf(field).names();
  return field->enum_type() != nullptr ? field->enum_type()->name()
         : names.empty()               ? field->name()
                                       : names;
}

template <typename Value>
void Remember(std::vector<Value>& known, const Value& value) {
  constexpr size_t kMost = 400;
  if (known.size() < kMost && std::find(known.begin(), known.end(), value) == known.end())
    known.push_back(value);
}

}  // namespace

void Vocabulary::NoteOutcome(api::Ioctl name, int error) {
  if (error != ENOTTY) {
    present_.insert(name);
    lacking_.erase(name);
  } else if (!present_.contains(name)) {
    lacking_.insert(name);
  }
}

uint64_t Vocabulary::Weight(api::Ioctl name) const {
  const auto found = calls_since_new_.find(name);
  return 1 + 1024 / (4 + (found == calls_since_new_.end() ? 0 : found->second));
}

void Vocabulary::Learn(const pb::Ioctl& ioctl) {
  const api::Argument& argument = ioctl.has_after() ? ioctl.after() : ioctl.before();
  const FieldDescriptor* field = ArgumentField(argument);
  constexpr size_t kLargestStruct = 64 << 10;
  if (field == nullptr || argument.has_raw() || argument.ByteSizeLong() > kLargestStruct) return;
  LearnStruct(GetStruct(argument, field));
  const std::optional<api::QueryExtCtrl> control = AsExtendedQuery(argument);
  if (control && control->type() != api::V4L2_CTRL_TYPE_CTRL_CLASS)
    controls_.try_emplace(control->id(), *control);
}

void Vocabulary::LearnStruct(const Message& message) {
  Remember(structs_[message.GetDescriptor()], message.SerializeAsString());
  std::vector<const FieldDescriptor*> fields;
  message.GetReflection()->ListFields(message, &fields);
  for (const FieldDescriptor* field : fields) {
    const api::Role role = SpecOf(field).role();
    if (IsBytes(field) || IsPointer(field) || role == api::VARIES || role == api::RESERVED)
      continue;
    for (int i = 0; i < std::min(ElementCount(message, field), 16); ++i) {
      if (field->message_type() != nullptr) {
        LearnStruct(GetStruct(message, field, i));
      } else {
        Remember(values_[TopicOf(field)], GetInteger(message, field, i));
      }
    }
  }
}

const std::vector<uint64_t>& Vocabulary::ValuesOf(const FieldDescriptor* field) const {
  static const auto* const none = new std::vector<uint64_t>;
  const auto found = values_.find(TopicOf(field));
  return found == values_.end() ? *none : found->second;
}

bool Vocabulary::Recall(Message* message, Random& random) const {
  const auto found = structs_.find(message->GetDescriptor());
  return found != structs_.end() && message->ParseFromString(random.Pick(found->second));
}

const std::vector<api::Ioctl>& IoctlsFor(const std::string& node) {
  static const auto* const lists = [] {
    auto* made = new std::array<std::vector<api::Ioctl>, api::NodeKind_ARRAYSIZE>;
    for (const api::Ioctl name : AllIoctls()) {
      for (const int kind : SpecOf(name).nodes()) (*made)[kind].push_back(name);
    }
    return made;
  }();
  return (*lists)[NodeKindOf(node)];
}

}  // namespace v4l2tape::fuzz
