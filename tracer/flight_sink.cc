#include "tracer/flight_sink.h"

#include <map>

#include "schema/abi/events.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {
namespace {

constexpr int kSegmentsInWindow = 4;
constexpr Nanos kShortestSegment = 100 * kMillisecond;

// Copies frames from the ring to the output without recompressing them. Equal frames are stored
// once.
class FrameCopier {
 public:
  absl::StatusOr<uint64_t> Copy(const TraceReader& ring, uint64_t blob, TraceWriter& writer) {
    ASSIGN_OR_RETURN(const ChunkSource::Location chunk, ring.LocateBlob(blob));
    const std::tuple key(chunk.head.checksum(), chunk.head.data_size(), chunk.head.raw_size());
    if (const auto found = ids_.find(key); found != ids_.end()) return found->second;
    RETURN_IF_ERROR(ring.source().ReadStored(chunk, &stored_));
    const uint64_t id = ids_.size() + 1;
    RETURN_IF_ERROR(writer.AddCompressedBlob(id, stored_, chunk.head.raw_size()));
    return ids_[key] = id;
  }

 private:
  std::map<std::tuple<uint64_t, uint32_t, uint32_t>, uint64_t> ids_;
  std::string stored_;
};

}  // namespace

FlightSink::FlightSink(std::unique_ptr<RingFile> ring, pb::Header header, Nanos window)
    : ring_(*ring),
      out_(TraceWriter::Continue(std::move(ring))),
      header_(std::move(header)),
      window_(window) {
  ring_.WhenFull([this] {
    was_cut_short_ |= segments_.size() > 1;
    return GiveUpOldest();
  });
}

bool FlightSink::GiveUpOldest() {
  if (segments_.size() == 1) return false;
  segments_.pop_front();
  ring_.StartAt(segments_.front().start);
  return true;
}

void FlightSink::BeginSegment() {
  out_.Flush();
  // A ring that cannot grow must have room for a recap in each segment.
  if (ring_.has_failed_to_grow()) setup_.Limit(ring_.capacity() / 16);
  pb::Trace recap;
  recap.mutable_files()->Add(files_.begin(), files_.end());
  setup_.ForEach([&](const pb::Event& event) { *recap.add_events() = event; });
  const RingPosition start = ring_.end();
  if (!out_.AddRecap(&recap)) {
    next_try_ = Now() + (std::exchange(has_failed_, true) ? kShortestSegment : 0);
    return;
  }
  has_failed_ = false;
  segments_.push_back({start, ring_.size(), static_cast<uint64_t>(recap.events_size()), setup_,
                       last_call_, last_call_});
}

// Call it before the event is written.
void FlightSink::Note(const pb::Event& event) {
  if (!event.has_signal() && !event.has_hotplug()) last_call_ = std::max(last_call_, EndOf(event));
  has_calls_ |= !event.device().empty();
  const Segment& newest = segments_.back();
  const bool is_long =
      last_call_ > newest.first + std::max(window_ / kSegmentsInWindow, kShortestSegment);
  // So that there is always an older segment to give up when the ring cannot grow.
  const bool is_large = ring_.size() - newest.recap_end > ring_.capacity() / kSegmentsInWindow;
  if ((is_long || is_large) && Now() >= next_try_) BeginSegment();
  segments_.back().last = last_call_;
  while (segments_.front().last < last_call_ - window_) GiveUpOldest();
  setup_.Add(event);
}

void FlightSink::AddFile(const pb::File& file) {
  const uint64_t refused = out_.files_refused();
  out_.AddFile(file);
  if (out_.files_refused() == refused) files_.push_back(file);
}

void FlightSink::Add(pb::Event event, const std::vector<std::string>& frames) {
  Note(event);
  out_.Add(std::move(event), frames);
}

void FlightSink::AddRepeats(const std::shared_ptr<Repeat>& repeat, std::string_view encoded,
                            std::span<const CallTime> times) {
  repeated_.ParseFromArray(encoded.data(), static_cast<int>(encoded.size()));
  for (const CallTime& time : times) {
    repeated_.set_time_ns(time.start);
    repeated_.set_duration_ns(time.duration);
    Note(repeated_);
    out_.AddRepeats(repeat, encoded, {&time, 1});
  }
}

void FlightSink::Flush() {
  out_.Flush();
  has_written_calls_ = has_calls_;
}

absl::StatusOr<Written> FlightSink::Finish(const pb::Event* last) {
  Flush();
  return out_.Finish(last);
}

// The file may have been renamed.
std::string FlightSink::PathOfRing() const { return absl::StrCat("/proc/self/fd/", ring_.fd()); }

absl::StatusOr<Written> FlightSink::Summarize() {
  ASSIGN_OR_RETURN(const auto ring,
                   TraceReader::Open(PathOfRing(), TraceReader::Frames::kUnindexed));
  Written written{.size = ring_.capacity()};
  RETURN_IF_ERROR(
      ring->ForEach([&](const pb::Event& event, uint64_t) { written.summary.Add(event); }));
  return written;
}

absl::StatusOr<Written> FlightSink::Save(const std::string& path) {
  Flush();
  ring_.Sync();
  ASSIGN_OR_RETURN(const auto ring, TraceReader::Open(PathOfRing()));
  if (ring->source().first_sequence() != segments_.front().start.chunks)
    return absl::UnknownError("the disk has refused a write");
  ASSIGN_OR_RETURN(const auto writer, TraceWriter::Create(path, header_));
  writer->SpareRoom();
  for (const pb::File& file : files_) RETURN_IF_ERROR(writer->Add(file));
  Written written;
  absl::Status status;
  const auto write = [&](const pb::Event& event) {
    const absl::Status added = status.ok() ? writer->Add(event) : status;
    if (added.ok()) written.summary.Add(event);
    // The ring has a gap in place of a set-up call that the format cannot hold.
    if (!absl::IsInvalidArgument(added)) status = added;
  };
  std::optional<SetupKeeper> setup = segments_.front().setup;
  FrameCopier copier;
  for (uint64_t number = 0; status.ok(); ++number) {
    pb::Event event;
    ASSIGN_OR_RETURN(const bool more, ring->Next(&event));
    if (more && number < segments_.front().recap_events) continue;
    if (more && setup && EndOf(event) < last_call_ - window_) {
      setup->Add(event);
      continue;
    }
    if (setup) std::exchange(setup, std::nullopt)->ForEach(write);
    if (!more) break;
    for (pb::Frame& frame : *event.mutable_frames()) {
      if (frame.blob() == 0) continue;
      ASSIGN_OR_RETURN(const uint64_t blob, copier.Copy(*ring, frame.blob(), *writer));
      frame.set_blob(blob);
    }
    write(event);
  }
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(writer->Finish());
  written.size = writer->size();
  return written;
}

}  // namespace v4l2tape
