#include "schema/abi/decode.h"

#include <algorithm>
#include <cstring>
#include <string_view>

namespace v4l2tape {
namespace {

std::string_view WithoutTrailingZeros(std::string_view bytes) {
  constexpr uint64_t kZeros = 0;
  while (bytes.size() >= sizeof kZeros &&
         std::memcmp(bytes.end() - sizeof kZeros, &kZeros, sizeof kZeros) == 0) {
    bytes.remove_suffix(sizeof kZeros);
  }
  return bytes.substr(0, bytes.find_last_not_of('\0') + 1);
}

void SetBytes(Message* message, const FieldDescriptor* field, std::string_view bytes) {
  message->GetReflection()->SetString(message, field, std::string(bytes));
}

uint64_t LoadInteger(std::string_view bytes, bool is_signed) {
  uint64_t value = is_signed && (bytes.back() & 0x80) != 0 ? ~uint64_t{0} : 0;
  std::memcpy(&value, bytes.data(), bytes.size());
  return value;
}

class Decoder {
 public:
  Decoder(MemoryReader& memory, const DecodeContext& decode_context)
      : memory_(memory), decode_context_(decode_context) {}

  void Struct(const Layout& layout, std::string_view bytes, Message* message, const Scope* outer) {
    const Scope scope{*message, outer};
    uint32_t union_used = layout.union_span.offset;
    ActiveFields active(scope);
    for (const Member& member : layout.members) {
      if (!active.Has(member.field, *member.spec)) continue;
      Field(member, bytes.substr(member.offset, member.size()), message, scope);
      if (member.spec->in_union()) union_used = member.offset + member.size();
    }
    if (layout.union_tail != nullptr) {
      const uint32_t unused = layout.union_span.offset + layout.union_span.size - union_used;
      SetBytes(message, layout.union_tail, WithoutTrailingZeros(bytes.substr(union_used, unused)));
    }
    if (layout.padding != nullptr) {
      std::string padding;
      for (const Span& hole : layout.holes) padding += bytes.substr(hole.offset, hole.size);
      SetBytes(message, layout.padding, WithoutTrailingZeros(padding));
    }
    for (const Indirection& indirection : layout.indirections) Follow(indirection, message, scope);
  }

  void Field(const Member& member, std::string_view bytes, Message* message, const Scope& scope) {
    if (member.spec->array() != 0) {
      const size_t used = WithoutTrailingZeros(bytes).size() + member.element_size - 1;
      bytes = bytes.substr(0, used - used % member.element_size);
    }
    Elements(member, bytes, message, scope);
  }

 private:
  void Elements(const Member& member, std::string_view bytes, Message* message,
                const Scope& scope) {
    const FieldDescriptor* field = member.field;
    if (IsBytes(field)) return SetBytes(message, field, bytes);
    const auto& reflection = *message->GetReflection();
    for (; bytes.size() >= member.element_size; bytes.remove_prefix(member.element_size)) {
      const std::string_view element = bytes.substr(0, member.element_size);
      if (member.nested == nullptr) {
        PutInteger(message, field, LoadInteger(element, IsSigned(field)));
      } else if (field->is_repeated()) {
        Struct(*member.nested, element, reflection.AddMessage(message, field), &scope);
      } else if (!WithoutTrailingZeros(element).empty()) {
        Struct(*member.nested, element, reflection.MutableMessage(message, field), &scope);
      }
    }
  }

  uint64_t SizeBehind(const Indirection& indirection, const Message& message) const {
    const api::Behind& spec = *indirection.spec;
    uint64_t count = 0;
    if (spec.entity_count().empty()) {
      count = GetInteger(message, spec.count());
    } else if (const auto* entity = decode_context_.Entity(GetInteger(message, "entity"))) {
      count = GetInteger(*entity, spec.entity_count());
    }
    const uint64_t rows = spec.rows().empty() ? 0 : GetInteger(message, spec.rows());
    if (count > spec.limit() || rows > spec.limit()) return 0;
    return spec.rows().empty() ? count * indirection.unit : (count + 7) / 8 * rows;
  }

  void Follow(const Indirection& indirection, Message* message, const Scope& scope) {
    const uint64_t address = GetInteger(*message, indirection.pointer.field);
    const uint64_t size = address == 0 ? 0 : SizeBehind(indirection, *message);
    if (size == 0) return;
    const std::string bytes = memory_.Read(address, size);
    const auto& targets = indirection.targets;
    const auto typed = std::find_if(targets.begin(), targets.end(), [&](const Member& target) {
      return bytes.size() % target.element_size == 0 && IsSelected(target.field, scope);
    });
    Elements(typed != targets.end() ? *typed : targets.front(), bytes, message, scope);
  }

  MemoryReader& memory_;
  const DecodeContext& decode_context_;
};

}  // namespace

void DecodeField(const Member& member, std::string_view bytes, MemoryReader& memory,
                 Message* message, const Scope& scope) {
  const DecodeContext nothing_known;
  Decoder(memory, nothing_known).Field(member, bytes, message, scope);
}

std::optional<api::Argument> DecodeArgument(const Request& request, uint64_t address,
                                            MemoryReader& memory,
                                            const DecodeContext& decode_context) {
  api::Argument argument;
  if (request.size() == 0 || !(request.kernel_reads() || request.kernel_writes())) return argument;
  std::string bytes = memory.Read(address, request.size());
  if (bytes.size() != request.size()) return std::nullopt;
  const FieldDescriptor* field = ArgumentField(request.name);
  if (field == nullptr) {
    argument.set_raw(std::move(bytes));
  } else {
    Decoder(memory, decode_context)
        .Struct(LayoutOf(field->message_type(), request.abi), bytes,
                api::Argument::GetReflection()->MutableMessage(&argument, field), nullptr);
  }
  return argument;
}

}  // namespace v4l2tape
