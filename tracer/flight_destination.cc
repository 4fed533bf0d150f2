#include "tracer/flight_destination.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <filesystem>

#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "base/atomic_file.h"
#include "intercept/processes.h"
#include "schema/file/trace_reader.h"
#include "tracer/flight_sink.h"
#include "tracer/periodic_thread.h"

namespace v4l2tape {
namespace {

namespace fs = std::filesystem;

// With the Spool's flush every fifth of a second, this leaves a third of a second for the disk
// before a power cut loses more than the last second.
constexpr Nanos kSyncPeriod = 400 * kMillisecond;

// Whether the output can take only one trace, from its start to its end, as a pipe does.
bool IsStream(const std::string& path) {
  std::error_code error;
  return fs::is_other(path, error) || IsStandardOutput(path) || path.starts_with("/dev/fd/") ||
         path.starts_with("/proc/");
}

std::string Resolved(const std::string& path) {
  std::error_code error;
  const std::string resolved = fs::canonical(path, error);
  return error ? path : resolved;
}

// Whether the recorder that made TARGET.PID.part was killed before it wrote even a header.
bool WasNeverStarted(const fs::path& part) {
  pid_t pid = 0;
  const auto start = ReadFile(part, 16);
  return absl::SimpleAtoi(absl::StripPrefix(part.stem().extension().string(), "."), &pid) &&
         !IsAlive(pid) && start.ok() && start->find_first_not_of('\0') == std::string::npos;
}

// A recorder that is killed before its first call leaves TARGET.PID.part, with nothing in it.
void RemoveUnusedRings(const std::string& target) {
  const fs::path folder = fs::path(target).replace_filename(".");
  for (const std::string& name : ListFolder(folder)) {
    if (!name.starts_with(BaseName(target) + ".") || !name.ends_with(".part")) continue;
    const auto trace = TraceReader::Open(folder / name, TraceReader::Frames::kUnindexed);
    if (!trace.ok() && WasNeverStarted(folder / name)) unlink((folder / name).c_str());
    if (!trace.ok() || !(*trace)->source().is_ring()) continue;
    const auto file = OpenFile(folder / name, O_RDONLY);
    bool has_calls = false;
    const auto note = [&](const pb::Event& event, uint64_t) {
      has_calls |= !event.device().empty();
    };
    if (file.ok() && flock(file->get(), LOCK_EX | LOCK_NB) == 0 && (*trace)->ForEach(note).ok() &&
        !has_calls)
      unlink((folder / name).c_str());
  }
}

class FlightDestination : public Destination {
 public:
  explicit FlightDestination(const std::string& path)
      : path_(path), is_stream_(IsStream(path)), new_file_(path) {}

  ~FlightDestination() override {
    syncer_ = {};
    if (!finished_ && !is_stream_ && !(sink_ && sink_->has_calls())) new_file_.Discard();
  }

  absl::Status Open(const pb::Header& header, const FlightOptions& options) {
    std::string ring_path = new_file_.path();
    if (is_stream_) {
      ASSIGN_OR_RETURN(TempDir folder, TempDir::Create());
      ring_path = folder_.emplace(std::move(folder)).path() + "/ring";
    }
    if (!is_stream_) RemoveUnusedRings(new_file_.target());
    ASSIGN_OR_RETURN(const std::string start, TraceStart(header));
    const bool is_chosen = options.reserve != 0;
    absl::StatusOr<std::unique_ptr<RingFile>> ring = RingFile::Create(
        ring_path, start, is_chosen ? options.reserve : FlightOptions::kUsualReserve,
        is_chosen ? options.reserve : RingFile::kSmallest);
    if (!ring.ok() && new_file_.replaces())
      return {ring.status().code(),
              absl::StrCat(ring.status().message(), "; ", path_, " is left as it was")};
    RETURN_IF_ERROR(ring.status());
    ring_ = ring->get();
    sink_ = std::make_unique<FlightSink>(*std::move(ring), header, options.window);
    if (is_stream_) return absl::OkStatus();
    SyncFolderOf(ring_path);
    syncer_ = RunPeriodically(kSyncPeriod, [this] {
      const bool has_calls = sink_->has_calls();
      ring_->Sync();
      if (has_calls) ReplaceOlderFile();
    });
    return absl::OkStatus();
  }

  Sink& sink() override { return *sink_; }

  std::string Save() override {
    if (is_stream_ && (path_.starts_with("/dev/") || path_.starts_with("/proc/")))
      return "cannot save the recording beside " + path_ + "; it is written when the command ends";
    std::string copy;
    std::error_code error;
    for (int n = 1; copy.empty() || fs::exists(copy, error); ++n)
      copy = absl::StrCat(path_, ".", n);
    const absl::StatusOr<Written> written = SaveAs(copy);
    if (!written.ok())
      return absl::StrCat("cannot save the recording: ", written.status().message());
    return absl::StrCat("saved ", written->summary.Headline(), " in ", copy);
  }

  absl::StatusOr<Written> Finish(const pb::Event& last) override {
    finished_ = true;
    absl::StatusOr<Written> written = sink_->Finish(&last);
    syncer_ = {};
    RETURN_IF_ERROR(written.status());
    RETURN_IF_ERROR(replacement_);
    const uint64_t files_refused = written->files_refused;
    if (is_stream_) {
      written = sink_->Save(path_);
    } else if (new_file_.replaces() && !sink_->has_calls()) {
      new_file_.Discard();
      written->kept_older = true;
    } else if (written = SaveAs(Resolved(new_file_.target())); !written.ok()) {
      const std::string cause(written.status().message());
      ASSIGN_OR_RETURN(written, sink_->Summarize());
      written->remarks.push_back(
          absl::StrCat(path_, " is whole, but keeps its reserved size, as it could not be copied (",
                       cause, ")"));
    }
    RETURN_IF_ERROR(written.status());
    written->files_refused = files_refused;
    if (sink_->was_cut_short()) {
      written->remarks.emplace_back(
          "at times the disk had no room for the whole window, so it was shorter; raise --reserve");
    }
    if (kept_previous_) {
      written->remarks.push_back(absl::StrCat("the unfinished recording that was in ", path_,
                                              " is now in ", new_file_.target(), ".previous"));
    }
    return written;
  }

 private:
  // The file at `path` changes only once the copy is whole and on the disk.
  absl::StatusOr<Written> SaveAs(const std::string& path) {
    const std::string part = absl::StrCat(path, ".", getpid(), ".copy");
    absl::StatusOr<Written> written = sink_->Save(part);
    if (written.ok()) {
      const UniqueFd file(open(part.c_str(), O_WRONLY | O_CLOEXEC));
      if ((fdatasync(file.get()) != 0 && errno != EINVAL) ||
          rename(part.c_str(), path.c_str()) != 0)
        written = ErrnoError("cannot write ", path);
    }
    if (!written.ok()) unlink(part.c_str());
    SyncFolderOf(path);
    return written;
  }

  // A service that is started again after a crash must not destroy the recording of that crash.
  void ReplaceOlderFile() {
    if (!new_file_.replaces() || std::exchange(replaced_, true)) return;
    const std::string& target = new_file_.target();
    if (const auto older = ChunkSource::Open(target); older.ok() && older->is_ring()) {
      const std::string previous = target + ".previous";
      unlink(previous.c_str());
      // FAT has no links.
      kept_previous_ = link(target.c_str(), previous.c_str()) == 0 ||
                       rename(target.c_str(), previous.c_str()) == 0;
    }
    replacement_ = new_file_.Commit();
    SyncFolderOf(target);
  }

  const std::string path_;
  const bool is_stream_;
  const AtomicFile new_file_;
  std::optional<TempDir> folder_;
  std::unique_ptr<FlightSink> sink_;
  RingFile* ring_ = nullptr;  // The sink owns it.
  bool finished_ = false;
  // These three belong to the syncer while it runs.
  bool replaced_ = false;
  bool kept_previous_ = false;
  absl::Status replacement_;
  std::jthread syncer_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Destination>> CreateFlightDestination(const std::string& path,
                                                                     const pb::Header& header,
                                                                     const FlightOptions& options) {
  if (std::error_code error; path == "-" || fs::is_directory(path, error))
    return absl::InvalidArgumentError("cannot write a trace to " + path + "; name a file");
  auto destination = std::make_unique<FlightDestination>(path);
  RETURN_IF_ERROR(destination->Open(header, options));
  return destination;
}

}  // namespace v4l2tape
