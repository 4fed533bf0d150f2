// The second pass of `trim`: decides which events stay.
//
// The aim is the trace that the program would have made if it had stopped after N frames. A stream
// with more has a cut, which starts once frame N has come and been queued again, and ends with the
// stream's last transfer. So what the program does around each frame stays N times, and what it
// does after its last frame stays once.
//
// Within a cut, transfers, waits, retries, per-frame events and polling go. All else stays.
//
// Programs differ in how many buffers they leave with the driver: some queue their last frame
// again, some keep it, and some stop queueing early. To end in the same way, a stream loses as many
// VIDIOC_QBUF calls as frames. Once a call on a buffer has gone, so do all later calls on that
// buffer until the stream ends, because they would contradict its state.

#ifndef V4L2_TAPE_SCHEMA_TRIM_STREAM_CUTTER_H_
#define V4L2_TAPE_SCHEMA_TRIM_STREAM_CUTTER_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "schema/trace.pb.h"
#include "schema/trim/stream_survey.h"

namespace v4l2tape {

class StreamCutter {
 public:
  // The survey must be complete, and outlive the cutter.
  StreamCutter(const StreamSurvey& survey, uint64_t wanted_frames);

  // Takes the events that the survey took. A wait that stays may lose part of its answer.
  bool Keeps(pb::Event& event, uint64_t number);

  // Whether the last event was in a cut of every stream that ran at the time.
  bool AllStreamsCut() const { return all_.IsCut(); }

 private:
  enum class Phase { kWanted, kCut, kFinished };
  struct Progress {
    const SurveyedStream* stream = nullptr;
    Phase phase = Phase::kWanted;
    uint64_t queueings_left = 0;
    std::set<uint32_t> dropped_buffers;
  };
  // Counts of the streams in each phase.
  struct Phases {
    bool IsCut() const { return cut != 0 && wanted == 0; }
    int64_t wanted = 0;
    int64_t cut = 0;
  };

  void StartStreams(uint64_t number);
  void Enter(Progress& progress, Phase phase);
  bool IsCut(const std::string& device) const;
  bool KeepsQueueCall(const pb::Event& event, uint64_t number, Progress& progress);
  bool KeepsWait(pb::Event& event) const;
  bool KeepsEventDequeue(const pb::Event& event);
  bool KeepsOther(const pb::Event& event);

  const StreamSurvey& survey_;
  const uint64_t wanted_frames_;
  size_t next_stream_ = 0;
  std::map<QueueId, Progress> running_;
  Progress* finishing_ = nullptr;  // The stream whose last transfer was the previous event.
  Phases all_;
  std::map<std::string, Phases> by_node_;  // Has every node that ever streams.
  std::set<uint32_t> opened_in_cut_;
  std::set<uint32_t>
      announced_events_;  // Handles whose last kept event said that more are pending.
  std::set<std::pair<uint32_t, uint64_t>> dropped_mappings_;  // The pid and address of each.
  std::set<std::pair<uint32_t, int64_t>> dropped_dups_;       // The pid and new descriptor of each.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRIM_STREAM_CUTTER_H_
