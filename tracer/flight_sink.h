// The sink for `record --last`. It keeps the last few seconds of a recording (the window), and the
// earlier calls that set the device up.
//
// The window ends at the last call rather than at the program's exit, because a hang or a core dump
// can last longer than the window. It is stored as a few segments, each a trace in a scratch file
// beside the target. Old segments are deleted, so neither memory nor disk use grows with time.

#ifndef V4L2_TAPE_TRACER_FLIGHT_SINK_H_
#define V4L2_TAPE_TRACER_FLIGHT_SINK_H_

#include <deque>

#include "tracer/scratch_file.h"
#include "tracer/setup_keeper.h"
#include "tracer/trace_sink.h"

namespace v4l2tape {

class FlightSink : public Sink {
 public:
  // Finish writes to `path`.
  static absl::StatusOr<std::unique_ptr<FlightSink>> Create(const std::string& path,
                                                            const pb::Header& header, Nanos window);

  void AddFile(const pb::File& file) override { files_.push_back(file); }
  void Add(pb::Event event, const std::vector<std::string>& frames) override;
  void AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration) override;
  void Flush() override {}
  absl::StatusOr<Written> Finish(const pb::Event* last) override { return Save(path_, last); }

  // Writes the setup calls and the window to `path`, and then `last` unless it is null. Recording
  // can continue afterwards.
  absl::StatusOr<Written> Save(const std::string& path, const pb::Event* last);

 private:
  struct Segment {
    const std::string& path() const { return file->path(); }

    std::unique_ptr<ScratchFile> file;
    Nanos first = 0;
    Nanos last = 0;
    // Calls lost just before this segment, because the disk was too full to create it.
    uint64_t calls_lost_before = 0;
  };

  FlightSink(std::string path, pb::Header header, Nanos window)
      : path_(std::move(path)), header_(std::move(header)), window_(window) {}

  absl::Status Begin(Nanos time);
  void End();
  bool MakeRoom(uint64_t calls);

  const std::string path_;
  const pb::Header header_;
  const Nanos window_;
  std::vector<pb::File> files_;
  SetupKeeper setup_;  // The setup calls from before the first segment.
  std::deque<Segment> segments_;
  std::unique_ptr<TraceSink> current_;  // Writes the last segment. Null if that has ended.
  uint64_t lost_calls_ = 0;
  Nanos last_call_ = 0;  // When the latest call returned.
  Nanos next_try_ = 0;
  absl::Status status_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_FLIGHT_SINK_H_
