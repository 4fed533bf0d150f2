#include "replay/mock/faults.h"

#include "absl/strings/ascii.h"
#include "absl/strings/strip.h"
#include "base/status.h"
#include "schema/abi/field_refs.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

// "Exposure Time, Absolute" gives "exposure_time_absolute".
std::string AsV4l2CtlPrints(const std::string& name) {
  std::string word;
  bool after_gap = false;
  for (const char letter : name) {
    if (absl::ascii_isalnum(letter) && after_gap && !word.empty()) word += '_';
    after_gap = !absl::ascii_isalnum(letter);
    if (!after_gap) word += absl::ascii_tolower(letter);
  }
  return word;
}

}  // namespace

std::set<uint32_t> ControlsNamedBy(const Fault& fault, const ControlDescription& controls) {
  const auto constant = static_cast<uint32_t>(fault.number);
  if (controls.queried.Find(constant) != nullptr) return {constant};
  std::set<uint32_t> ids;
  const std::string wanted = AsV4l2CtlPrints(fault.name);
  for (const auto& [id, control] : controls.queried.all()) {
    if (!wanted.empty() && AsV4l2CtlPrints(StringText(control.query.name())) == wanted)
      ids.insert(id);
  }
  return ids;
}

absl::StatusOr<Faults> Faults::Parse(const std::vector<std::string>& specs) {
  Faults faults;
  for (const std::string& spec : specs) {
    ASSIGN_OR_RETURN(Fault fault, Fault::Parse(spec));
    faults.Add(std::make_shared<Fault>(std::move(fault)));
  }
  return faults;
}

void Faults::Add(std::shared_ptr<Fault> fault, const std::set<uint32_t>& controls) {
  switch (fault->kind) {
    case Fault::kStride:
      padding = fault->number;
      break;
    case Fault::kStepwiseSizes:
      stepwise_sizes = true;
      interval_range = interval_range.value_or(api::V4L2_FRMIVAL_TYPE_CONTINUOUS);
      break;
    case Fault::kIntervalRange:
      interval_range = static_cast<api::FrmivalType>(fault->number);
      break;
    case Fault::kControlFails:
      for (const uint32_t id : controls) control_errors[id] = fault->error;
      break;
    case Fault::kControlIsReadOnly:
      read_only_controls.insert(controls.begin(), controls.end());
      break;
    default:
      scheduled_.push_back(std::move(fault));
  }
}

int Faults::ErrorFor(api::Ioctl ioctl) {
  for (const auto& fault : scheduled_) {
    if (fault->kind != Fault::kCallFails || fault->ioctl != ioctl ||
        !fault->when.Has(fault->calls + 1))
      continue;
    fault->used = true;
    return fault->error;
  }
  return next_call_fails_.erase(ioctl) != 0 ? EINVAL : 0;
}

void Faults::CountCall(api::Ioctl ioctl) {
  for (const auto& fault : scheduled_) fault->calls += fault->ioctl == ioctl ? 1 : 0;
}

void Faults::Edit(pb::Event* answer) {
  const api::Ioctl ioctl = answer->ioctl().name();
  if (answer->error() != 0 || !answer->ioctl().has_after()) return;
  for (const auto& fault : scheduled_) {
    if (fault->kind != Fault::kFieldChanges || fault->ioctl != ioctl ||
        !fault->when.Has(fault->calls))
      continue;
    for (const FieldRef& ref : FieldRefsOf(ioctl, answer->mutable_ioctl()->mutable_after())) {
      if (ref.path != fault->name) continue;
      IsBytes(ref.field) ? ref.SetBytes(fault->text) : ref.Set(fault->number);
      fault->used = true;
    }
    ClearInactive(answer->mutable_ioctl()->mutable_after());
  }
}

const Fault* Faults::TakeForNextFrame(Fault::Kind kind, const std::string& node) {
  const Fault* taken = nullptr;
  for (const auto& fault : scheduled_) {
    if (fault->kind != kind) continue;
    Fault::Frames& frames = fault->frames[node];
    if (frames.has_struck_next || !fault->when.Has(frames.passed + 1)) continue;
    frames.has_struck_next = fault->used = true;
    taken = fault.get();
  }
  return taken;
}

void Faults::CountFrame(const std::string& node) {
  for (const auto& fault : scheduled_) {
    Fault::Frames& frames = fault->frames[node];
    frames = {.passed = frames.passed + 1};
  }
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
    next_call_fails_.insert(*ioctl);
  }
}

void Faults::ForgetButtons() {
  disconnected = next_prepare_fails = next_frame_is_bad = queue_fails = false;
  next_call_fails_.clear();
}

}  // namespace v4l2tape::mock
