#include "tracer/recorder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include <algorithm>
#include <chrono>
#include <deque>

#include "absl/strings/numbers.h"
#include "base/status.h"
#include "schema/trace_writer.h"
#include "tracer/assembler.h"
#include "tracer/channel_reader.h"
#include "tracer/command.h"
#include "tracer/processes.h"
#include "tracer/program_file.h"
#include "tracer/session.h"

namespace v4l2tape {
namespace {

constexpr Nanos kFlushInterval = 250 * kMillisecond;
constexpr Nanos kSleep = 20 * kMillisecond;

class Recorder {
 public:
  Recorder(ChannelReader channel, std::unique_ptr<TraceWriter> writer)
      : channel_(std::move(channel)),
        writer_(std::move(writer)),
        snapshot_([this](const pb::File& file) { writer_->Add(file); }),
        assembler_(start_, snapshot_, [this](pb::Event&& event, const auto& frames) {
          WriteSignalsUpTo(start_ + event.time_ns() + event.duration_ns());
          Write(std::move(event), frames);
        }) {}

  absl::StatusOr<Recording> Run(const std::vector<std::string>& words, const Session& session) {
    snapshot_.AddNodes();
    AddInheritedNodes();
    RETURN_IF_ERROR(writer_->Flush());
    ASSIGN_OR_RETURN(command_, Command::Start(words, session.Environment()));
    while (!command_->Ending()) Pump();
    const Nanos ended = Now();
    while (!command_->Survivors().empty() && Now() < ended + kGrace) Pump();
    for (const pid_t pid : command_->Survivors()) {
      recording_.remarks.push_back(
          absl::StrCat("process ", pid, " outlived the command; its later calls are not recorded"));
    }
    channel_.Close();
    channel_.StopWaitingForWriters();
    while (Drain()) {
    }
    assembler_.Finish();
    pb::Event exit;
    exit.set_time_ns(ended - start_);
    *exit.mutable_exit() = recording_.ending = command_->Ending().value_or(pb::Exit());
    Write(exit, {});
    RETURN_IF_ERROR(status_);
    RETURN_IF_ERROR(writer_->Finish());
    recording_.trace_size = writer_->size();
    Explain(words.front());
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
      assembler_.AddInherited({.handle = channel_.NewHandle(),
                               .fd = fd,
                               .flags = static_cast<uint32_t>(fcntl(fd, F_GETFL)),
                               .offset = static_cast<int64_t>(status.st_rdev)});
    }
  }

  void Pump() {
    if (!Drain()) channel_.Sleep(kSleep);
  }

  // Returns true if it stopped with messages left.
  bool Drain() {
    const Nanos began = Now();
    wire::Message message;
    bool more = true;
    while (more && Now() < began + kSleep) {
      for (const CaughtSignal& signal : command_->PassOnSignals()) signals_.push_back(signal);
      more = channel_.Read(&message, &payload_);
      if (more) assembler_.Add(message, payload_);
    }
    if (!more) WriteSignalsUpTo(Now());
    if (status_.ok() && began > flushed_ + kFlushInterval) {
      status_ = writer_->Flush();
      flushed_ = began;
    }
    if (!status_.ok()) channel_.Close();
    return more;
  }

  void WriteSignalsUpTo(Nanos time) {
    for (; !signals_.empty() && signals_.front().time <= time; signals_.pop_front()) {
      pb::Event event;
      event.set_time_ns(signals_.front().time - start_);
      event.mutable_signal()->set_number(signals_.front().number);
      event.mutable_signal()->set_to_group(signals_.front().to_group);
      Write(event, {});
    }
  }

  void Write(pb::Event event, const std::vector<std::string>& frames) {
    for (int i = 0; status_.ok() && i < event.frames_size(); ++i) {
      if (frames[i].size() != event.frames(i).size()) continue;
      const absl::StatusOr<uint64_t> blob = writer_->AddFrame(frames[i]);
      status_ = blob.status();
      event.mutable_frames(i)->set_blob(blob.value_or(0));
    }
    if (status_.ok()) status_ = writer_->Add(event);
    recording_.summary.Add(event);
  }

  // Programs that a preload cannot enter matter most when nothing else was recorded.
  void Explain(const std::string& first_program) {
    std::set<std::string> names = assembler_.programs();
    names.insert(first_program);
    std::set<std::string> obstacles;
    for (const std::string& name : names) {
      obstacles.insert(PreloadObstacle(FindProgram(name).value_or("")));
    }
    obstacles.erase("");
    std::vector<std::string>& remarks = recording_.remarks;
    remarks.insert(remarks.end(), obstacles.begin(), obstacles.end());
    if (!recording_.summary.nodes.empty() || !obstacles.empty()) return;
    remarks.emplace_back(snapshot_.node_count() == 0
                             ? "the command opened no V4L2 node, and /dev has none"
                             : "the command opened no V4L2 node");
  }

  const Nanos start_ = Now();
  ChannelReader channel_;
  std::unique_ptr<TraceWriter> writer_;
  Snapshot snapshot_;
  Assembler assembler_;
  std::unique_ptr<Command> command_;
  std::deque<CaughtSignal> signals_;  // Not yet written.
  std::string payload_;
  Nanos flushed_ = 0;
  absl::Status status_;
  Recording recording_;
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
                                 const std::string& trace_path) {
  ASSIGN_OR_RETURN(const Session session, Session::Create("record", wire::kRecordVariable));
  ASSIGN_OR_RETURN(ChannelReader channel, ChannelReader::Create(session.folder()));
  ASSIGN_OR_RETURN(auto writer, TraceWriter::Create(trace_path, HeaderFor(command)));
  return Recorder(std::move(channel), std::move(writer)).Run(command, session);
}

}  // namespace v4l2tape
