// Looks up the ioctls that ioctls.proto describes, by request number or by name.
//
//   Request request = Identify(0xc0d05605, kLp64, "/dev/video0");  // VIDIOC_S_FMT

#ifndef V4L2_TAPE_SCHEMA_ABI_IOCTLS_H_
#define V4L2_TAPE_SCHEMA_ABI_IOCTLS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "schema/abi/layout.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// A request number, with the ioctl that it means and the ABI of the caller.
struct Request {
  uint32_t number = 0;
  api::Ioctl name = api::UNKNOWN_IOCTL;
  Abi abi;

  uint32_t size() const { return (number >> 16) & 0x3fff; }
  bool kernel_reads() const { return (number >> 30 & api::WRITE) != 0; }
  bool kernel_writes() const { return (number >> 30 & api::READ) != 0; }
};

const std::vector<api::Ioctl>& AllIoctls();

// An empty spec for UNKNOWN_IOCTL, or for a number that the enum lacks.
const api::IoctlSpec& SpecOf(api::Ioctl name);

// The field of api::Argument that the ioctl takes, or null if it takes none.
const FieldDescriptor* ArgumentField(api::Ioctl name);

// IsListedInput tells whether the ioctl's `inputs` cover `pattern`, a field path without indices.
// MayBeRead tells whether the field's own options let it be an input. An input satisfies both.
bool IsListedInput(const api::IoctlSpec& spec, const std::string& pattern);
bool MayBeRead(const api::FieldSpec& spec, const Scope& scope);

// The field of `argument` that is set, or null.
const FieldDescriptor* ArgumentField(const api::Argument& argument);

// The kind of a node, from the name that the kernel gives it.
api::NodeKind NodeKindOf(const std::string& path);

// Whether the ioctl applies to nodes of that kind.
bool IsFor(api::Ioctl name, api::NodeKind kind);

// The ioctl that reads what `setter` sets, if there is one.
std::optional<api::Ioctl> GetterFor(api::Ioctl setter);

Request RequestFor(api::Ioctl name, Abi abi);

// Finds the ioctl for a request number. `abi.time_size` is ignored, because the size in the number
// implies the width of time_t. `device` is the node's path, which distinguishes a sub-device ioctl
// from a video ioctl with the same number.
Request Identify(uint32_t number, Abi abi, const std::string& device);

// Finds an ioctl by name, ignoring case. The prefix VIDIOC_ or MEDIA_IOC_ is optional: "s_fmt".
std::optional<api::Ioctl> IoctlNamed(const std::string& name);

// "VIDIOC_S_FMT", or "_IOWR('V', 192, 16)" for an ioctl that is not described.
std::string NameOf(const pb::Ioctl& ioctl);

// Whether a buffer type carries data from the program to the driver, and whether it is
// multi-planar.
bool IsOutput(api::BufType type);
bool IsMultiplanar(api::BufType type);

// The buffer type in the argument of a buffer or streaming ioctl, or nullopt for any other ioctl.
std::optional<api::BufType> BufferTypeOf(const api::Argument& argument);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_IOCTLS_H_
