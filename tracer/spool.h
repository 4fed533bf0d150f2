// Feeds a sink from a thread of its own, through a queue of bounded size, so that neither
// compression nor the disk holds up the reading of the ring. When the queue is full it sheds frames
// first, and calls only while the disk stalls. Each loss is marked.
//
// All functions are for one thread. The sink belongs to the spool until Stop returns.

#ifndef V4L2_TAPE_TRACER_SPOOL_H_
#define V4L2_TAPE_TRACER_SPOOL_H_

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "tracer/sink.h"

namespace v4l2tape {

// What the recorded program may be made to wait for, so that no frame is shed.
enum class Patience {
  kNone,
  kProcessor,  // For a simulated device, which makes frames as fast as they are taken.
  kDisk,       // For both.
};

class Spool {
 public:
  // `waiting` is called now and then while Add waits for room.
  Spool(Sink& sink, Patience patience, std::function<void()> waiting);
  ~Spool() { Stop(); }

  void Add(pb::Event event, std::vector<std::string> frames);
  void AddRepeat(const std::shared_ptr<Repeat>& repeat, Nanos time, Nanos duration);

  // Runs `job` on the sink's thread, in its turn. It is never shed.
  void AddJob(std::function<void()> job);

  // Hands over what has been added.
  void Submit();

  // Waits until the sink has it all.
  void Stop();

 private:
  struct Item {
    std::shared_ptr<Repeat> repeat;
    Nanos time = 0;
    Nanos duration = 0;
    std::unique_ptr<std::function<void()>> job;
  };
  struct Batch {
    std::vector<Item> items;
    size_t call_bytes = 0;
  };

  // Returns why there is no room, or NOT_OMITTED.
  pb::Omission AwaitRoom(const std::atomic<size_t>& queued, size_t most, Patience patience);
  bool AdmitCall(Nanos time, size_t bytes);
  pb::Omission AdmitFrames(size_t bytes);
  void MarkLostCalls();
  void Work();

  Sink& sink_;
  const Patience patience_;
  const std::function<void()> waiting_;
  Batch batch_;
  uint64_t lost_calls_ = 0;
  Nanos lost_at_ = 0;
  int blockage_ = 0;  // Rises while the sink's thread is seen to sleep, and falls while it runs.

  std::atomic<size_t> frame_bytes_ = 0;
  std::atomic<size_t> call_bytes_ = 0;
  std::atomic<pid_t> worker_id_ = 0;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Batch> batches_;
  bool stopping_ = false;
  std::thread worker_{[this] { Work(); }};
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SPOOL_H_
