#include "fuzz/vocabulary.h"

#include <algorithm>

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

void Vocabulary::Learn(const pb::Ioctl& ioctl) {
  const api::Argument& argument = ioctl.has_after() ? ioctl.after() : ioctl.before();
  const FieldDescriptor* field = ArgumentField(argument);
  if (field == nullptr || argument.has_raw()) return;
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

std::vector<api::Ioctl> IoctlsFor(const std::string& node) {
  const bool media = BaseName(node).starts_with("media");
  const bool subdevice = BaseName(node).starts_with("v4l-subdev");
  std::vector<api::Ioctl> names;
  for (const api::Ioctl name : AllIoctls()) {
    const std::string& text = api::Ioctl_Name(name);
    const bool shared = text.find("CTRL") != std::string::npos || text.ends_with("EVENT") ||
                        name == api::VIDIOC_QUERYMENU || name == api::VIDIOC_LOG_STATUS;
    if (text.starts_with("MEDIA_")
            ? media
            : !media && (shared || text.starts_with("VIDIOC_SUBDEV_") == subdevice)) {
      names.push_back(name);
    }
  }
  return names;
}

}  // namespace v4l2tape::fuzz
