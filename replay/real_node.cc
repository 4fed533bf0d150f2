#include "replay/real_node.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <map>

#include "base/status.h"
#include "schema/decode.h"
#include "schema/encode.h"
#include "schema/ioctls.h"
#include "tracer/wire.h"

namespace v4l2tape {
namespace {

constexpr Abi kOwnAbi{sizeof(void*), offsetof(wire::Int64Probe, second), sizeof(time_t)};

// The memory of one call.
class Scratch : public MemoryReader {
 public:
  uint64_t Allocate(size_t size) {
    std::vector<char> block(size + 1);
    const auto address = reinterpret_cast<uintptr_t>(block.data());
    blocks_[address] = std::move(block);
    return address;
  }

  void Write(const Region& region) {
    std::vector<char>& block = blocks_.at(region.address);
    region.bytes.copy(block.data(), block.size() - 1);
  }

  std::string Read(uint64_t address, size_t size) override {
    const auto block = blocks_.find(address);
    return block == blocks_.end()
               ? ""
               : std::string(block->second.data(), std::min(size, block->second.size() - 1));
  }

  // Points every pointer in the struct at memory of its own.
  void Provide(Message* message, const Scope* outer) {
    const Layout& layout = LayoutOf(message->GetDescriptor(), kOwnAbi);
    const Scope scope{*message, outer};
    const auto& reflection = *message->GetReflection();
    for (const Member& member : layout.members) {
      if (member.nested == nullptr || member.field->is_repeated() || !IsActive(member.field, scope))
        continue;
      Provide(reflection.MutableMessage(message, member.field), &scope);
    }
    for (const Indirection& indirection : layout.indirections) {
      if (!IsActive(indirection.pointer.field, scope)) continue;
      const api::Behind& spec = *indirection.spec;
      const uint64_t count =
          spec.count().empty() ? spec.limit() : GetInteger(*message, spec.count());
      const bool wanted = count != 0 && count <= spec.limit() && spec.rows().empty();
      PutInteger(message, indirection.pointer.field,
                 wanted ? Allocate(count * indirection.unit) : 0);
      const Member& target = indirection.targets.front();
      for (int i = 0; target.nested != nullptr && i < ElementCount(*message, target.field); ++i) {
        Provide(reflection.MutableRepeatedMessage(message, target.field, i), &scope);
      }
    }
  }

  bool Has(uint64_t address) const { return blocks_.contains(address); }

 private:
  std::map<uint64_t, std::vector<char>> blocks_;
};

}  // namespace

absl::StatusOr<RealNode> RealNode::Open(const std::string& path) {
  ASSIGN_OR_RETURN(UniqueFd fd, OpenFile(path, O_RDWR | O_NONBLOCK | O_NOCTTY));
  return RealNode(std::move(fd));
}

int RealNode::Call(api::Ioctl name, api::Argument* argument) {
  const Request request = RequestFor(name, kOwnAbi);
  Scratch memory;
  const uint64_t address = memory.Allocate(request.size());
  if (const FieldDescriptor* field = ArgumentField(name)) {
    memory.Provide(api::Argument::GetReflection()->MutableMessage(argument, field), nullptr);
    for (const Region& region : EncodeArgument(*argument, address, kOwnAbi)) {
      if (memory.Has(region.address)) memory.Write(region);
    }
  }
  pb::Event event;
  event.set_error(TEMP_FAILURE_RETRY(ioctl(fd_.get(), request.number, address)) < 0 ? errno : 0);
  *argument = DecodeArgument(request, address, memory, facts_).value_or(*argument);
  *event.mutable_ioctl()->mutable_after() = *argument;
  facts_.Learn(event);
  return event.error();
}

}  // namespace v4l2tape
