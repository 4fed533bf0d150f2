#include "tracer/destination.h"

#include <fcntl.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <filesystem>

namespace v4l2tape {
namespace {

// Calls fdatasync every second, so that a power cut loses little of the trace. It uses a thread
// because a sync can take seconds. The thread syncs once more when it is destroyed.
std::jthread SyncEverySecond(const std::string& path) {
  if (std::error_code error; !std::filesystem::is_regular_file(path, error)) return {};
  return std::jthread([file = OpenFile(path, O_RDONLY)](const std::stop_token& stop) {
    std::mutex mutex;
    std::condition_variable_any never;
    std::unique_lock lock(mutex);
    for (bool last = !file.ok(); !last;) {
      never.wait_for(lock, stop, std::chrono::seconds(1), [] { return false; });
      last = stop.stop_requested();
      fdatasync(file->get());
    }
  });
}

bool RanOutOfRoom(const Summary& summary) {
  return summary.calls_omitted.contains(pb::FULL_DISK) ||
         summary.frames_omitted.contains(pb::FULL_DISK);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Destination>> Destination::Create(const std::string& path,
                                                                 const pb::Header& header,
                                                                 Nanos window) {
  std::unique_ptr<Destination> self(new Destination(path));
  if (window > 0) {
    ASSIGN_OR_RETURN(auto flight, FlightSink::Create(path, header, window));
    self->flight_ = flight.get();
    self->sink_ = std::move(flight);
  } else {
    ASSIGN_OR_RETURN(self->sink_, TraceSink::Create(self->new_file_.path(), header));
    self->syncer_ = SyncEverySecond(self->new_file_.path());
  }
  return self;
}

Destination::~Destination() {
  if (!finished_) new_file_.Discard();
}

std::string Destination::Save() {
  namespace fs = std::filesystem;
  std::string copy;
  std::error_code error;
  for (int n = 1; copy.empty() || fs::exists(copy, error); ++n) copy = absl::StrCat(path_, ".", n);
  absl::StatusOr<Written> written;
  const absl::Status saved = ReplaceFile(copy, [&](const std::string& new_file) {
    written = flight_->Save(new_file, nullptr);
    return written.status();
  });
  if (!saved.ok()) return absl::StrCat("cannot save the recording: ", saved.message());
  SyncEverySecond(copy);
  const std::string alias = copy + ".part";
  const bool named = !RanOutOfRoom(written->summary) && !fs::is_other(path_, error) &&
                     !fs::is_symlink(path_, error) && link(copy.c_str(), alias.c_str()) == 0 &&
                     rename(alias.c_str(), path_.c_str()) == 0;
  return absl::StrCat("saved ", written->summary.Headline(), " in ", copy,
                      named ? " and " + path_ : "");
}

absl::StatusOr<Written> Destination::Finish(const pb::Event& last, std::string* remark) {
  finished_ = true;
  // Check the path again for a flight recording, because Save may have created a file there.
  const AtomicFile new_file = flight_ != nullptr ? AtomicFile(path_) : new_file_;
  absl::StatusOr<Written> written =
      flight_ != nullptr ? flight_->Save(new_file.path(), &last) : sink_->Finish(&last);
  syncer_ = flight_ != nullptr ? SyncEverySecond(new_file.path()) : std::jthread();
  if (!new_file.replaces()) return written;
  if (written.ok() && RanOutOfRoom(written->summary))
    written = absl::ResourceExhaustedError("the disk ran full");
  if (!written.ok()) {
    return absl::Status(
        written.status().code(),
        absl::StrCat(written.status().message(), ", so ", path_,
                     " is left as it was; what could be recorded is in ", new_file.path()));
  }
  if (written->summary.nodes.empty()) {
    new_file.Discard();
    *remark = path_ + " is left as it was";
    return written;
  }
  RETURN_IF_ERROR(new_file.Commit());
  return written;
}

}  // namespace v4l2tape
