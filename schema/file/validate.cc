#include "schema/file/validate.h"

#include <algorithm>
#include <climits>
#include <csignal>
#include <utility>

#include "absl/strings/str_split.h"
#include "schema/abi/ioctls.h"
#include "schema/file/footprint.h"
#include "schema/file/trace_format.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

template <typename... Parts>
absl::Status Invalid(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

absl::Status ValidateStruct(const Scope& scope) {
  const Message& message = scope.message;
  std::vector<const FieldDescriptor*> fields;
  message.GetReflection()->ListFields(message, &fields);
  for (const FieldDescriptor* field : fields) {
    const api::FieldSpec& spec = SpecOf(field);
    if (!IsActive(field, scope)) {
      return Invalid(field->name(), " is set, but another member of its union is in use");
    }
    const size_t count =
        IsBytes(field) ? GetBytes(message, field).size() : ElementCount(message, field);
    if (spec.array() != 0 && count > spec.array()) {
      return Invalid(field->name(), " has ", count, " elements; the struct holds ", spec.array());
    }
    const int bits = spec.storage() == api::INT8 ? 8 : spec.storage() == api::INT16 ? 16 : 0;
    for (int i = 0; !IsBytes(field) && i < static_cast<int>(count); ++i) {
      if (field->message_type() != nullptr) {
        RETURN_IF_ERROR(ValidateStruct({GetStruct(message, field, i), &scope}));
      } else if (bits != 0) {
        const uint64_t bias = IsSigned(field) ? 1U << (bits - 1) : 0;
        if ((GetInteger(message, field, i) + bias) >> bits != 0) {
          return Invalid(field->name(), " does not fit in ", bits, " bits");
        }
      }
    }
  }
  return absl::OkStatus();
}

absl::Status ValidateIoctl(const pb::Ioctl& ioctl) {
  if (!api::Ioctl_IsValid(ioctl.name())) {
    return Invalid("ioctl number ", ioctl.name(), " is not one that this v4l2-tape knows");
  }
  for (const api::Argument* argument : {&ioctl.before(), &ioctl.after()}) {
    const int given = argument->kind_case();
    if (given == 0 || (argument->has_raw() && ioctl.name() == api::UNKNOWN_IOCTL)) continue;
    const FieldDescriptor* wanted = ArgumentField(ioctl.name());
    if (wanted == nullptr || wanted->number() != given) {
      return Invalid(NameOf(ioctl), " does not take a `", ArgumentField(*argument)->name(), "`");
    }
  }
  return absl::OkStatus();
}

bool IsPlainPath(const std::string& path) {
  if (!path.starts_with('/') || path.size() > PATH_MAX / 2) return false;
  const std::vector<std::string> parts = absl::StrSplit(path.substr(1), '/');
  return std::none_of(parts.begin(), parts.end(), [](const std::string& part) {
    return part.empty() || part == "." || part == ".." || part.size() > NAME_MAX ||
           part.find('\0') != std::string::npos;
  });
}

absl::Status ValidatePath(const std::string& path) {
  if (IsPlainPath(path)) return absl::OkStatus();
  return Invalid("the path \"", Printable(path), "\" is not a plain one");
}

}  // namespace

absl::Status ValidateTimes(int64_t time_ns, int64_t duration_ns) {
  for (const int64_t time : {time_ns, duration_ns}) {
    if (time < 0 || time > kLongestTime) return Invalid("the time ", time, " is out of range");
  }
  return absl::OkStatus();
}

absl::Status ValidateEvent(const pb::Event& event) {
  if (event.kind_case() == pb::Event::KIND_NOT_SET) return Invalid("it is of no known kind");
  RETURN_IF_ERROR(ValidateTimes(event.time_ns(), event.duration_ns()));
  if (event.error() < 0 || event.error() > 4095) return Invalid(event.error(), " is not an errno");
  if (event.result() < 0 && event.error() == 0) return Invalid("it fails with no `error`");
  if (std::cmp_greater(event.frames_size(), kMaxPlanes))
    return Invalid("it has more than ", kMaxPlanes, " planes");
  if (std::cmp_greater(event.wait().entries_size(), kMaxWaitEntries))
    return Invalid("it waits on more than ", kMaxWaitEntries, " nodes");
  if (event.device().size() > PATH_MAX) return Invalid("its node's name is longer than any path");
  if (event.has_signal()) {
    const int number = event.signal().number();
    if (number <= 0 || number >= NSIG) return Invalid(number, " is not a signal");
  }
  for (const auto* paths : {&event.hotplug().removed(), &event.hotplug().added()}) {
    for (const std::string& path : *paths) RETURN_IF_ERROR(ValidatePath(path));
  }
  return event.has_ioctl() ? ValidateIoctl(event.ioctl()) : absl::OkStatus();
}

absl::Status ValidateArguments(const pb::Event& event) {
  for (const api::Argument* argument : {&event.ioctl().before(), &event.ioctl().after()}) {
    const FieldDescriptor* field = ArgumentField(*argument);
    if (field == nullptr || argument->has_raw()) continue;
    RETURN_IF_ERROR(ValidateStruct({GetStruct(*argument, field)}));
  }
  return absl::OkStatus();
}

absl::Status ValidateFrames(const pb::Event& event, const BlobSizes& blob_sizes) {
  for (const pb::Frame& frame : event.frames()) {
    if (frame.blob() == 0) continue;
    const std::optional<uint64_t> size = blob_sizes(frame.blob());
    if (!size) return Invalid("there is no blob ", frame.blob());
    if (*size != frame.size()) {
      return Invalid("a frame of ", frame.size(), " bytes refers to a blob of ", *size);
    }
  }
  return absl::OkStatus();
}

std::string NeedsTooMuchMemory() {
  return absl::StrCat("would need more memory than the format's limit of ", kMaxFootprint >> 20,
                      " MiB");
}

absl::Status ValidateEncodedEvent(std::string_view encoded) {
  if (encoded.size() <= kAlwaysSmall ||
      FootprintOf(encoded, pb::Event::descriptor()) <= kMaxFootprint) {
    return absl::OkStatus();
  }
  return Invalid("it ", NeedsTooMuchMemory());
}

absl::Status TraceTotals::AddNode(const std::string& device) {
  if (device.empty() || nodes_.contains(device)) return absl::OkStatus();
  if (nodes_.size() == kMaxNodes)
    return Invalid("the trace uses more nodes than the format's limit of ", kMaxNodes);
  nodes_.insert(device);
  return absl::OkStatus();
}

absl::Status TraceTotals::AddFiles(uint64_t footprint) {
  if (files_footprint_ + footprint > kMaxFootprint)
    return Invalid("its files ", NeedsTooMuchMemory());
  files_footprint_ += footprint;
  return absl::OkStatus();
}

absl::Status ValidateFile(const pb::File& file) {
  const std::string& path = file.path();
  RETURN_IF_ERROR(ValidatePath(path));
  if (!pb::File::Kind_IsValid(file.kind())) return Invalid(Printable(path), " is of no known kind");
  const bool describes = path.starts_with("/sys/") || path.starts_with("/run/udev/");
  const bool in_dev = path.starts_with("/dev/") && file.kind() != pb::File::REGULAR;
  if (!describes && !in_dev && file.kind() != pb::File::NODE) {
    return Invalid("the file ", Printable(path), " lies outside /sys and /run/udev");
  }
  const std::string& target = file.target();
  if (file.kind() == pb::File::LINK &&
      (target.empty() || target.size() > PATH_MAX / 2 || target.find('\0') != std::string::npos)) {
    return Invalid("the link ", Printable(path), " has no usable target");
  }
  return absl::OkStatus();
}

}  // namespace v4l2tape
