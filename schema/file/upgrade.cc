#include "schema/file/upgrade.h"

#include <algorithm>

#include "schema/abi/decode.h"
#include "schema/abi/encode.h"
#include "schema/file/trace_format.h"

namespace v4l2tape {
namespace {

// The memory of a program of which a trace kept one struct at most. It notes any other read.
class KeptBytes : public MemoryReader {
 public:
  static constexpr uint64_t kAddress = 0;  // The decoder follows no null pointer.

  explicit KeptBytes(std::string bytes = "") : bytes_(std::move(bytes)) {}

  std::string Read(uint64_t address, size_t size) override {
    sufficed_ &= address == kAddress;
    return address == kAddress ? bytes_.substr(0, size) : "";
  }

  bool sufficed() const { return sufficed_; }

 private:
  std::string bytes_;
  bool sufficed_ = true;
};

bool IsSet(const Message& message, const FieldDescriptor* field) {
  return field->is_repeated() ? ElementCount(message, field) != 0
                              : message.GetReflection()->HasField(message, field);
}

bool IsCarvedAfter(uint32_t version, const Member& member, const FieldDescriptor* reserved) {
  const api::FieldSpec& spec = SpecOf(member.field);
  return spec.since() > version && spec.carved_from() == reserved->name();
}

// Moves the bytes of one struct from its older fields to its present ones.
class StructUpgrade {
 public:
  StructUpgrade(uint32_t version, Abi abi, Message* message, const Scope& scope)
      : version_(version),
        abi_(abi),
        layout_(LayoutOf(message->GetDescriptor(), abi)),
        message_(message),
        scope_(scope) {}

  // Returns false if data behind a pointer is missing.
  bool Run() {
    // A carved field may be what selects a member of the union, so these come first.
    const Descriptor* type = message_->GetDescriptor();
    for (int i = 0; i < type->field_count(); ++i) {
      if (SpecOf(type->field(i)).role() == api::RESERVED) Carve(type->field(i));
    }
    SelectUnionMember();
    bool whole = true;
    for (const Indirection& indirection : layout_.indirections) {
      SelectTarget(indirection);
      whole &= SpecOf(indirection.targets.front().field).since() <= version_ ||
               GetInteger(*message_, indirection.pointer.field) == 0;
    }
    return whole && memory_.sufficed();
  }

 private:
  // Clears a field, and returns the bytes that it had.
  std::string Take(const Member& member) {
    std::string bytes = EncodeField(member, scope_);
    message_->GetReflection()->ClearField(message_, member.field);
    return bytes;
  }

  // Fills in a member from the bytes of the struct that begin at `start`.
  void Put(const Member& member, std::string_view bytes, uint32_t start) {
    message_->GetReflection()->ClearField(message_, member.field);
    DecodeField(member, bytes.substr(member.offset - start, member.size()), memory_, message_,
                scope_);
  }

  void Carve(const FieldDescriptor* reserved) {
    const auto& members = layout_.members;
    const auto is_carved = [&](const Member& one) {
      return IsCarvedAfter(version_, one, reserved);
    };
    if (std::none_of(members.begin(), members.end(), is_carved)) return;
    const Span span = ReservedSpan(reserved, version_, abi_);
    std::string bytes = Take(Measure(reserved, abi_));
    bytes.resize(span.size);
    for (const Member& member : members) {
      if (member.field == reserved || is_carved(member)) Put(member, bytes, span.offset);
    }
  }

  void SelectUnionMember() {
    const Member* selected = nullptr;
    std::vector<const Member*> defaults;
    for (const Member& member : layout_.members) {
      if (!SpecOf(member.field).in_union()) continue;
      if (SpecOf(member.field).when().empty()) {
        defaults.push_back(&member);
      } else if (IsActive(member.field, scope_)) {
        selected = &member;
      }
    }
    const auto is_set = [&](const Member* member) { return IsSet(*message_, member->field); };
    if (selected == nullptr || (SpecOf(selected->field).since() <= version_ &&
                                std::none_of(defaults.begin(), defaults.end(), is_set))) {
      return;
    }
    const Span span = layout_.union_span;
    std::string bytes;
    for (const Member* member : defaults) {
      bytes.resize(member->offset - span.offset);
      bytes += Take(*member);
      bytes.resize(member->offset - span.offset + member->size());
    }
    if (layout_.union_tail != nullptr) bytes += GetBytes(*message_, layout_.union_tail);
    bytes.resize(span.size);
    Put(*selected, bytes, span.offset);
    if (layout_.union_tail == nullptr) return;
    std::string tail = bytes.substr(selected->offset - span.offset + selected->size());
    tail.resize(tail.find_last_not_of('\0') + 1);
    message_->GetReflection()->SetString(message_, layout_.union_tail, tail);
  }

  void SelectTarget(const Indirection& indirection) {
    const Member& untyped = indirection.targets.front();
    const size_t size = IsBytes(untyped.field) ? GetBytes(*message_, untyped.field).size() : 0;
    for (const Member& target : indirection.targets) {
      if (size != 0 && size % target.element_size == 0 && IsSelected(target.field, scope_))
        return DecodeField(target, Take(untyped), memory_, message_, scope_);
    }
  }

  uint32_t version_;
  Abi abi_;
  const Layout& layout_;
  Message* message_;
  const Scope& scope_;
  KeptBytes memory_;
};

// The latest format version that added a field to this struct, or to one within it.
uint32_t LastChangeOf(const Descriptor* type) {
  uint32_t version = 1;
  for (int i = 0; i < type->field_count(); ++i) {
    version = std::max(version, SpecOf(type->field(i)).since());
    if (const Descriptor* inner = type->field(i)->message_type())
      version = std::max(version, LastChangeOf(inner));
  }
  return version;
}

bool HasChangedSince(uint32_t version, api::Ioctl name) {
  static const auto* const last_changes = [] {
    auto* versions = new std::map<api::Ioctl, uint32_t>;
    for (const api::Ioctl each : AllIoctls()) {
      if (const FieldDescriptor* field = ArgumentField(each))
        (*versions)[each] = LastChangeOf(field->message_type());
    }
    return versions;
  }();
  const auto found = last_changes->find(name);
  return found != last_changes->end() && found->second > version;
}

// Gives an UNKNOWN_IOCTL its name and its typed arguments. One whose raw bytes do not fit its
// request number, as in an edited trace, stays as it is.
void Describe(const Request& request, pb::Ioctl* ioctl) {
  for (const api::Argument* argument : {&ioctl->before(), &ioctl->after()}) {
    if (argument->has_raw() && argument->raw().size() != request.size()) return;
  }
  const auto decode = [&](api::Argument* argument) {
    KeptBytes memory(argument->raw());
    *argument = DecodeArgument(request, KeptBytes::kAddress, memory, {}).value_or(api::Argument());
    if (!memory.sufficed()) ioctl->set_lacks_pointed_data(true);
  };
  if (ioctl->has_before()) decode(ioctl->mutable_before());
  if (ioctl->has_after()) decode(ioctl->mutable_after());
  ioctl->set_name(request.name);
  ioctl->clear_value();
}

}  // namespace

Span ReservedSpan(const FieldDescriptor* reserved, uint32_t version, Abi abi) {
  uint32_t start = UINT32_MAX;
  uint32_t end = 0;
  for (const Member& member : LayoutOf(reserved->containing_type(), abi).members) {
    if (member.field != reserved && !IsCarvedAfter(version, member, reserved)) continue;
    start = std::min(start, member.offset);
    end = std::max(end, member.offset + member.size());
  }
  return end == 0 ? Span() : Span{start, end - start};
}

bool UpgradeStruct(uint32_t version, Abi abi, Message* message, const Scope* outer) {
  const Scope scope{*message, outer};
  const auto& reflection = *message->GetReflection();
  // Only the structs that the trace stored are old. Those that Run decodes are not.
  std::vector<const FieldDescriptor*> stored;
  reflection.ListFields(*message, &stored);
  bool whole = StructUpgrade(version, abi, message, scope).Run();
  for (const FieldDescriptor* field : stored) {
    if (field->message_type() == nullptr || !IsSet(*message, field)) continue;
    for (int i = 0; i < ElementCount(*message, field); ++i) {
      Message* inner = field->is_repeated() ? reflection.MutableRepeatedMessage(message, field, i)
                                            : reflection.MutableMessage(message, field);
      whole &= UpgradeStruct(version, abi, inner, &scope);
    }
  }
  return whole;
}

Upgrader::Upgrader(const pb::Header& header) : version_(header.format_version()) {
  const std::string& machine = header.uname().machine();
  abi32_ = machine.starts_with("arm") || machine.starts_with("aarch") ? kArmTime32 : kI386Time32;
}

// Without the process's own event, as after a gap, the size in the request number decides.
Request Upgrader::RequestOf(const pb::Event& event) const {
  const auto found = pointer_bits_.find(event.pid());
  const uint32_t bits = found == pointer_bits_.end() ? 0 : found->second;
  const Request request =
      Identify(event.ioctl().request(), bits == 32 ? abi32_ : kLp64, event.device());
  if (bits != 0 || request.name != api::UNKNOWN_IOCTL) return request;
  const Request narrow = Identify(request.number, abi32_, event.device());
  return narrow.name != api::UNKNOWN_IOCTL ? narrow : request;
}

void Upgrader::Upgrade(pb::Event* event) {
  constexpr size_t kMostProcesses = 1 << 16;
  if (event->has_process()) {
    if (pointer_bits_.size() == kMostProcesses) pointer_bits_.erase(pointer_bits_.begin());
    pointer_bits_[event->pid()] = event->process().pointer_bits();
  }
  if (!event->has_ioctl()) return;
  pb::Ioctl& ioctl = *event->mutable_ioctl();
  if (ioctl.name() == api::UNKNOWN_IOCTL) {
    if (const Request request = RequestOf(*event); request.name != api::UNKNOWN_IOCTL)
      Describe(request, &ioctl);
    return;
  }
  if (version_ == kFormatVersion || !HasChangedSince(version_, ioctl.name())) return;
  const auto upgrade = [&, abi = RequestOf(*event).abi](api::Argument* argument) {
    const FieldDescriptor* field = ArgumentField(*argument);
    if (field != nullptr &&
        !UpgradeStruct(version_, abi,
                       api::Argument::GetReflection()->MutableMessage(argument, field)))
      ioctl.set_lacks_pointed_data(true);
  };
  if (ioctl.has_before()) upgrade(ioctl.mutable_before());
  if (ioctl.has_after()) upgrade(ioctl.mutable_after());
}

bool IsCurrent(const pb::Outline& trace_index) {
  // The first release wrote no list, and more ioctls have been described since.
  if (!trace_index.lists_raw_requests()) return false;
  const auto is_described = [](uint32_t number) {
    return std::any_of(kAllAbis.begin(), kAllAbis.end(), [&](Abi abi) {
      return Identify(number, abi, "").name != api::UNKNOWN_IOCTL;
    });
  };
  return std::none_of(trace_index.raw_requests().begin(), trace_index.raw_requests().end(),
                      is_described);
}

}  // namespace v4l2tape
