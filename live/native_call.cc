#include "live/native_call.h"

#include <algorithm>

#include "schema/abi/decode.h"
#include "schema/abi/encode.h"

namespace v4l2tape {

NativeCall::NativeCall(Request request, api::Argument argument, Pointers pointers, Kernel& kernel)
    : request_(request), pointers_(pointers), kernel_(kernel) {
  address_ = Allocate(request.size());
  if (const FieldDescriptor* field = ArgumentField(request.name)) {
    Provide(api::Argument::GetReflection()->MutableMessage(&argument, field), nullptr);
  }
  for (const Region& region : argument.has_raw() ? std::vector<Region>{{address_, argument.raw()}}
                                                 : EncodeArgument(argument, address_, kOwnAbi)) {
    const auto block = blocks_.find(region.address);
    if (block != blocks_.end()) region.bytes.copy(block->second.memory.get(), block->second.size);
  }
}

// Each block has one extra byte, so that an empty block also has a unique address.
uint64_t NativeCall::Allocate(uint64_t size) {
  constexpr uint64_t kMostBytes = 64 << 20;
  Kernel::Block memory = allocated_ + size > kMostBytes ? nullptr : kernel_.Allocate(size + 1);
  if (!memory) return kBadAddress;
  allocated_ += size;
  const uint64_t address = AddressOf(memory);
  blocks_[address] = {std::move(memory), static_cast<size_t>(size)};
  return address;
}

void NativeCall::Provide(Message* message, const Scope* outer) {
  const Layout& layout = LayoutOf(message->GetDescriptor(), kOwnAbi);
  const Scope scope{*message, outer};
  const auto& reflection = *message->GetReflection();
  for (const Member& member : layout.members) {
    if (member.nested == nullptr || member.field->is_repeated() ||
        (pointers_ != kProvideAll && !reflection.HasField(*message, member.field)) ||
        !IsActive(member.field, scope)) {
      continue;
    }
    Provide(reflection.MutableMessage(message, member.field), &scope);
  }
  for (const Indirection& indirection : layout.indirections) {
    const FieldDescriptor* pointer = indirection.pointer.field;
    if (!IsActive(pointer, scope)) continue;
    const api::Behind& spec = *indirection.spec;
    const uint64_t count = spec.count().empty() ? spec.limit() : GetInteger(*message, spec.count());
    const bool null = pointers_ == kProvideAll ? count == 0 : GetInteger(*message, pointer) == 0;
    const bool bad =
        count > spec.limit() || !spec.rows().empty() ||
        (pointers_ == kKeepNullAndBad &&
         std::all_of(indirection.targets.begin(), indirection.targets.end(), [&](const Member& to) {
           return IsBytes(to.field) ? GetBytes(*message, to.field).empty()
                                    : ElementCount(*message, to.field) == 0;
         }));
    PutInteger(message, pointer, null ? 0 : bad ? kBadAddress : Allocate(count * indirection.unit));
    const Member& target = indirection.targets.front();
    for (int i = 0; target.nested != nullptr && i < ElementCount(*message, target.field); ++i) {
      Provide(reflection.MutableRepeatedMessage(message, target.field, i), &scope);
    }
  }
}

int NativeCall::Make(int fd) {
  for (auto& [address, block] : blocks_) block.before_call = block.bytes();
  const int64_t result = kernel_.Call(SystemCall::kIoctl, fd, request_.number, address_);
  result_ = ErrorOf(result) != 0 ? -1 : static_cast<int>(result);
  return ErrorOf(result);
}

bool NativeCall::changed() const {
  return std::any_of(blocks_.begin(), blocks_.end(), [](const auto& each) {
    return each.second.bytes() != each.second.before_call;
  });
}

std::optional<api::Argument> NativeCall::Read(const DecodeContext& decode_context) {
  return DecodeArgument(request_, address_, *this, decode_context);
}

std::string NativeCall::Read(uint64_t address, size_t size) {
  const auto block = blocks_.find(address);
  if (block == blocks_.end()) return "";
  return std::string(block->second.bytes().substr(0, size));
}

}  // namespace v4l2tape
