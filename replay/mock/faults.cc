#include "replay/mock/faults.h"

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

}  // namespace

absl::StatusOr<Faults> Faults::Parse(const std::vector<std::string>& specs) {
  Faults faults;
  for (const std::string& spec : specs) {
    if (const absl::Status status = faults.Add(spec); !status.ok())
      return Mistake("--fault ", Printable(spec), ": ", status.message());
  }
  return faults;
}

absl::Status Faults::Add(const std::string& spec) {
  const std::vector<std::string> parts = absl::StrSplit(spec, absl::MaxSplits('@', 1));
  const std::pair<std::string, std::string> setting =
      absl::StrSplit(parts[0], absl::MaxSplits('=', 1));
  const auto& [name, value] = setting;
  Scheduled scheduled{spec};
  if (parts.size() == 2) {
    ASSIGN_OR_RETURN(scheduled.when, ParseOccasions(parts[1]));
  }
  const std::map<std::string, FrameFault> kinds = {{"unplug", kUnplug},
                                                   {"stall", kStall},
                                                   {"drop", kDrop},
                                                   {"short", kShort},
                                                   {"error", kError}};
  if (kinds.contains(name)) {
    double seconds = 0;
    if (!value.empty() && (name != "stall" || !absl::SimpleAtod(value, &seconds) ||
                           !(seconds >= 0 && seconds < 1e6))) {
      return Mistake(name == "stall" ? "a stall lasts a number of seconds" : "it takes no value");
    }
    if (!value.empty()) stall_time = static_cast<Nanos>(seconds * kSecond);
    if (name == "drop" && scheduled.when.last == UINT64_MAX && scheduled.when.every == 1) {
      return Mistake("that would drop every frame from there on, which is a stall");
    }
    frames_.emplace(kinds.at(name), scheduled);
    return absl::OkStatus();
  }
  if (const std::optional<api::Ioctl> ioctl = IoctlNamed(name)) {
    ASSIGN_OR_RETURN(scheduled.error, ParseErrno(value));
    ioctls_.emplace(*ioctl, scheduled);
    return absl::OkStatus();
  }
  if (const size_t colon = name.find(':');
      colon != std::string::npos && !name.starts_with("control:")) {
    const std::optional<api::Ioctl> ioctl = IoctlNamed(name.substr(0, colon));
    if (!ioctl) return Mistake("there is no ioctl ", Printable(name.substr(0, colon)));
    scheduled.path = name.substr(colon + 1);
    scheduled.text = value;
    return AddEdit(*ioctl, scheduled);
  }
  if (name == "stride") {
    if (!absl::SimpleAtoi(value, &padding) || padding == 0 || padding > 65536)
      return Mistake("the padding is from 1 to 65536 bytes");
  } else if (parts[0] == "sizes=stepwise") {
    stepwise_sizes = true;
    if (!interval_range) interval_range = api::V4L2_FRMIVAL_TYPE_CONTINUOUS;
  } else if (parts[0] == "intervals=stepwise" || parts[0] == "intervals=continuous") {
    interval_range =
        value == "stepwise" ? api::V4L2_FRMIVAL_TYPE_STEPWISE : api::V4L2_FRMIVAL_TYPE_CONTINUOUS;
  } else if (name.starts_with("control:")) {
    RETURN_IF_ERROR(AddForControl(name.substr(name.find(':') + 1), value));
  } else {
    return Mistake(
        "a fault is IOCTL=ERRNO, IOCTL:FIELD=VALUE, unplug, stall, drop, short, error, "
        "stride=BYTES, sizes=stepwise, "
        "intervals=stepwise, intervals=continuous, control:NAME=ERRNO or control:NAME=read-only");
  }
  return parts.size() == 1 ? absl::OkStatus()
                           : Mistake("it holds for the whole run, and takes no @");
}

absl::Status Faults::AddEdit(api::Ioctl ioctl, Scheduled edit) {
  const FieldDescriptor* field = FieldAt(ioctl, edit.path);
  if (field == nullptr) return Mistake("the ioctl has no field ", Printable(edit.path));
  const EnumDescriptor* names = NamesOf(field);
  char* end = nullptr;
  edit.number = strtoull(edit.text.c_str(), &end, 0);
  if (const auto* constant = names != nullptr ? names->FindValueByName(edit.text) : nullptr) {
    edit.number = static_cast<uint32_t>(constant->number());
  } else if (!IsBytes(field) && (edit.text.empty() || *end != '\0')) {
    return Mistake("the value is a number, or the whole name of a constant");
  }
  edits_.emplace(ioctl, std::move(edit));
  return absl::OkStatus();
}

void Faults::Edit(pb::Event* answer) {
  const api::Ioctl ioctl = answer->ioctl().name();
  if (answer->error() != 0 || !answer->ioctl().has_after()) return;
  for (auto [it, end] = edits_.equal_range(ioctl); it != end; ++it) {
    Scheduled& edit = it->second;
    if (!edit.when.Has(calls_[ioctl])) continue;
    for (const FieldRef& ref : FieldRefsOf(ioctl, answer->mutable_ioctl()->mutable_after())) {
      if (ref.path != edit.path) continue;
      IsBytes(ref.field) ? ref.SetBytes(edit.text) : ref.Set(edit.number);
      edit.used = true;
    }
    ClearInactive(answer->mutable_ioctl()->mutable_after());
  }
}

absl::Status Faults::AddForControl(const std::string& name, const std::string& value) {
  api::ControlId known{};
  uint32_t id = 0;
  const std::string upper = absl::AsciiStrToUpper(name);
  if (api::ControlId_Parse(upper, &known) || api::ControlId_Parse("V4L2_CID_" + upper, &known)) {
    id = known;
  } else if (!name.starts_with("0x") || !absl::SimpleHexAtoi(name, &id)) {
    return Mistake(
        "a control is a name such as brightness or V4L2_CID_GAIN, or an id such as 0x980900");
  }
  if (value == "read-only") {
    read_only_controls.insert(id);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(control_errors[id], ParseErrno(value));
  return absl::OkStatus();
}

int Faults::ErrorFor(api::Ioctl ioctl) {
  for (auto [it, end] = ioctls_.equal_range(ioctl); it != end; ++it) {
    if (!it->second.when.Has(calls_[ioctl] + 1)) continue;
    it->second.used = true;
    return it->second.error;
  }
  return 0;
}

void Faults::PressButton(const std::string& name) {
  disconnected |= name == "Disconnect";
  next_frame_is_bad |= name == "Inject V4L2_BUF_FLAG_ERROR";
  queue_fails |= name == "Inject Fatal Streaming Error";
  absl::string_view middle = name;
  if (!absl::ConsumePrefix(&middle, "Inject ") || !absl::ConsumeSuffix(&middle, " Error")) return;
  const std::optional<api::Ioctl> ioctl =
      middle == "req_validate()" ? api::MEDIA_REQUEST_IOC_QUEUE : IoctlNamed(std::string(middle));
  if (ioctl == api::VIDIOC_QBUF) {
    next_prepare_fails = true;
  } else if (ioctl) {
    const uint64_t next = calls_[*ioctl] + 1;
    ioctls_.emplace(*ioctl, Scheduled{name, {next, next}, EINVAL, /*used=*/true});
  }
}

bool Faults::AppliesTo(FrameFault fault, uint64_t frame) {
  for (auto [it, end] = frames_.equal_range(fault); it != end; ++it) {
    if (it->second.when.Has(frame)) return it->second.used = true;
  }
  return false;
}

std::vector<std::string> Faults::Unused() const {
  std::vector<std::string> specs;
  const auto add = [&](const auto& table) {
    for (const auto& [key, scheduled] : table) {
      if (!scheduled.used) specs.push_back(scheduled.spec);
    }
  };
  add(ioctls_);
  add(edits_);
  add(frames_);
  return specs;
}

}  // namespace v4l2tape::mock
