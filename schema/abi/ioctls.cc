#include "schema/abi/ioctls.h"

#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "base/file.h"

namespace v4l2tape {
namespace {

struct Entry {
  const api::IoctlSpec* spec = &api::IoctlSpec::default_instance();
  const FieldDescriptor* argument = nullptr;
};

const Entry& EntryFor(api::Ioctl name) {
  static const auto* const table = [] {
    auto* entries = new std::vector<Entry>(api::Ioctl_ARRAYSIZE);
    for (const api::Ioctl each : AllIoctls()) {
      const api::IoctlSpec& spec =
          api::Ioctl_descriptor()->FindValueByNumber(each)->options().GetExtension(api::ioctl);
      (*entries)[each] = {&spec, api::Argument::descriptor()->FindFieldByName(spec.argument())};
    }
    return entries;
  }();
  return (*table)[static_cast<size_t>(name) < table->size() ? name : api::UNKNOWN_IOCTL];
}

// A mask with bit N set if the name of buffer type N contains `part`.
uint32_t TypesNamed(const char* part) {
  uint32_t types = 0;
  for (int type = 0; type < 32; ++type) {
    if (absl::StrContains(api::BufType_Name(type), part)) types |= 1U << type;
  }
  return types;
}

bool IsAmong(api::BufType type, uint32_t types) {
  return static_cast<uint32_t>(type) < 32 && (types >> type & 1) != 0;
}

// Every request in every ABI, by number.
const std::multimap<uint32_t, Request>& RequestsByNumber() {
  static const auto* const table = [] {
    auto* requests = new std::multimap<uint32_t, Request>;
    for (const api::Ioctl name : AllIoctls()) {
      for (const Abi abi : kAllAbis) {
        const Request request = RequestFor(name, abi);
        requests->emplace(request.number, request);
      }
    }
    return requests;
  }();
  return *table;
}

}  // namespace

const std::vector<api::Ioctl>& AllIoctls() {
  static const auto* const all = [] {
    auto* names = new std::vector<api::Ioctl>;
    for (int i = 1; i < api::Ioctl_descriptor()->value_count(); ++i) {
      names->push_back(static_cast<api::Ioctl>(api::Ioctl_descriptor()->value(i)->number()));
    }
    return names;
  }();
  return *all;
}

const api::IoctlSpec& SpecOf(api::Ioctl name) { return *EntryFor(name).spec; }

const FieldDescriptor* ArgumentField(api::Ioctl name) { return EntryFor(name).argument; }

const FieldDescriptor* ArgumentField(const api::Argument& argument) {
  return api::Argument::descriptor()->FindFieldByNumber(argument.kind_case());
}

bool IsListedInput(const api::IoctlSpec& spec, const std::string& pattern) {
  const auto& inputs = spec.inputs();
  return inputs.empty() || std::any_of(inputs.begin(), inputs.end(), [&](const auto& input) {
           return (pattern + ".").starts_with(input + ".");
         });
}

bool MayBeRead(const api::FieldSpec& spec, const Scope& scope) {
  if (spec.storage() == api::PADDING || spec.storage() == api::UNION_TAIL) return false;
  if (spec.role() == api::IGNORED || spec.role() == api::RESERVED) return false;
  return spec.input_if().empty() ||
         std::any_of(spec.input_if().begin(), spec.input_if().end(),
                     [&](const api::Condition& condition) { return Holds(condition, scope); });
}

api::NodeKind NodeKindOf(const std::string& path) {
  if (absl::StrContains(path, "v4l-subdev")) return api::SUBDEV_NODE;
  return BaseName(path).starts_with("media") ? api::MEDIA_NODE : api::VIDEO_NODE;
}

bool IsFor(api::Ioctl name, api::NodeKind kind) {
  const auto& nodes = SpecOf(name).nodes();
  return std::find(nodes.begin(), nodes.end(), kind) != nodes.end();
}

std::optional<api::Ioctl> GetterFor(api::Ioctl setter) {
  api::Ioctl getter{};
  return api::Ioctl_Parse(SpecOf(setter).getter(), &getter) ? std::optional(getter) : std::nullopt;
}

Request RequestFor(api::Ioctl name, Abi abi) {
  const api::IoctlSpec& spec = SpecOf(name);
  const FieldDescriptor* argument = ArgumentField(name);
  const uint32_t size = argument == nullptr ? 0 : LayoutOf(argument->message_type(), abi).size;
  const uint32_t direction = spec.direction();
  return {direction << 30 | size << 16 | spec.type()[0] << 8 | spec.nr(), name, abi};
}

Request Identify(uint32_t number, Abi abi, const std::string& device) {
  const api::NodeKind kind = NodeKindOf(device);
  Request found{.number = number, .abi = abi};
  const auto [first, last] = RequestsByNumber().equal_range(number);
  for (auto it = first; it != last; ++it) {
    const Request& request = it->second;
    if (request.abi.pointer_size != abi.pointer_size ||
        request.abi.int64_alignment != abi.int64_alignment) {
      continue;
    }
    if (IsFor(request.name, kind)) return request;
    if (found.name == api::UNKNOWN_IOCTL) found = request;
  }
  return found;
}

std::optional<api::Ioctl> IoctlNamed(const std::string& name) {
  for (const char* start : {"", "VIDIOC_", "MEDIA_IOC_"}) {
    if (api::Ioctl ioctl{}; api::Ioctl_Parse(start + absl::AsciiStrToUpper(name), &ioctl))
      return ioctl;
  }
  return std::nullopt;
}

std::string NameOf(const pb::Ioctl& ioctl) {
  if (ioctl.name() != api::UNKNOWN_IOCTL) return api::Ioctl_Name(ioctl.name());
  const Request request{.number = ioctl.request()};
  const unsigned char type = request.number >> 8;
  return absl::StrFormat(
      "_IO%s%s(%s, %d, %d)", request.kernel_reads() ? "W" : "", request.kernel_writes() ? "R" : "",
      absl::ascii_isgraph(type) ? absl::StrFormat("'%c'", type) : std::to_string(type),
      request.number & 0xff, request.size());
}

bool IsOutput(api::BufType type) {
  static const uint32_t types = TypesNamed("_OUTPUT");
  return IsAmong(type, types);
}

bool IsMultiplanar(api::BufType type) {
  static const uint32_t types = TypesNamed("_MPLANE");
  return IsAmong(type, types);
}

std::optional<api::BufType> BufferTypeOf(const api::Argument& argument) {
  if (argument.has_buffer()) return argument.buffer().type();
  if (argument.has_requestbuffers()) return argument.requestbuffers().type();
  if (argument.has_create_buffers()) return argument.create_buffers().format().type();
  if (argument.has_remove_buffers()) return argument.remove_buffers().type();
  if (argument.has_exportbuffer()) return argument.exportbuffer().type();
  if (argument.has_buf_type()) return argument.buf_type().type();
  return std::nullopt;
}

}  // namespace v4l2tape
