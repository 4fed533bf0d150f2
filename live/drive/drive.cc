#include "live/drive/drive.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

#include "absl/strings/str_join.h"
#include "base/atomic_file.h"
#include "live/drive/call_executor.h"
#include "live/drive/node_map.h"
#include "live/drive/program_side.h"
#include "live/drive/watchdog.h"
#include "schema/abi/call_kinds.h"
#include "schema/file/trace_writer.h"
#include "schema/limits.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"
#include "schema/print/text.h"
#include "tracer/recorder.h"

namespace v4l2tape {
namespace {

bool CanOpen(const std::string& node) {
  return static_cast<bool>(
      UniqueFd(open(node.c_str(), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)));
}

class TraceObserver : public CallObserver {
 public:
  TraceObserver(const DriveRequest& request, const TraceReader& trace, TraceWriter& writer,
                const AtomicFile& new_file, const std::function<void(const DriveResult&)>& on_hang)
      : request_(request),
        trace_(trace),
        writer_(writer),
        new_file_(new_file),
        watchdog_(2 * request.max_wait, [this, on_hang] { on_hang(Hung()); }) {}

  std::string RecordedFrame(const pb::Frame& frame) override {
    if (frame.blob() == 0) return "";
    absl::StatusOr<std::string> bytes = trace_.ReadBlob(frame.blob());
    status_.Update(bytes.status());
    return std::move(bytes).value_or("");
  }

  // Flushes the trace periodically, because the next call may crash the machine.
  void Begin(const pb::Event& call, int /*fd*/) override {
    if (Now() > flushed_ + 250 * kMillisecond) {
      status_.Update(writer_.Flush());
      flushed_ = Now();
    }
    current_ = call;
    watchdog_.Enter();
  }

  void Returned() override { watchdog_.Leave(); }

  void Answered(pb::Event event, const std::vector<std::string>& frames) override {
    for (int i = 0; status_.ok() && i < event.frames_size(); ++i) {
      if (frames[i].size() > kMaxPlaneSize) {
        event.mutable_frames(i)->set_omission(pb::TOO_LARGE);
        continue;
      }
      const absl::StatusOr<uint64_t> blob = writer_.AddFrame(frames[i]);
      status_ = blob.status();
      event.mutable_frames(i)->set_blob(blob.value_or(0));
    }
    if (status_.ok()) status_ = writer_.Add(event);
    if (event.error() != recorded_error_) NoteNewError(event);
    if (Succeeded(event) &&
        (Does(event, api::ALLOCATE) || Does(event, api::ADD) || IsBlockingIo(event)))
      owned_.insert(event.device());
    any_opened_ |= event.has_open() && event.error() == 0;
    summary_.Add(event);
  }

  // Tells how the call that comes next ended in the recording.
  void Expect(const pb::Event& recorded) { recorded_error_ = recorded.error(); }

  const absl::Status& status() const { return status_; }

  absl::StatusOr<DriveResult> Finish(const absl::Status& reading = absl::OkStatus()) {
    status_.Update(reading);
    absl::StatusOr<DriveResult> result = Conclude();
    if (result.ok()) RETURN_IF_ERROR(new_file_.Commit());
    if (!result.ok() && new_file_.replaces()) new_file_.Discard();
    return result;
  }

 private:
  // Notes an error that says that the node is in use or gone. Once this process has had a node's
  // buffers, an EBUSY is no longer put down to another program.
  void NoteNewError(const pb::Event& event) {
    const int error = event.error();
    if (event.has_open() && error != 0) refusals_[event.device()] = error;
    if (!unavailable_.empty()) return;
    if (error == EBUSY && !owned_.contains(event.device())) {
      unavailable_ = absl::StrCat(event.device(), " is busy: ", CallName(event), " gave EBUSY");
    } else if (error == ENODEV && !CanOpen(event.device())) {
      unavailable_ = event.device() + " has gone";
    }
  }

  absl::StatusOr<DriveResult> Conclude() {
    RETURN_IF_ERROR(status_);
    RETURN_IF_ERROR(writer_.Finish());
    DriveResult result{{absl::StrCat("drove ", summary_.Headline(), " into ", request_.output)}};
    result.unavailable = unavailable_;
    if (!unavailable_.empty()) result.remarks.push_back(unavailable_);
    for (const auto& [node, error] : refusals_) {
      const absl::Status refusal = absl::ErrnoToStatus(error, "cannot open " + node);
      if (!any_opened_) return absl::UnavailableError(refusal.message());
      result.unavailable = result.remarks.emplace_back(refusal.message());
    }
    return result;
  }

  DriveResult Hung() {
    current_.set_unfinished(true);
    Answered(current_, {});
    any_opened_ = true;
    const absl::StatusOr<DriveResult> finished = Finish();
    DriveResult result = finished.value_or(DriveResult{{std::string(finished.status().message())}});
    result.remarks.push_back(absl::StrCat(CallName(current_), " on ", current_.device(),
                                          " did not return; see the kernel's log"));
    result.stalled = true;
    return result;
  }

  const DriveRequest& request_;
  const TraceReader& trace_;
  TraceWriter& writer_;
  const AtomicFile& new_file_;
  absl::Status status_;
  Summary summary_;
  std::map<std::string, int> refusals_;
  bool any_opened_ = false;
  int recorded_error_ = 0;
  std::set<std::string> owned_;
  std::string unavailable_;
  Nanos flushed_ = 0;
  pb::Event current_;
  Watchdog watchdog_;
};

void Explain(const CallExecutor::Tally& tally, const ProgramSide::LeftOut& left_out,
             DriveResult* result) {
  const auto skipped = [&](uint64_t count, const std::string& why) {
    if (count != 0) result->remarks.push_back("skipped " + Counted(count, "call") + why);
  };
  uint64_t elsewhere = 0;
  std::string nodes;
  for (const auto& [node, count] : left_out.calls) {
    elsewhere += count;
    nodes += " " + Printable(node);
  }
  skipped(elsewhere, " on nodes that no --device stands for:" + nodes);
  if (!left_out.with_settings.empty()) {
    result->incomplete = "the recorded program changed settings on " +
                         Printable(absl::StrJoin(left_out.with_settings, ", ")) +
                         ", which no --device stands for";
    result->remarks.push_back("warning: " + result->incomplete);
  }
  for (const auto& [hazard, count] : tally.hazards)
    skipped(count, " for want of --allow=" + hazard);
  skipped(tally.without_file, " on files that did not open");
  skipped(tally.foreign_buffers, " for want of a dma-buf or a request that no driven node made");
  skipped(tally.unreturned_buffers, " to queue a buffer that the driver had not given back");
  result->lost_transfers = tally.failed_transfers != 0;
  if (result->lost_transfers) {
    result->remarks.push_back(
        Counted(tally.failed_transfers, "call") +
        " to dequeue, read or write failed where the recording got an answer");
  }
  result->stalled = tally.stalls != 0;
  if (!result->stalled) return;
  result->remarks.push_back(Counted(tally.stalls, "wait") +
                            " ran out where the recording got an answer; --timeout allows longer");
}

}  // namespace

absl::StatusOr<DriveResult> Drive(const DriveRequest& request,
                                  const std::function<void(const DriveResult&)>& on_hang) {
  ASSIGN_OR_RETURN(const auto trace, TraceReader::Open(request.trace));
  if (std::error_code error; std::filesystem::equivalent(request.trace, request.output, error))
    return absl::InvalidArgumentError("the new trace would overwrite " + request.trace);
  ASSIGN_OR_RETURN(const ProgramSide side, ProgramSide::Of(*trace));
  RETURN_IF_ERROR(trace->VerifyBlobs());
  ASSIGN_OR_RETURN(const NodeMap nodes, NodeMap::Create(request.devices));
  const std::map<std::string, std::string> pairs = nodes.Pair(trace->files(), side.nodes());
  if (const auto strangers = nodes.UnusedRecordedPaths(side.nodes());
      pairs.empty() || !strangers.empty()) {
    return absl::InvalidArgumentError(absl::StrCat(
        request.trace, " has no call on ",
        strangers.empty() ? "a node like those named" : Printable(strangers.front()), "; it uses ",
        side.nodes().empty() ? "none" : Printable(absl::StrJoin(side.nodes(), ", "))));
  }
  CallExecutor::Settings settings{.allowed = request.allowed, .max_wait = request.max_wait};
  for (const auto& [recorded, real] : pairs) {
    if (access(real.c_str(), R_OK | W_OK) != 0)
      return absl::UnavailableError(ErrnoError("cannot use ", real).message());
    settings.nodes.insert(real);
  }
  const auto& command = trace->header().command();
  const AtomicFile new_file(request.output);
  ASSIGN_OR_RETURN(
      const auto writer,
      TraceWriter::Create(new_file.path(), HeaderFor({command.begin(), command.end()})));
  for (const pb::File& file : nodes.files()) RETURN_IF_ERROR(writer->Add(file));

  TraceObserver observer(request, *trace, *writer, new_file, on_hang);
  CallExecutor executor(settings, observer);
  Nanos previous = INT64_MAX;
  Nanos due = Now();
  const auto left_out = side.ForEach(pairs, [&](const pb::Event& call) {
    if (!observer.status().ok()) return;
    if (request.realtime && !call.has_close() && !call.has_munmap()) {
      due += std::clamp<Nanos>(call.time_ns() - previous, 0, request.max_wait);
      previous = std::max(call.time_ns(), previous == INT64_MAX ? 0 : previous);
      const timespec time = ToTimespec(due);
      clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, nullptr);
    }
    observer.Expect(call);
    executor.Play(call);
  });
  executor.Finish();
  ASSIGN_OR_RETURN(DriveResult result, observer.Finish(left_out.status()));
  for (const auto& [recorded, real] : pairs) {
    if (recorded != real) result.remarks.push_back(real + " stood for " + Printable(recorded));
  }
  if (trace->truncated()) result.remarks.push_back("warning: " + request.trace + " is truncated");
  if (side.has_gaps()) {
    result.incomplete = request.trace + " has gaps, so calls may fail for want of earlier ones";
    result.remarks.push_back("warning: " + result.incomplete);
  }
  Explain(executor.tally(), *left_out, &result);
  return result;
}

}  // namespace v4l2tape
