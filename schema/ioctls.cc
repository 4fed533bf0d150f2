#include "schema/ioctls.h"

#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"

namespace v4l2tape {
namespace {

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

const api::IoctlSpec& SpecOf(api::Ioctl name) {
  const auto* value = api::Ioctl_descriptor()->FindValueByNumber(name);
  if (value == nullptr) return api::IoctlSpec::default_instance();
  return value->options().GetExtension(api::ioctl);
}

const FieldDescriptor* ArgumentField(api::Ioctl name) {
  return api::Argument::descriptor()->FindFieldByName(SpecOf(name).argument());
}

const FieldDescriptor* ArgumentField(const api::Argument& argument) {
  return api::Argument::descriptor()->FindFieldByNumber(argument.kind_case());
}

Request RequestFor(api::Ioctl name, Abi abi) {
  const api::IoctlSpec& spec = SpecOf(name);
  const FieldDescriptor* argument = ArgumentField(name);
  const uint32_t size = argument == nullptr ? 0 : LayoutOf(argument->message_type(), abi).size;
  const uint32_t direction = spec.direction();
  return {direction << 30 | size << 16 | spec.type()[0] << 8 | spec.nr(), name, abi};
}

Request Identify(uint32_t number, Abi abi, const std::string& device) {
  const bool subdevice = absl::StrContains(device, "v4l-subdev");
  Request found{.number = number, .abi = abi};
  const auto [first, last] = RequestsByNumber().equal_range(number);
  for (auto it = first; it != last; ++it) {
    const Request& request = it->second;
    if (request.abi.pointer_size != abi.pointer_size ||
        request.abi.int64_alignment != abi.int64_alignment) {
      continue;
    }
    found = request;
    if (absl::StartsWith(api::Ioctl_Name(request.name), "VIDIOC_SUBDEV_") == subdevice) break;
  }
  return found;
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

bool IsOutput(api::BufType type) { return absl::StrContains(api::BufType_Name(type), "_OUTPUT"); }

bool IsMultiplanar(api::BufType type) { return absl::EndsWith(api::BufType_Name(type), "_MPLANE"); }

}  // namespace v4l2tape
