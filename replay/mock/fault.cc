#include "replay/mock/fault.h"

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "base/status.h"
#include "schema/abi/field_refs.h"
#include "schema/abi/ioctls.h"
#include "schema/api/control_ids.pb.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

template <typename... Parts>
absl::Status Mistake(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

absl::StatusOr<Schedule> ParseOccasions(absl::string_view text) {
  Schedule when;
  bool valid = true;
  if (absl::ConsumePrefix(&text, "%")) {
    valid = absl::SimpleAtoi(text, &when.every);
  } else if (absl::ConsumeSuffix(&text, "+")) {
    valid = absl::SimpleAtoi(text, &when.first);
  } else {
    const std::vector<std::string> ends = absl::StrSplit(text, absl::MaxSplits('-', 1));
    valid =
        absl::SimpleAtoi(ends.front(), &when.first) && absl::SimpleAtoi(ends.back(), &when.last);
  }
  if (valid && when.first != 0 && when.every != 0 && when.first <= when.last) return when;
  return Mistake("after @ comes N, N+, N-M or %N, counting from 1");
}

absl::StatusOr<int> ParseErrno(const std::string& name) {
  for (int error = 1; error < 256; ++error) {
    if (ErrnoName(error) == absl::AsciiStrToUpper(name)) return error;
  }
  return Mistake("\"", Printable(name), "\" is no errno such as EBUSY");
}

absl::Status ParseForFrames(const std::string& value, Fault& fault) {
  if (fault.kind == Fault::kDrop && fault.when.last == UINT64_MAX && fault.when.every == 1 &&
      value.empty())
    return Mistake("that would drop every frame from there on, which is a stall");
  if (value.empty()) return absl::OkStatus();
  if (fault.kind != Fault::kStall) return Mistake("it takes no value");
  double seconds = 0;
  if (!absl::SimpleAtod(value, &seconds) || !(seconds >= 0 && seconds < 1e6))
    return Mistake("a stall lasts a number of seconds");
  fault.stall_time = static_cast<Nanos>(seconds * kSecond);
  return absl::OkStatus();
}

absl::Status ParseForField(const std::string& ioctl, const std::string& value, Fault& fault) {
  const std::optional<api::Ioctl> named = IoctlNamed(ioctl);
  if (!named) return Mistake("there is no ioctl ", Printable(ioctl));
  fault.kind = Fault::kFieldChanges;
  fault.ioctl = *named;
  fault.text = value;
  const FieldDescriptor* field = FieldAt(fault.ioctl, fault.name);
  if (field == nullptr) return Mistake("the ioctl has no field ", Printable(fault.name));
  const EnumDescriptor* names = NamesOf(field);
  char* end = nullptr;
  fault.number = strtoull(value.c_str(), &end, 0);
  if (const auto* constant = names != nullptr ? names->FindValueByName(value) : nullptr) {
    fault.number = static_cast<uint32_t>(constant->number());
  } else if (!IsBytes(field) && (value.empty() || *end != '\0')) {
    return Mistake("the value is a number, or the whole name of a constant");
  }
  return absl::OkStatus();
}

// Leaves the id 0 if only the device can say which control has that name.
absl::Status ParseForControl(const std::string& value, Fault& fault) {
  api::ControlId known{};
  uint32_t id = 0;
  const std::string upper = absl::AsciiStrToUpper(fault.name);
  if (api::ControlId_Parse(upper, &known) || api::ControlId_Parse("V4L2_CID_" + upper, &known)) {
    fault.number = known;
  } else if (fault.name.starts_with("0x") && absl::SimpleHexAtoi(fault.name, &id)) {
    fault.number = id;
  }
  fault.kind = value == "read-only" ? Fault::kControlIsReadOnly : Fault::kControlFails;
  if (fault.kind == Fault::kControlFails) {
    ASSIGN_OR_RETURN(fault.error, ParseErrno(value));
  }
  return absl::OkStatus();
}

// Parses what comes before the "@", which is NAME or NAME=VALUE.
absl::Status ParseEffect(const std::string& name, const std::string& value, Fault& fault) {
  const std::map<std::string, Fault::Kind> for_frames = {{"unplug", Fault::kUnplug},
                                                         {"stall", Fault::kStall},
                                                         {"drop", Fault::kDrop},
                                                         {"short", Fault::kShort},
                                                         {"error", Fault::kError}};
  if (const auto found = for_frames.find(name); found != for_frames.end()) {
    fault.kind = found->second;
    return ParseForFrames(value, fault);
  }
  if (const size_t colon = name.find(':'); colon != std::string::npos) {
    fault.name = name.substr(colon + 1);
    return name.starts_with("control:") ? ParseForControl(value, fault)
                                        : ParseForField(name.substr(0, colon), value, fault);
  }
  if (const std::optional<api::Ioctl> ioctl = IoctlNamed(name)) {
    fault.ioctl = *ioctl;
    ASSIGN_OR_RETURN(fault.error, ParseErrno(value));
  } else if (name == "stride") {
    fault.kind = Fault::kStride;
    if (!absl::SimpleAtoi(value, &fault.number) || fault.number == 0 || fault.number > 65536)
      return Mistake("the padding is from 1 to 65536 bytes");
  } else if (name == "sizes" && value == "stepwise") {
    fault.kind = Fault::kStepwiseSizes;
  } else if (name == "intervals" && (value == "stepwise" || value == "continuous")) {
    fault.kind = Fault::kIntervalRange;
    fault.number =
        value == "stepwise" ? api::V4L2_FRMIVAL_TYPE_STEPWISE : api::V4L2_FRMIVAL_TYPE_CONTINUOUS;
  } else {
    return Mistake(
        "a fault is IOCTL=ERRNO, IOCTL:FIELD=VALUE, unplug, stall, drop, short, error, "
        "stride=BYTES, sizes=stepwise, "
        "intervals=stepwise, intervals=continuous, control:NAME=ERRNO or control:NAME=read-only");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Fault> Fault::Parse(const std::string& spec) {
  const std::vector<std::string> parts = absl::StrSplit(spec, absl::MaxSplits('@', 1));
  const std::pair<std::string, std::string> setting =
      absl::StrSplit(parts[0], absl::MaxSplits('=', 1));
  Fault fault;
  if (parts.size() == 2) {
    ASSIGN_OR_RETURN(fault.when, ParseOccasions(parts[1]));
  }
  RETURN_IF_ERROR(ParseEffect(setting.first, setting.second, fault));
  if (parts.size() == 2 && !fault.is_scheduled())
    return Mistake("it holds for the whole run, and takes no @");
  return fault;
}

}  // namespace v4l2tape::mock
