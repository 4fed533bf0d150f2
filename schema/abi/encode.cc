#include "schema/abi/encode.h"

#include <algorithm>
#include <cstring>

namespace v4l2tape {
namespace {

// Writes as much of `bytes` as fits in `span` of `out`, and returns the rest.
std::string_view Store(std::string_view bytes, Span span, char* out) {
  bytes.remove_prefix(bytes.copy(out + span.offset, span.size));
  return bytes;
}

// How many elements of the field to encode, up to `limit`.
int CountOf(const Member& member, const Message& message, uint32_t limit) {
  return static_cast<int>(std::min<int64_t>(ElementCount(message, member.field), limit));
}

// Encodes at most `limit` elements of a field that holds bytes or integers.
void StoreScalars(const Member& member, const Message& message, uint32_t limit, char* out) {
  if (IsBytes(member.field)) {
    GetBytes(message, member.field).copy(out, limit);
    return;
  }
  for (int i = 0, count = CountOf(member, message, limit); i < count; ++i) {
    const uint64_t value = GetInteger(message, member.field, i);
    std::memcpy(out + i * member.element_size, &value, member.element_size);
  }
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
  explicit Answerer(bool failed = false) : failed_(failed) {}

  // Encodes a struct into `out`, which is zeroed, and adds the data that it points to to `writes`.
  void Struct(const Layout& layout, const Versions& versions, char* out) {
    const Message& after = versions.after.message;
    uint32_t union_used = layout.union_span.offset;
    ActiveFields active(versions.after);
    for (const Member& member : layout.members) {
      if (!active.Has(member.field, *member.spec)) continue;
      Elements(member, versions, member.count, out + member.offset);
      if (member.spec->in_union()) union_used = member.offset + member.size();
      const api::Role role = member.spec->role();
      if (member.nested == nullptr && (IsPointer(*member.spec) || role == api::VARIES)) {
        KeepLiveValues(layout, member, versions, /*zeros_too=*/false, out);
      } else if (failed_ && (role == api::CONTROL_VALUE || role == api::CONTROL_HIGH)) {
        KeepLiveValues(layout, member, versions, /*zeros_too=*/true, out);
      }
    }
    if (layout.union_tail != nullptr) {
      const uint32_t unused = layout.union_span.offset + layout.union_span.size - union_used;
      Store(GetBytes(after, layout.union_tail), {union_used, unused}, out);
    }
    if (layout.padding != nullptr) {
      const std::string all = GetBytes(after, layout.padding);
      std::string_view padding = all;
      for (const Span& hole : layout.holes) padding = Store(padding, hole, out);
    }
    for (const Indirection& indirection : layout.indirections) Follow(indirection, versions);
  }

  // Encodes at most `limit` elements of one field.
  std::string Field(const Member& member, const Versions& versions, uint32_t limit) {
    const Message& after = versions.after.message;
    std::string bytes(IsBytes(member.field)
                          ? std::min<size_t>(GetBytes(after, member.field).size(), limit)
                          : size_t{member.element_size} * CountOf(member, after, limit),
                      '\0');
    Elements(member, versions, limit, bytes.data());
    return bytes;
  }

  std::vector<Region> writes;

 private:
  void Elements(const Member& member, const Versions& versions, uint32_t limit, char* out) {
    if (member.nested == nullptr) return StoreScalars(member, versions.after.message, limit, out);
    for (int i = 0, count = CountOf(member, versions.after.message, limit); i < count; ++i)
      Struct(*member.nested, versions.Inner(member.field, i), out + i * member.element_size);
  }

  // The bytes that one version has where `member` is. In a union they may be another member's.
  static std::string BytesAt(const Layout& layout, const Member& member, const Scope& scope) {
    if (member.spec->in_union() && !IsActive(member.field, scope)) {
      std::string whole(layout.size, '\0');
      Answerer().Struct(layout, {scope, scope, scope}, whole.data());
      return whole.substr(member.offset, member.size());
    }
    std::string bytes(member.size(), '\0');
    StoreScalars(member, scope.message, member.count, bytes.data());
    return bytes;
  }

  // Where the driver left an address or another varying value alone, puts back the live program's.
  static void KeepLiveValues(const Layout& layout, const Member& member, const Versions& versions,
                             bool zeros_too, char* out) {
    if (&versions.after.message == &versions.live.message) return;
    const std::string before = BytesAt(layout, member, versions.before);
    const std::string live = BytesAt(layout, member, versions.live);
    for (uint32_t at = 0; at < member.size(); at += member.element_size) {
      char* const place = out + member.offset + at;
      const std::string_view value(place, member.element_size);
      // A zero need not be unchanged: the driver may have cleared a field that was zero already.
      if (before.compare(at, value.size(), value) == 0 &&
          (zeros_too || value.find_first_not_of('\0') != value.npos))
        live.copy(place, value.size(), at);
    }
  }

  void Follow(const Indirection& indirection, const Versions& versions) {
    const Message& live = versions.live.message;
    const Member& offered = TargetIn(live, indirection);
    const size_t room = IsBytes(offered.field)
                            ? GetBytes(live, offered.field).size()
                            : size_t{offered.element_size} * ElementCount(live, offered.field);
    const Member& target = TargetIn(versions.after.message, indirection);
    std::string bytes = Field(target, versions, room / target.element_size);
    if (bytes.empty()) return;
    // What a failed call left as it was is the recorded program's memory, and no answer.
    if (failed_ && IsBytes(target.field) &&
        GetBytes(versions.before.message, target.field).starts_with(bytes)) {
      return;
    }
    writes.push_back({GetInteger(live, indirection.pointer.field), std::move(bytes)});
  }

  bool failed_;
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
                                 uint64_t address, Abi abi, bool failed) {
  const FieldDescriptor* field = ArgumentField(live);
  if (field == nullptr || field != ArgumentField(recorded.after())) return {};
  if (live.has_raw()) return {{address, RawAnswer(recorded, live.raw())}};
  Answerer answerer(failed);
  const Layout& layout = LayoutOf(field->message_type(), abi);
  std::string bytes(layout.size, '\0');
  answerer.Struct(layout,
                  {.after = {GetStruct(recorded.after(), field)},
                   .before = {GetStruct(recorded.before(), field)},
                   .live = {GetStruct(live, field)}},
                  bytes.data());
  answerer.writes.push_back({address, std::move(bytes)});
  return std::move(answerer.writes);
}

std::string EncodeField(const Member& member, const Scope& scope) {
  return Answerer().Field(member, {scope, scope, scope}, UINT32_MAX);
}

std::vector<Region> EncodeArgument(const api::Argument& argument, uint64_t address, Abi abi) {
  pb::Ioctl echo;
  *echo.mutable_after() = argument;
  return EncodeAnswer(echo, argument, address, abi);
}

}  // namespace v4l2tape
