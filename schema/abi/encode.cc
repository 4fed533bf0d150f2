#include "schema/abi/encode.h"

#include <algorithm>
#include <cstring>

namespace v4l2tape {
namespace {

// Writes as much of `bytes` as fits in `span`, and returns the rest.
std::string Store(const std::string& bytes, Span span, std::string* out) {
  const size_t size = std::min<size_t>(bytes.size(), span.size);
  out->replace(span.offset, size, bytes, 0, size);
  return bytes.substr(size);
}

std::string Flatten(const Layout& layout, const Scope& scope);

// Encodes at most `limit` elements of one field.
std::string FlattenField(const Member& member, const Scope& scope, uint32_t limit) {
  if (IsBytes(member.field)) return GetBytes(scope.message, member.field).substr(0, limit);
  std::string bytes;
  const int count = std::min<int64_t>(ElementCount(scope.message, member.field), limit);
  for (int i = 0; i < count; ++i) {
    if (member.nested != nullptr) {
      bytes += Flatten(*member.nested, {GetStruct(scope.message, member.field, i), &scope});
    } else {
      const uint64_t value = GetInteger(scope.message, member.field, i);
      bytes.append(reinterpret_cast<const char*>(&value), member.element_size);
    }
  }
  return bytes;
}

// Encodes the struct itself, without the data that it points to.
std::string Flatten(const Layout& layout, const Scope& scope) {
  std::string bytes(layout.size, '\0');
  uint32_t union_used = layout.union_span.offset;
  for (const Member& member : layout.members) {
    if (!IsActive(member.field, scope)) continue;
    Store(FlattenField(member, scope, member.count), {member.offset, member.size()}, &bytes);
    if (SpecOf(member.field).in_union()) union_used = member.offset + member.size();
  }
  if (layout.union_tail != nullptr) {
    const uint32_t unused = layout.union_span.offset + layout.union_span.size - union_used;
    Store(GetBytes(scope.message, layout.union_tail), {union_used, unused}, &bytes);
  }
  if (layout.padding != nullptr) {
    std::string padding = GetBytes(scope.message, layout.padding);
    for (const Span& hole : layout.holes) padding = Store(padding, hole, &bytes);
  }
  return bytes;
}

// One struct as recorded after the call, as recorded before it, and as the live program passed it.
struct Versions {
  Scope after;
  Scope before;
  Scope live;

  // The three versions of a nested struct. An element that a version lacks reads as all zeros.
  Versions Inner(const FieldDescriptor* field, int index) const {
    const auto inner = [&](const Scope& scope) -> Scope {
      if (index < ElementCount(scope.message, field)) {
        return {GetStruct(scope.message, field, index), &scope};
      }
      return {*google::protobuf::MessageFactory::generated_factory()->GetPrototype(
                  field->message_type()),
              &scope};
    };
    return {inner(after), inner(before), inner(live)};
  }
};

// Returns the field of `message` that holds the data behind the pointer.
const Member& TargetIn(const Message& message, const Indirection& indirection) {
  for (const Member& target : indirection.targets) {
    if (!IsBytes(target.field) && ElementCount(message, target.field) > 0) return target;
  }
  return indirection.targets.front();
}

class Answerer {
 public:
  std::string Struct(const Layout& layout, const Versions& versions) {
    std::string bytes = Flatten(layout, versions.after);
    const std::string before = Flatten(layout, versions.before);
    const std::string live = Flatten(layout, versions.live);
    for (const Member& member : layout.members) {
      if (!IsActive(member.field, versions.after)) continue;
      const Span span{member.offset, member.size()};
      if (member.nested != nullptr) {
        const int count =
            std::min<int64_t>(ElementCount(versions.after.message, member.field), member.count);
        Store(Elements(member, versions, count), span, &bytes);
      } else if (IsPointer(member.field) || SpecOf(member.field).role() == api::VARIES) {
        for (uint32_t at = span.offset; at < span.offset + span.size; at += member.element_size) {
          const std::string value = bytes.substr(at, member.element_size);
          // A zero does not count as unchanged: the driver may have cleared a field that was zero
          // already.
          const bool left_alone = before.compare(at, value.size(), value) == 0 &&
                                  value.find_first_not_of('\0') != std::string::npos;
          if (left_alone) bytes.replace(at, value.size(), live, at, value.size());
        }
      }
    }
    for (const Indirection& indirection : layout.indirections) Follow(indirection, versions);
    return bytes;
  }

  std::vector<Region> writes;

 private:
  std::string Elements(const Member& member, const Versions& versions, int count) {
    std::string bytes;
    for (int i = 0; i < count; ++i) {
      bytes += Struct(*member.nested, versions.Inner(member.field, i));
    }
    return bytes;
  }

  void Follow(const Indirection& indirection, const Versions& versions) {
    const Message& live = versions.live.message;
    const Member& offered = TargetIn(live, indirection);
    const size_t room = IsBytes(offered.field)
                            ? GetBytes(live, offered.field).size()
                            : size_t{offered.element_size} * ElementCount(live, offered.field);
    const Member& target = TargetIn(versions.after.message, indirection);
    const uint32_t fitting = room / target.element_size;
    std::string bytes =
        target.nested == nullptr
            ? FlattenField(target, versions.after, fitting)
            : Elements(
                  target, versions,
                  std::min<int64_t>(ElementCount(versions.after.message, target.field), fitting));
    if (bytes.empty()) return;
    writes.push_back({GetInteger(live, indirection.pointer.field), std::move(bytes)});
  }
};

// For an unknown ioctl, copies into `live` only the 32-bit words that the driver changed, because
// only those are known to be outputs.
std::string RawAnswer(const pb::Ioctl& recorded, std::string live) {
  const std::string& before = recorded.before().raw();
  const std::string& after = recorded.after().raw();
  constexpr size_t kWord = 4;
  for (size_t at = 0; at < std::min(live.size(), after.size()); at += kWord) {
    const std::string word = after.substr(at, std::min(kWord, live.size() - at));
    if (at >= before.size() || before.compare(at, word.size(), word) != 0) {
      live.replace(at, word.size(), word);
    }
  }
  return live;
}

}  // namespace

std::vector<Region> EncodeAnswer(const pb::Ioctl& recorded, const api::Argument& live,
                                 uint64_t address, Abi abi) {
  const FieldDescriptor* field = ArgumentField(live);
  if (field == nullptr || field != ArgumentField(recorded.after())) return {};
  if (live.has_raw()) return {{address, RawAnswer(recorded, live.raw())}};
  Answerer answerer;
  std::string bytes = answerer.Struct(LayoutOf(field->message_type(), abi),
                                      {.after = {GetStruct(recorded.after(), field)},
                                       .before = {GetStruct(recorded.before(), field)},
                                       .live = {GetStruct(live, field)}});
  answerer.writes.push_back({address, std::move(bytes)});
  return std::move(answerer.writes);
}

std::string EncodeField(const Member& member, const Scope& scope) {
  return FlattenField(member, scope, UINT32_MAX);
}

std::vector<Region> EncodeArgument(const api::Argument& argument, uint64_t address, Abi abi) {
  pb::Ioctl echo;
  *echo.mutable_after() = argument;
  return EncodeAnswer(echo, argument, address, abi);
}

}  // namespace v4l2tape
