// The sink that writes a recording to one trace file. As the disk fills, it drops frames and then
// calls, and marks both in the trace. It resumes when there is space again.

#ifndef V4L2_TAPE_TRACER_TRACE_SINK_H_
#define V4L2_TAPE_TRACER_TRACE_SINK_H_

#include "schema/file/trace_writer.h"
#include "tracer/sink.h"

namespace v4l2tape {

class TraceSink : public Sink {
 public:
  explicit TraceSink(std::unique_ptr<TraceWriter> writer);

  void AddFile(const pb::File& file) override;
  void Add(pb::Event event, const std::vector<std::string>& frames) override;
  void AddRepeats(const std::shared_ptr<Repeat>& repeat, std::string_view encoded,
                  std::span<const CallTime> times) override;
  void Flush() override;
  absl::StatusOr<Written> Finish(const pb::Event* last) override;

  // As TraceWriter::AddRecap. Returns whether it was written.
  bool AddRecap(pb::Trace* records) { return status_.ok() && writer_->AddRecap(records).ok(); }

  uint64_t files_refused() const { return files_refused_; }

 private:
  // Writes a frame's bytes and sets its blob id, or else sets its omission.
  void StoreFrame(pb::Frame* frame, const std::string& bytes);
  void AddRefusal(Nanos time);
  void MarkLoss(Nanos time);
  void Account(const absl::Status& outcome);
  void TallyRepeats();

  std::unique_ptr<TraceWriter> writer_;
  absl::Status status_;
  Summary summary_;
  Summary on_disk_;
  std::vector<std::shared_ptr<Repeat>> untallied_;
  uint64_t files_refused_ = 0;
  uint64_t unwritten_calls_ = 0;
  uint64_t lost_calls_ = 0;  // Lost calls that no gap event has reported yet.
  Nanos lost_at_ = 0;
  Nanos no_frames_until_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_TRACE_SINK_H_
