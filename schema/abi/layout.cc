#include "schema/abi/layout.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <tuple>

namespace v4l2tape {
namespace {

uint32_t RoundUp(uint32_t value, uint32_t multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

uint32_t ScalarSize(const FieldDescriptor* field, Abi abi) {
  switch (SpecOf(field).storage()) {
    case api::INT8:
      return 1;
    case api::INT16:
      return 2;
    case api::POINTER:
      return abi.pointer_size;
    case api::TIME:
      return abi.time_size;
    default:
      if (IsBytes(field)) return 1;
      return field->cpp_type() == FieldDescriptor::CPPTYPE_INT64 ||
                     field->cpp_type() == FieldDescriptor::CPPTYPE_UINT64
                 ? 8
                 : 4;
  }
}

uint32_t AlignmentOf(const Member& member, Abi abi) {
  if (member.nested != nullptr) return member.nested->alignment;
  return member.element_size == 8 ? abi.int64_alignment : member.element_size;
}

// Advances the end of the struct to a multiple of `alignment`.
void Align(uint32_t alignment, Layout* layout) {
  const uint32_t aligned = RoundUp(layout->size, alignment);
  if (aligned != layout->size) layout->holes.push_back({layout->size, aligned - layout->size});
  layout->size = aligned;
  layout->alignment = std::max(layout->alignment, alignment);
}

// Appends one member, or all the members of a union.
void Place(const std::vector<Member>& group, Abi abi, bool packed, Layout* layout) {
  uint32_t size = 0;
  uint32_t alignment = 1;
  for (const Member& member : group) {
    size = std::max(size, SpecOf(member.field).union_offset() + member.size());
    alignment = std::max(alignment, AlignmentOf(member, abi));
  }
  size = RoundUp(size, alignment);
  Align(packed ? 1 : alignment, layout);
  for (Member member : group) {
    member.offset = layout->size + SpecOf(member.field).union_offset();
    layout->members.push_back(member);
  }
  if (SpecOf(group.front().field).in_union()) layout->union_span = {layout->size, size};
  layout->size += size;
}

void AddTarget(const Member& target, Layout* layout) {
  const api::Behind& spec = SpecOf(target.field).behind();
  if (SpecOf(target.field).when().empty()) {
    layout->indirections.push_back({.pointer = layout->Find(spec.pointer()),
                                    .spec = &spec,
                                    .unit = spec.unit() != 0 ? spec.unit() : target.element_size});
  }
  layout->indirections.back().targets.push_back(target);
}

Layout Compute(const Descriptor* type, Abi abi) {
  const bool packed = type->options().GetExtension(api::c_struct).packed();
  Layout layout;
  std::vector<Member> group;
  for (int i = 0; i < type->field_count(); ++i) {
    const FieldDescriptor* field = type->field(i);
    const api::FieldSpec& spec = SpecOf(field);
    if (spec.storage() == api::PADDING) {
      layout.padding = field;
    } else if (spec.storage() == api::UNION_TAIL) {
      layout.union_tail = field;
    } else if (spec.storage() == api::RETIRED) {
      continue;
    } else if (spec.has_behind()) {
      AddTarget(Measure(field, abi), &layout);
    } else {
      group.push_back(Measure(field, abi));
      const bool union_goes_on =
          spec.in_union() && i + 1 < type->field_count() && SpecOf(type->field(i + 1)).in_union();
      if (!union_goes_on) Place(std::exchange(group, {}), abi, packed, &layout);
    }
  }
  Align(layout.alignment, &layout);
  return layout;
}

}  // namespace

Member Measure(const FieldDescriptor* field, Abi abi) {
  Member member{
      .field = field, .spec = &SpecOf(field), .count = std::max(SpecOf(field).array(), 1U)};
  if (field->message_type() != nullptr) member.nested = &LayoutOf(field->message_type(), abi);
  member.element_size = member.nested != nullptr ? member.nested->size : ScalarSize(field, abi);
  return member;
}

Member Layout::Find(const std::string& path) const {
  const size_t dot = path.find('.');
  for (const Member& member : members) {
    if (path.compare(0, dot, member.field->name()) != 0) continue;
    if (dot == std::string::npos) return member;
    Member inner = member.nested->Find(path.substr(dot + 1));
    inner.offset += member.offset;
    return inner;
  }
  return {};
}

const Layout& LayoutOf(const Descriptor* type, Abi abi) {
  using Key = std::tuple<const Descriptor*, int, int, int>;
  static auto& mutex = *new std::recursive_mutex;
  static auto& layouts = *new std::map<Key, Layout>;
  const std::lock_guard lock(mutex);
  const Key key(type, abi.pointer_size, abi.int64_alignment, abi.time_size);
  auto found = layouts.find(key);
  if (found == layouts.end()) found = layouts.emplace(key, Compute(type, abi)).first;
  return found->second;
}

}  // namespace v4l2tape
