// The sink for `record --last`. It keeps the last few seconds of a recording (the window), and the
// earlier calls that set the device up, in a ring file (schema/file/ring_file.h).
//
// The window ends at the last call rather than at the program's exit, because a hang or a core dump
// can last longer than the window. It is stored as a few segments. Each begins with a recap of the
// files and the set-up calls, so the ring can start at any of them, and older ones are given up.

#ifndef V4L2_TAPE_TRACER_FLIGHT_SINK_H_
#define V4L2_TAPE_TRACER_FLIGHT_SINK_H_

#include <atomic>
#include <deque>

#include "schema/file/ring_file.h"
#include "tracer/setup_keeper.h"
#include "tracer/trace_sink.h"

namespace v4l2tape {

class FlightSink : public Sink {
 public:
  FlightSink(std::unique_ptr<RingFile> ring, pb::Header header, Nanos window);

  void AddFile(const pb::File& file) override;
  void Add(pb::Event event, const std::vector<std::string>& frames) override;
  void AddRepeats(const std::shared_ptr<Repeat>& repeat, std::string_view encoded,
                  std::span<const CallTime> times) override;
  void Flush() override;

  // Ends the ring. The summary is of all that was ever in it.
  absl::StatusOr<Written> Finish(const pb::Event* last) override;

  // Writes the set-up calls and the window to `path`, as an ordinary trace. Recording can continue
  // afterwards.
  absl::StatusOr<Written> Save(const std::string& path);

  // Describes what the ring holds.
  absl::StatusOr<Written> Summarize();

  // Whether a call on a node has been written. It may be called on any thread.
  bool has_calls() const { return has_written_calls_; }

  // Whether a part of the window was given up for lack of room.
  bool was_cut_short() const { return was_cut_short_; }

 private:
  struct Segment {
    RingPosition start;
    uint64_t recap_end = 0;
    uint64_t recap_events = 0;
    SetupKeeper setup;  // From before the segment.
    Nanos first = 0;
    Nanos last = 0;
  };

  void Note(const pb::Event& event);
  void BeginSegment();
  bool GiveUpOldest();
  std::string PathOfRing() const;

  RingFile& ring_;  // Owned by `out_`.
  TraceSink out_;
  const pb::Header header_;
  const Nanos window_;
  std::vector<pb::File> files_;
  SetupKeeper setup_;
  std::deque<Segment> segments_{1};
  pb::Event repeated_;
  Nanos last_call_ = 0;  // When the latest call returned.
  Nanos next_try_ = 0;
  bool has_failed_ = false;  // The last try to begin a segment.
  bool has_calls_ = false;
  std::atomic<bool> has_written_calls_ = false;
  bool was_cut_short_ = false;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_FLIGHT_SINK_H_
