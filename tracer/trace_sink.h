// The sink that writes a recording to one trace file. As the disk fills, it drops frames and then
// calls, and marks both in the trace. It resumes when there is space again.

#ifndef V4L2_TAPE_TRACER_TRACE_SINK_H_
#define V4L2_TAPE_TRACER_TRACE_SINK_H_

#include <functional>

#include "schema/file/trace_writer.h"
#include "tracer/sink.h"

namespace v4l2tape {

class TraceSink : public Sink {
 public:
  static absl::StatusOr<std::unique_ptr<TraceSink>> Create(const std::string& path,
                                                           const pb::Header& header);

  void AddFile(const pb::File& file) override;
  void Add(pb::Event event, const std::vector<std::string>& frames) override;
  void AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration) override;
  void Flush() override;
  absl::StatusOr<Written> Finish(const pb::Event* last) override;

  // Calls `store` to write a frame's bytes, and sets the frame's blob id. If they cannot be
  // written, sets the frame's omission instead.
  void StoreFrame(pb::Frame* frame,
                  const std::function<absl::StatusOr<uint64_t>(TraceWriter&)>& store);

 private:
  explicit TraceSink(std::unique_ptr<TraceWriter> writer) : writer_(std::move(writer)) {}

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
