#include "fuzz/driver/runner.h"

#include <bit>

#include "differ/checker.h"
#include "fuzz/calls.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/field_values.h"
#include "schema/print/text.h"

namespace v4l2tape::fuzz {
namespace {

uint64_t Mix(uint64_t a, uint64_t b) { return (std::rotl(a, 23) ^ b) * 0x9e3779b97f4a7c15; }

}  // namespace

Runner::Runner(Machine& machine, CallExecutor::Settings settings, std::span<uint8_t> features,
               Nanos hang_limit, const std::function<void(const Symptom&)>& on_hang)
    : machine_(machine),
      kernel_(machine.kernel()),
      settings_(std::move(settings)),
      features_(features),
      ever_seen_(features.size()),
      undo_(machine.kernel()),
      budget_(machine.kernel()) {
  if (!machine.guest) watchdog_.emplace(hang_limit, [this, on_hang] { on_hang(Hang()); });
}

Outcome Runner::Run(const pb::Trace& input, Purpose purpose) {
  input_ = &input;
  purpose_ = purpose;
  outcome_ = {};
  *outcome_.driven.mutable_header() = machine_.header;
  streaming_.clear();
  budget_ = MemoryBudget(machine_.kernel());
  stopped_ = false;
  if (machine_.guest) machine_.guest->MarkConsole();
  if (machine_.coverage) machine_.coverage->StartInput(purpose == kCompare);
  CallExecutor executor(settings_, *this, kernel_);
  for (const pb::Event& call : input.events()) {
    if (IsRacing(call)) head_start_ = HeadStartOf(call);
    if (!machine_.lost() && budget_.Admit(call)) executor.Play(call);
    head_start_.reset();
  }
  executor.Finish();
  const auto finish = [&](const char* doing, const auto& work) {
    if (!machine_.lost()) doing_ = doing;
    if (watchdog_) watchdog_->Enter();
    work();
    if (watchdog_) watchdog_->Leave();
  };
  finish("a call on the second thread", [&] { kernel_.Join(); });
  finish("putting the settings back", [&] { undo_.Restore(); });
  if (machine_.log) outcome_.symptoms = ReportsIn(machine_.log->Read());
  if (!outcome_.symptoms.empty()) machine_.log->Rearm();
  if (machine_.lost()) {
    outcome_.symptoms = machine_.guest->ExplainLoss(doing_);
  } else {
    CheckRules();
  }
  return std::move(outcome_);
}

std::string Runner::RecordedFrame(const pb::Frame& frame) {
  for (const pb::Blob& blob : input_->blobs()) {
    if (blob.id() == frame.blob()) return blob.data();
  }
  return "";
}

void Runner::Begin(const pb::Event& call, int fd) {
  if (!machine_.lost()) doing_ = CallName(call);
  if (watchdog_) watchdog_->Enter();
  undo_.Before(call, fd);
  if (machine_.coverage) machine_.coverage->StartCall();
  if (head_start_) {
    kernel_.HoldNext(*head_start_);
  } else {
    kernel_.RaceNext();
  }
}

bool Runner::NoteFeature(uint64_t hash) {
  const size_t index = (hash >> 32) * features_.size() >> 32;
  if (std::exchange(features_[index], 1) != 0) return false;
  if (!ever_seen_[index]) outcome_.novel_calls.insert(outcome_.driven.events_size());
  ever_seen_[index] = true;
  return true;
}

void Runner::Returned() {
  if (watchdog_) watchdog_->Leave();
  if (!machine_.coverage) return;
  if (purpose_ == kSearch) NoteCoverage();
  if (purpose_ == kCompare)
    outcome_.comparisons[outcome_.driven.events_size()] = machine_.coverage->Compared();
}

void Runner::NoteCoverage() {
  const bool paths = machine_.coverage->GivesPaths();
  uintptr_t previous = 0;
  for (const uintptr_t address : machine_.coverage->Addresses()) {
    const bool first = NoteFeature(Mix(paths ? std::exchange(previous, address) : 0, address));
    if ((first || !paths) && code_seen_.insert(address).second)
      outcome_.new_code.push_back(machine_.modules.Locate(address));
  }
}

void Runner::NoteAnswer(const pb::Event& event) {
  const uint64_t call = Mix(Mix(std::hash<std::string>()(event.device()), event.kind_case()),
                            Mix(event.ioctl().name(), streaming_.contains(event.device())));
  NoteFeature(Mix(call, event.error()));
  // Coverage tells the rest, and at less cost.
  if (!Succeeded(event) || machine_.coverage) return;
  for (const FieldValue& item : FieldValuesOf(event.ioctl().name(), event.ioctl().after())) {
    const api::Role role = SpecOf(item.field).role();
    if (item.numbers.empty() || IsPointer(item.field) || role == api::VARIES ||
        role == api::RESERVED)
      continue;
    // A driver may echo arbitrary input values, which would each count as new. So distinguish only
    // named constants, and otherwise zero from nonzero.
    const uint64_t value = item.numbers.front();
    const EnumDescriptor* names = NamesOf(item.field);
    const bool named =
        names != nullptr && names->FindValueByNumber(static_cast<int>(value)) != nullptr;
    NoteFeature(
        Mix(Mix(call, item.field->number() + 64 * item.path.size()), named ? value : value != 0));
  }
}

void Runner::Answered(pb::Event event, const std::vector<std::string>& frames) {
  kernel_.EndCall();
  if (std::exchange(stopped_, machine_.lost())) return;
  event.set_tid(1);
  if (head_start_) {
    MakeRacing(&event, *head_start_);
  } else if (stopped_) {
    event.set_unfinished(true);
    event.clear_error();
    event.clear_result();
  }
  undo_.After(event);
  budget_.Follow(event);
  // Paths tell apart the ways in which a call fails, and single blocks often do not.
  if (purpose_ == kSearch && !(machine_.coverage && machine_.coverage->GivesPaths()))
    NoteAnswer(event);
  if (Succeeded(event)) {
    if (Does(event, api::START)) streaming_.insert(event.device());
    if (Does(event, api::STOP)) streaming_.erase(event.device());
  }
  for (int i = 0; i < event.frames_size(); ++i) {
    pb::Blob& blob = *outcome_.driven.add_blobs();
    blob.set_id(outcome_.driven.blobs_size());
    blob.set_data(frames[i]);
    event.mutable_frames(i)->set_blob(blob.id());
  }
  *outcome_.driven.add_events() = std::move(event);
}

void Runner::CheckRules() {
  Checker checker(machine_.header, machine_.nodes.files());
  uint64_t number = 0;
  for (const pb::Event& event : outcome_.driven.events()) {
    // The state of the device is unknown from then on.
    if (IsRacing(event)) break;
    checker.Add(event, ++number);
  }
  for (const Finding& finding : checker.Finish()) {
    const Rule& rule = *finding.rule;
    if (finding.Label() != "error" || rule.party != "driver") continue;
    outcome_.symptoms.push_back({rule.id + ":" + finding.ioctl,
                                 absl::StrCat(finding.device, ", event ", finding.event, ": ",
                                              finding.message, "\nspec: ", rule.Spec(), "\n")});
  }
}

// Describes a call that did not return. An oops kills the calling thread, which the watchdog also
// sees as a hang, so look for one in the kernel log first.
Symptom Runner::Hang() {
  const std::string log = machine_.log ? machine_.log->Read() : "";
  for (Symptom& report : ReportsIn(log)) {
    if (report.title.starts_with("oops")) return report;
  }
  return HangIn(doing_, ReadFile("/proc/self/stack", 1 << 16).value_or("") + log);
}

}  // namespace v4l2tape::fuzz
