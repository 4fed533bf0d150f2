#include "tracer/recorder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include <algorithm>
#include <chrono>
#include <deque>

#include "absl/strings/numbers.h"
#include "base/status.h"
#include "intercept/command.h"
#include "intercept/session.h"
#include "schema/abi/events.h"
#include "schema/file/chunk_file.h"
#include "tracer/assembler.h"
#include "tracer/burst_gate.h"
#include "tracer/channel_reader.h"
#include "tracer/destination.h"
#include "tracer/flight_destination.h"
#include "tracer/hotplug_tracker.h"
#include "tracer/repeats.h"
#include "tracer/unrecorded.h"

namespace v4l2tape {
namespace {

constexpr Nanos kSleep = 20 * kMillisecond;

class Recorder {
 public:
  Recorder(ChannelReader channel, Destination& destination, const RecordOptions& options)
      : options_(options),
        channel_(std::move(channel)),
        destination_(destination),
        snapshot_([this](const pb::File& file) {
          spool_.AddJob([this, file] { destination_.sink().AddFile(file); });
        }),
        hotplugs_(snapshot_,
                  [this](Nanos time, pb::Hotplug change) {
                    WriteSignalsUpTo(time);
                    pb::Event event;
                    event.set_time_ns(std::max<Nanos>(time - start_, 0));
                    *event.mutable_hotplug() = std::move(change);
                    spool_.Add(std::move(event), {});
                  }),
        assembler_(
            start_, snapshot_, [this](uint32_t handle) { return channel_.DeviceOf(handle); },
            [this](pb::Event event, std::vector<std::string> frames) {
              const Nanos ended = start_ + EndOf(event);
              hotplugs_.Precede(event, ended);
              WriteSignalsUpTo(ended);
              repeats_.Learn(event);
              filter_.Apply(&event, &frames);
              spool_.Add(std::move(event), std::move(frames));
            }),
        repeats_(assembler_,
                 [this](const std::shared_ptr<Repeat>& repeat, std::string_view changed,
                        Nanos began, Nanos ended) {
                   WriteSignalsUpTo(ended);
                   spool_.AddRepeat(repeat, changed, std::max<Nanos>(began - start_, 0),
                                    std::max<Nanos>(ended - began, 0));
                 }),
        filter_(options.frames),
        spool_(destination.sink(), options.patience, options.memory, [this] {
          channel_.Pulse();
          TakeSignals();
        }) {}

  // `takes_output` says that the trace goes to standard output, which the command must not share.
  absl::StatusOr<Recording> Run(const std::vector<std::string>& words, Session& session,
                                bool takes_output) {
    snapshot_.AddNodes();
    AddInheritedNodes();
    // Otherwise writing the files would compete with the command's first calls.
    spool_.AwaitFlush(kSecond);
    ASSIGN_OR_RETURN(command_, Command::Start(session.LaunchOf(words), [&] {
                       return !takes_output || dup2(STDERR_FILENO, STDOUT_FILENO) >= 0;
                     }));
    if (options_.follow) command_->SignalOrphans();
    while (!command_->Ending() || (options_.follow && command_->HasSurvivors())) Pump();
    const Nanos ended = Now();
    while (command_->HasSurvivors() && Now() < ended + kGrace) Pump();
    for (const pid_t pid : command_->Survivors()) {
      session.LeavePreloadLinks();
      unrecorded_.AddSurvivor(pid);
    }
    channel_.Close();
    channel_.StopWaitingForWriters();
    while (Drain()) {
    }
    NoteLosses(channel_.lost_calls(), ended);
    repeats_.Settle();
    assembler_.Finish();
    pb::Event exit;
    exit.set_time_ns(ended - start_);
    *exit.mutable_exit() = recording_.ending = command_->Ending().value_or(pb::Exit());
    // This thread keeps taking signals while the worker finishes the trace.
    absl::StatusOr<Written> finished;
    spool_.Stop([&] { finished = destination_.Finish(exit); });
    ASSIGN_OR_RETURN(Written written, std::move(finished));
    recording_.summary = std::move(written.summary);
    recording_.trace_size = written.size;
    recording_.kept_older = written.kept_older;
    recording_.hotplugs = hotplugs_.changes();
    recording_.remarks = unrecorded_.Remarks(words.front(), channel_.unattached());
    if (recording_.summary.nodes.empty() && recording_.remarks.empty()) {
      recording_.remarks.emplace_back(snapshot_.node_count() == 0
                                          ? "the command opened no V4L2 node, and /dev has none"
                                          : "the command opened no V4L2 node");
    }
    for (std::string& remark : written.remarks) recording_.remarks.push_back(std::move(remark));
    if (hotplugs_.was_too_late()) {
      recording_.remarks.emplace_back(
          "a device went again before its files could be copied; a program that uses udev or /sys "
          "may diverge there on replay");
    }
    if (written.files_refused != 0) {
      recording_.remarks.push_back(
          absl::StrCat("the trace lacks ", Counted(written.files_refused, "file"),
                       " of /dev, /sys and udev, which would take it past the format's limit"));
    }
    return recording_;
  }

 private:
  void AddInheritedNodes() {
    for (const std::string& name : ListFolder("/proc/self/fd")) {
      int fd = -1;
      struct stat status;
      if (!absl::SimpleAtoi(name, &fd) || fstat(fd, &status) != 0 || !S_ISCHR(status.st_mode) ||
          snapshot_.KnownNode(status.st_rdev).empty()) {
        continue;
      }
      assembler_.AddInherited({.handle = channel_.NewHandle(status.st_rdev),
                               .fd = fd,
                               .flags = static_cast<uint32_t>(fcntl(fd, F_GETFL)),
                               .offset = static_cast<int64_t>(status.st_rdev)});
    }
  }

  void Pump() {
    if (Drain()) return;
    bursts_.NoteEmptied(Now(), channel_.started_calls());
    while (channel_.Sleep(kSleep) && !hotplugs_.has_news() &&
           bursts_.ShouldWait(Now(), channel_.started_calls())) {
      TakeSignals();
    }
  }

  // Processes a bounded number of messages from the ring. Returns true if more may be waiting.
  bool Drain() {
    constexpr int kMessagesInRound = 4096;
    wire::Message message;
    std::string_view payload;
    int left = kMessagesInRound;
    const Nanos began = Now();
    for (TakeSignals(); left > 0 && channel_.Peek(&message, &payload); --left) {
      if (left % 16 == 0) TakeSignals();
      NoteLosses(message.lost_calls, latest_ = std::max(latest_, message.time));
      hotplugs_.CatchUp(latest_);
      if (message.report == wire::Report::kExec) {
        unrecorded_.AddExec(message, payload);
      } else {
        repeats_.Add(message, payload);
      }
      channel_.Release();
    }
    if (left > 0) {
      hotplugs_.CatchUp(began);
      WriteSignalsUpTo(Now());
    }
    spool_.Submit();
    return left == 0;
  }

  void NoteLosses(uint32_t count, Nanos time) {
    const auto more = static_cast<int32_t>(count - lost_calls_);
    if (more <= 0) return;
    lost_calls_ = count;
    repeats_.Settle();
    assembler_.AddLoss(time, more);
  }

  int SaveSignal() const { return options_.last > 0 ? SIGUSR1 : 0; }

  void TakeSignals() {
    if (!command_) return;
    for (const CaughtSignal& signal : command_->PassOnSignals(SaveSignal())) {
      signals_.push_back(signal);
      // A service may take SIGHUP as a request to reload.
      if (signal.number == SIGINT || signal.number == SIGTERM || signal.number == SIGQUIT ||
          (signal.number == SIGHUP && command_->Ending()))
        ChunkFile::StopWaitingForReaders();
    }
  }

  void WriteSignalsUpTo(Nanos time) {
    for (; !signals_.empty() && signals_.front().time <= time; signals_.pop_front()) {
      const CaughtSignal signal = signals_.front();
      if (signal.number == SaveSignal()) {
        spool_.AddJob([this] {
          const std::string news = destination_.Save();
          if (options_.tell) options_.tell(news);
        });
        continue;
      }
      pb::Event event;
      event.set_time_ns(signal.time - start_);
      event.mutable_signal()->set_number(signal.number);
      event.mutable_signal()->set_to_group(signal.to_group);
      spool_.Add(event, {});
    }
  }

  const Nanos start_ = Now();
  const RecordOptions& options_;
  ChannelReader channel_;
  Destination& destination_;
  Snapshot snapshot_;
  HotplugTracker hotplugs_;
  Assembler assembler_;
  Repeats repeats_;
  BurstGate bursts_;
  FrameFilter filter_;
  Unrecorded unrecorded_;
  std::unique_ptr<Command> command_;
  std::deque<CaughtSignal> signals_;  // Caught, but not yet written to the trace.
  uint32_t lost_calls_ = 0;
  Nanos latest_ = 0;
  Recording recording_;
  Spool spool_;
};

}  // namespace

pb::Header HeaderFor(const std::vector<std::string>& command) {
  pb::Header header;
  header.mutable_command()->Add(command.begin(), command.end());
  header.set_start_unix_ns(
      std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count());
  utsname system{};
  uname(&system);
  pb::Uname& name = *header.mutable_uname();
  name.set_sysname(system.sysname);
  name.set_nodename(system.nodename);
  name.set_release(system.release);
  name.set_version(system.version);
  name.set_machine(system.machine);
  return header;
}

absl::StatusOr<Recording> Record(const std::vector<std::string>& command,
                                 const std::string& trace_path, const RecordOptions& options) {
  ASSIGN_OR_RETURN(Session session, Session::Create("record", wire::kRecordVariable));
  ASSIGN_OR_RETURN(ChannelReader channel,
                   ChannelReader::Create(session.folder(), options.frames.wants_pixels(),
                                         options.memory.ring()));
  const pb::Header header = HeaderFor(command);
  ASSIGN_OR_RETURN(const auto destination,
                   options.last > 0 ? CreateFlightDestination(trace_path, header,
                                                              {options.last, options.reserve})
                                    : Destination::Create(trace_path, header));
  const bool takes_output = trace_path != "/dev/null" && IsStandardOutput(trace_path);
  ASSIGN_OR_RETURN(
      Recording recording,
      Recorder(std::move(channel), *destination, options).Run(command, session, takes_output));
  if (recording.kept_older) recording.remarks.push_back(trace_path + " is left as it was");
  return recording;
}

}  // namespace v4l2tape
