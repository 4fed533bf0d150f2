#include "tracer/flight_sink.h"

#include <filesystem>
#include <map>

#include "schema/abi/events.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {
namespace {

constexpr int kSegmentsInWindow = 4;
constexpr Nanos kShortestSegment = 100 * kMillisecond;

// Copies frames from segments to the output without recompressing them. Equal frames are stored
// once.
class FrameCopier {
 public:
  absl::StatusOr<uint64_t> Copy(const TraceReader& segment, uint64_t blob, TraceWriter& writer) {
    ASSIGN_OR_RETURN(const ChunkSource::Location chunk, segment.LocateBlob(blob));
    const std::tuple key(chunk.head.checksum(), chunk.head.data_size(), chunk.head.raw_size());
    if (const auto found = ids_.find(key); found != ids_.end()) return found->second;
    RETURN_IF_ERROR(segment.source().ReadStored(chunk, &stored_));
    const uint64_t id = ids_.size() + 1;
    RETURN_IF_ERROR(writer.AddCompressedBlob(id, stored_, chunk.head.raw_size()));
    return ids_[key] = id;
  }

 private:
  std::map<std::tuple<uint64_t, uint32_t, uint32_t>, uint64_t> ids_;
  std::string stored_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<FlightSink>> FlightSink::Create(const std::string& path,
                                                               const pb::Header& header,
                                                               Nanos window) {
  if (std::error_code error; path == "-" || std::filesystem::is_directory(path, error))
    return absl::InvalidArgumentError("cannot write a trace to " + path + "; name a file");
  std::unique_ptr<FlightSink> sink(new FlightSink(path, header, window));
  RETURN_IF_ERROR(sink->Begin(0));
  return sink;
}

absl::Status FlightSink::Begin(Nanos time) {
  ASSIGN_OR_RETURN(auto file, ScratchFile::Beside(path_));
  Segment segment{std::move(file), time, time, lost_calls_};
  ASSIGN_OR_RETURN(current_, TraceSink::Create(segment.path(), {}));
  segments_.push_back(std::move(segment));
  lost_calls_ = 0;
  return absl::OkStatus();
}

void FlightSink::End() {
  if (!current_) return;
  const absl::Status ended = std::exchange(current_, nullptr)->Finish(nullptr).status();
  if (!absl::IsResourceExhausted(ended)) return status_.Update(ended);
  ++lost_calls_;  // The exact number is unknown, so count one.
}

// Makes sure that a segment is open, starting a new one and deleting expired ones when that is due.
// If none can be opened, counts `calls` as lost and returns false.
bool FlightSink::MakeRoom(uint64_t calls) {
  const Nanos time = last_call_;
  const Nanos length = std::max(window_ / kSegmentsInWindow, kShortestSegment);
  if (current_ && time > segments_.back().first + length) End();
  if (!current_ && time >= next_try_) {
    for (; !segments_.empty() && segments_.front().last < time - window_; segments_.pop_front()) {
      const Segment& old = segments_.front();
      if (old.calls_lost_before != 0)
        setup_.Add(GapEvent(old.first, pb::FULL_DISK, old.calls_lost_before));
      const auto reader = TraceReader::Open(old.path(), TraceReader::Frames::kUnindexed);
      status_.Update(!reader.ok() ? reader.status()
                                  : (*reader)->ForEach([&](const pb::Event& event, uint64_t) {
                                      setup_.Add(event);
                                    }));
    }
    if (!Begin(time).ok()) next_try_ = time + kShortestSegment;
  }
  if (!current_) {
    lost_calls_ += calls;
    return false;
  }
  segments_.back().last = std::max(segments_.back().last, time);
  return true;
}

void FlightSink::Add(pb::Event event, const std::vector<std::string>& frames) {
  if (!event.has_signal() && !event.has_hotplug()) last_call_ = std::max(last_call_, EndOf(event));
  if (MakeRoom(event.has_gap() ? event.gap().calls() : 1)) current_->Add(std::move(event), frames);
}

void FlightSink::AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration) {
  last_call_ = std::max(last_call_, time + duration);
  if (MakeRoom(1)) current_->AddRepeat(repeat, time, duration);
}

absl::StatusOr<Written> FlightSink::Save(const std::string& path, const pb::Event* last) {
  End();
  RETURN_IF_ERROR(status_);
  ASSIGN_OR_RETURN(const auto out, TraceSink::Create(path, header_));
  for (const pb::File& file : files_) out->AddFile(file);
  std::optional<SetupKeeper> setup = setup_;
  const auto open_window = [&] {
    if (setup) setup->ForEach([&](const pb::Event& event) { out->Add(event, {}); });
    setup.reset();
  };
  FrameCopier copier;
  for (const Segment& segment : segments_) {
    ASSIGN_OR_RETURN(const auto reader, TraceReader::Open(segment.path()));
    const auto take = [&](pb::Event event, uint64_t /*number*/ = 0) {
      if (setup && EndOf(event) < last_call_ - window_) return setup->Add(event);
      open_window();
      for (pb::Frame& frame : *event.mutable_frames()) {
        const uint64_t blob = frame.blob();
        if (blob == 0) continue;
        out->StoreFrame(&frame, [&](TraceWriter& to) { return copier.Copy(*reader, blob, to); });
      }
      out->Add(std::move(event), {});
    };
    if (segment.calls_lost_before != 0)
      take(GapEvent(segment.first, pb::FULL_DISK, segment.calls_lost_before));
    RETURN_IF_ERROR(reader->ForEach(take));
  }
  open_window();
  if (lost_calls_ != 0) out->Add(GapEvent(last_call_, pb::FULL_DISK, lost_calls_), {});
  return out->Finish(last);
}

}  // namespace v4l2tape
