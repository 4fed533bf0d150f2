// The first pass of `trim`: finds the streams of a trace, and the calls that are made again and
// again while they run.

#ifndef V4L2_TAPE_SCHEMA_TRIM_STREAM_SURVEY_H_
#define V4L2_TAPE_SCHEMA_TRIM_STREAM_SURVEY_H_

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "schema/match/queue_id.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Positions in the trace are event numbers.
struct SurveyedStream {
  QueueId queue;
  std::string device;
  bool output = false;
  bool uses_requests = false;
  bool stopped = false;  // The program ended it with an ioctl.
  bool has_gap = false;
  uint64_t start = 0;
  uint64_t last_wanted_frame = 0;  // Or `start`, if no frame is wanted.
  uint64_t last_transfer = 0;      // The last call that moved a buffer or bytes.
  uint64_t end = UINT64_MAX;
  uint64_t frames = 0;
  // Buffers that were queued after the start: in all, before the first unwanted frame, and up to
  // the last one that a wanted frame came in.
  uint64_t queued = 0;
  uint64_t queued_before_unwanted = 0;
  uint64_t queued_for_wanted = 0;
};

class StreamSurvey {
 public:
  explicit StreamSurvey(uint64_t wanted_frames) : wanted_frames_(wanted_frames) {}

  void Add(const pb::Event& event, uint64_t number);

  // In the order of their starts.
  const std::vector<SurveyedStream>& streams() const { return streams_; }

  // Whether the stream's open file both takes and gives buffers.
  bool IsMemoryToMemory(const SurveyedStream& stream) const {
    return !stream.output && output_handles_.contains(stream.queue.first);
  }

  // Whether the call is a query, mmap or dup that its open file repeats with frames in between.
  bool IsPolling(const pb::Event& event) const;

 private:
  struct Running {
    size_t stream = 0;
    std::map<uint32_t, uint64_t> queued_as;  // By buffer index: `queued` when it was last queued.
    uint64_t partial_bytes = 0;              // What has been read of the current frame.
  };
  struct Asked {
    uint64_t first_frame = 0;
    bool again = false;
  };

  void AddQueueCall(const pb::Event& event, QueueId queue, uint64_t number);
  void AddTransfer(const pb::Event& event, Running& running, uint64_t number);
  bool EndsFrame(const pb::Event& event, Running& running);

  const uint64_t wanted_frames_;
  std::vector<SurveyedStream> streams_;
  std::map<QueueId, Running> running_;
  std::set<uint32_t> output_handles_;
  std::map<std::string, uint32_t> image_sizes_;  // By node.
  uint64_t frames_ = 0;                          // Of all streams.
  std::unordered_map<uint64_t, Asked> asked_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRIM_STREAM_SURVEY_H_
