#include "fuzz/values.h"

#include <algorithm>

#include "fuzz/calls.h"
#include "profile/controls.h"

namespace v4l2tape::fuzz {
namespace {

bool NamesBits(const FieldDescriptor* field) {
  const std::string& names = SpecOf(field).names();
  return !names.empty() && names != api::ControlId_descriptor()->name();
}

// Whether the kernel defines a constant with the value 0. Such a constant, like V4L2_FIELD_ANY,
// usually leaves the choice to the driver.
bool NamesZero(const EnumDescriptor* names) {
  const auto* zero = names->FindValueByNumber(0);
  return zero != nullptr && !zero->options().GetExtension(api::constant).invented();
}

uint64_t AnyConstant(const EnumDescriptor* names, Random& random) {
  return static_cast<uint32_t>(names->value(random.Index(names->value_count()))->number());
}

}  // namespace

uint64_t Values::Number(uint64_t old) {
  switch (random_.Index(8)) {
    case 0:
      return random_.Below(2);
    case 1:
      return random_.Below(9);
    case 2:
      return old + random_.Below(9) - 4;
    case 3:
      return random_.Chance(50) ? old * 2 : old / 2;
    case 4: {
      const int bits = random_.Chance(60) ? random_.Index(13) : random_.Index(33);
      return (uint64_t{1} << bits) + random_.Below(3) - 1;
    }
    case 5: {
      constexpr int64_t kEdges[] = {0, -1, INT32_MAX, INT32_MIN, INT16_MAX, UINT16_MAX, INT64_MAX};
      return random_.Pick(kEdges);
    }
    case 6:
      return random_.Below(2048);
    default:
      return old ^ uint64_t { 1 } << random_.Index(32);
  }
}

uint64_t Values::Another(const FieldDescriptor* field, uint64_t old) {
  const std::vector<uint64_t>& known = vocabulary_.ValuesOf(field);
  const EnumDescriptor* names = NamesOf(field);
  if (known.size() > 1 && random_.Chance(names != nullptr ? 55 : 25)) return random_.Pick(known);
  if (names == nullptr || random_.Chance(10)) return Number(old);
  const uint64_t constant = AnyConstant(names, random_);
  return NamesBits(field) && random_.Chance(70) ? old ^ constant : constant;
}

uint64_t Values::Plausible(const FieldDescriptor* field) {
  const std::vector<uint64_t>& known = vocabulary_.ValuesOf(field);
  const EnumDescriptor* names = NamesOf(field);
  if (names != nullptr && !NamesBits(field)) {
    if (NamesZero(names) && random_.Chance(40)) return 0;
    return !known.empty() && random_.Chance(85) ? random_.Pick(known) : AnyConstant(names, random_);
  }
  if (random_.Chance(50)) return 0;
  return field->name() == "index" || field->name() == "count" || field->name() == "pad"
             ? random_.Below(4)
             : Another(field, 0);
}

void Values::Scramble(std::string* bytes) {
  if (bytes->empty()) bytes->resize(1 + random_.Below(64));
  // Prefer the first bytes, where a header would be.
  const size_t reach = random_.Chance(70) ? std::min<size_t>(bytes->size(), 64) : bytes->size();
  for (int edits = 1 + random_.Index(3); edits > 0; --edits) {
    char& byte = (*bytes)[random_.Below(reach)];
    byte = static_cast<char>(Number(static_cast<uint8_t>(byte)));
  }
}

std::optional<FieldRef> Values::MutateField(api::Ioctl name, api::Argument* argument, Side side) {
  std::vector<FieldRef> refs = FieldRefsOf(name, argument);
  const bool anything = random_.Chance(4);
  std::erase_if(refs, [&](const FieldRef& ref) {
    if (IsPointer(ref.field)) return !anything || side == kAnswer;
    if (anything) return false;
    return side == kInputs ? !ref.input : SpecOf(ref.field).role() == api::RESERVED;
  });
  if (refs.empty()) return std::nullopt;
  // Prefer a nonzero field, which is more likely to matter.
  FieldRef ref = random_.Pick(refs);
  if (!IsBytes(ref.field) && ref.Get() == 0) ref = random_.Pick(refs);
  if (!IsBytes(ref.field)) {
    ref.Set(Another(ref.field, ref.Get()));
  } else if (const api::FieldSpec& spec = SpecOf(ref.field); spec.storage() == api::TEXT) {
    const std::string texts[] = {"", "%s%n%s%n", std::string(spec.array() - 1, 'A'),
                                 std::string(spec.array(), 'A')};
    ref.SetBytes(random_.Pick(texts));
  } else {
    std::string bytes = GetBytes(*ref.owner, ref.field);
    Scramble(&bytes);
    ref.SetBytes(bytes);
  }
  return ref;
}

void Values::Mutate(api::Ioctl name, api::Argument* argument) {
  if (random_.Chance(15)) {
    const std::vector<FieldRef> refs = FieldRefsOf(name, argument);
    if (!refs.empty() && vocabulary_.Recall(random_.Pick(refs).owner, random_))
      return MakeConsistent(name, argument);
  }
  do {
    MutateField(name, argument, kInputs);
  } while (random_.Chance(25));
  if (random_.Chance(90)) MakeConsistent(name, argument);
  ClearInactive(argument);
}

void Values::MakeConsistent(api::Ioctl name, api::Argument* argument) {
  constexpr uint64_t kMostElements = 8;
  if (argument->has_buffer() && IsMultiplanar(argument->buffer().type()) &&
      argument->buffer().length() - 1 >= kMostElements) {
    argument->mutable_buffer()->set_length(1 + random_.Below(3));
  }
  ClearInactive(argument);
  // Elements that the first round adds may have pointers of their own.
  for (int round = 0; round < 2; ++round) {
    for (const FieldRef& ref : FieldRefsOf(name, argument)) {
      if (!IsPointer(ref.field) || SpecOf(ref.field).role() == api::IGNORED) continue;
      if (ref.Get() == 0) ref.Set(kSomeAddress);
      const Descriptor* type = ref.owner->GetDescriptor();
      if (ref.field->name() == "userptr" && GetInteger(*ref.owner, "length") == 0)
        PutInteger(ref.owner, type->FindFieldByName("length"), 1 << 20);
      for (int i = 0; round == 0 && i < type->field_count(); ++i) {
        const FieldDescriptor* field = type->field(i);
        const api::Behind& behind = SpecOf(field).behind();
        if (behind.pointer() != ref.field->name() || field->message_type() == nullptr ||
            behind.unit() != 0 || behind.count().empty()) {
          continue;
        }
        const uint64_t count = std::min(GetInteger(*ref.owner, behind.count()), kMostElements);
        while (ElementCount(*ref.owner, field) < static_cast<int>(count))
          vocabulary_.Recall(ref.owner->GetReflection()->AddMessage(ref.owner, field), random_);
      }
    }
  }
  ClearInactive(argument);
}

api::Argument Values::Invent(api::Ioctl name) {
  api::Argument argument;
  const FieldDescriptor* field = ArgumentField(name);
  if (field == nullptr || (SpecOf(name).direction() & api::WRITE) == 0) return argument;
  Message* message = api::Argument::GetReflection()->MutableMessage(&argument, field);
  if (random_.Chance(75) && vocabulary_.Recall(message, random_)) {
    if (random_.Chance(60)) Mutate(name, &argument);
  } else {
    // The first round sets the fields that select union members. The second fills in those members.
    std::set<std::string> filled;
    for (int round = 0; round < 2; ++round) {
      for (const FieldRef& ref : FieldRefsOf(name, &argument)) {
        if (ref.input && !IsBytes(ref.field) && filled.insert(ref.path).second)
          ref.Set(Plausible(ref.field));
      }
      MakeConsistent(name, &argument);
    }
  }
  MakeConsistent(name, &argument);
  return argument;
}

int64_t Values::ControlValue(const api::QueryExtCtrl& control) {
  const auto least = static_cast<uint64_t>(control.minimum());
  const auto most = static_cast<uint64_t>(control.maximum());
  const uint64_t choices[] = {least,
                              most,
                              least + random_.Below(most - least + 1),
                              least + random_.Below(most - least + 1),
                              least + random_.Below(most - least + 1),
                              Number(random_.Chance(50) ? least : most)};
  return static_cast<int64_t>(random_.Pick(choices));
}

std::optional<pb::Ioctl> Values::InventControlCall() {
  constexpr uint64_t kLargestPayload = 1 << 14;
  if (vocabulary_.controls().empty()) return std::nullopt;
  constexpr api::Ioctl kCalls[] = {api::VIDIOC_S_EXT_CTRLS, api::VIDIOC_S_EXT_CTRLS,
                                   api::VIDIOC_S_EXT_CTRLS, api::VIDIOC_S_CTRL,
                                   api::VIDIOC_S_CTRL,      api::VIDIOC_TRY_EXT_CTRLS,
                                   api::VIDIOC_G_EXT_CTRLS};
  pb::Ioctl ioctl;
  ioctl.set_name(random_.Pick(kCalls));
  do {
    const api::QueryExtCtrl& control = random_.Pick(vocabulary_.controls()).second;
    const int64_t value = ControlValue(control);
    if (ioctl.name() == api::VIDIOC_S_CTRL) {
      ioctl.mutable_before()->mutable_control()->set_id(control.id());
      ioctl.mutable_before()->mutable_control()->set_value(static_cast<int32_t>(value));
      break;
    }
    api::ExtControls& list = *ioctl.mutable_before()->mutable_ext_controls();
    api::ExtControl& entry = *list.add_controls();
    list.set_count(list.controls_size());
    list.set_controls_address(kSomeAddress);
    entry.set_id(control.id());
    const uint64_t size = uint64_t{control.elems()} * control.elem_size();
    if ((control.flags() & api::V4L2_CTRL_FLAG_HAS_PAYLOAD) == 0 || size == 0) {
      entry.set_value(static_cast<int32_t>(value));
      entry.set_value_high(static_cast<int32_t>(value >> 32));
      continue;
    }
    entry.set_size(std::min(size, kLargestPayload));
    entry.set_ptr(kSomeAddress);
    entry.set_payload(
        std::string(entry.size(), random_.Chance(50) ? '\0' : static_cast<char>(value)));
    Scramble(entry.mutable_payload());
  } while (random_.Chance(45));
  return ioctl;
}

}  // namespace v4l2tape::fuzz
