// A bounded queue that feeds a Sink on a worker thread, so that neither compression nor the disk
// delays reading the ring. When the queue is full it drops frames first, and drops calls only while
// the disk is stalled. Each loss is marked in the trace.
//
// Call all methods from one thread. Do not use the sink directly until Stop returns.

#ifndef V4L2_TAPE_TRACER_SPOOL_H_
#define V4L2_TAPE_TRACER_SPOOL_H_

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "tracer/memory_budget.h"
#include "tracer/sink.h"

namespace v4l2tape {

// What Add waits for when the queue is full, instead of dropping frames. Waiting can slow the
// recorded program down.
enum class Patience {
  kNone,
  // Wait for compression, but not for a stalled disk. This suits a simulated device, which produces
  // frames as fast as they are consumed.
  kProcessor,
  kDisk,  // Wait for both compression and the disk.
};

class Spool {
 public:
  // `waiting` is called about once a millisecond while Add waits for room, or Stop for the sink.
  Spool(Sink& sink, Patience patience, MemoryBudget budget, std::function<void()> waiting);
  ~Spool() { Stop(); }

  void Add(pb::Event event, std::vector<std::string> frames);
  // `changed` is empty, or is the encoding to use in place of the repeat's own.
  void AddRepeat(const std::shared_ptr<Repeat>& repeat, std::string_view changed, Nanos time,
                 Nanos duration);

  // Runs `job` on the worker thread, in order with the events. Jobs are never dropped.
  void AddJob(std::function<void()> job);

  // Passes the items added so far to the worker thread.
  void Submit();

  // Submits them, and waits at most `longest` for the sink to write them.
  void AwaitFlush(Nanos longest);

  // Waits until the sink has received every item, and ends the worker thread. That runs `last`
  // first.
  void Stop(std::function<void()> last = [] {});

 private:
  struct Item {
    std::shared_ptr<Repeat> repeat;
    size_t count = 0;  // How many calls in a row it stands for.
    size_t changed_size = 0;
    std::unique_ptr<std::function<void()>> job;
  };
  struct Batch {
    std::vector<Item> items;
    std::vector<CallTime> times;  // Those of each repeated call, in order.
    std::string changed;          // The changed encodings of the items, in order.
    size_t call_bytes = 0;
  };

  // Waits, as far as `patience` allows, until `queued` is at most `most`. Returns NOT_OMITTED if it
  // is, or else the reason to record for the loss.
  pb::Omission AwaitRoom(const std::atomic<size_t>& queued, size_t most, Patience patience);
  bool AdmitCall(Nanos time, size_t bytes);
  pb::Omission AdmitFrames(size_t bytes);
  void MarkLostCalls();
  void Work();

  Sink& sink_;
  const Patience patience_;
  const MemoryBudget budget_;
  const std::function<void()> waiting_;
  Batch batch_;
  uint64_t lost_calls_ = 0;
  Nanos lost_at_ = 0;
  // Rises each time the worker thread is found asleep, and falls when it is runnable. At
  // kBlockedSamples, the disk counts as stalled.
  int blockage_ = 0;

  std::atomic<size_t> frame_bytes_ = 0;
  std::atomic<size_t> call_bytes_ = 0;
  std::atomic<pid_t> worker_id_ = 0;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Batch> batches_;
  Batch spare_;                     // Empty, but with its memory, which saves page faults.
  std::function<void()> last_job_;  // Set once Stop is called.
  bool stopped_ = false;
  std::thread worker_{[this] { Work(); }};
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_SPOOL_H_
