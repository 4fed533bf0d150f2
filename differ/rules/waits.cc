// Rules for what poll, select and epoll say about a node.

#include <poll.h>

#include "differ/family.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace waits_rules {

constexpr char kPage[] = "v4l/func-poll";

const Rule kNoBuffer("poll.ready-without-buffer", kDriverError, kPage,
                     "The node is ready although there is no buffer to dequeue");
const Rule kNoEvent("poll.ready-without-event", kDriverError, kPage,
                    "The node reports POLLPRI although there is no event to dequeue");
const Rule kNoError("poll.stopped-without-error", kDriverWarning, kPage,
                    "A wait for a frame did not give POLLERR although the queue is not streaming");

constexpr uint32_t kIn = POLLIN | POLLRDNORM;

// Programs must cope with a single wake-up for nothing, so only a series of them is a fault.
constexpr uint32_t kFalseWakeUps = 3;

struct Waits {
  uint32_t ready = 0;  // What the latest wait reported, unless the program has acted on it since.
  bool by_select = false;
  // By the poll events concerned: how many dequeues in a row found nothing after a wait.
  std::map<uint32_t, uint32_t> false_wake_ups;
  bool saw_last = false;  // After the buffer flagged LAST, a queue is always ready.
};

class Waiting : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (!m.event.has_ioctl() || IsQuery(m.event) || m.ioctl == api::VIDIOC_QBUF) return;
    Waits& waits = m.file.NotesOfType<Waits>();
    const uint32_t events = ReadyEvents(m.event);
    const bool was_ready = (waits.ready & events) != 0;
    // Any other change, such as stopping the stream, may take away what was ready.
    waits.ready &= events != 0 ? ~events : 0;
    waits.saw_last |= (m.after.buffer().flags() & api::V4L2_BUF_FLAG_LAST) != 0;
    if (events == 0) return;
    uint32_t& count = waits.false_wake_ups[events];
    if (m.ok) count = 0;
    if (!was_ready || !FoundNothingReady(m.event)) return;
    if (events != POLLPRI && !MeantABuffer(m, waits)) return;
    if (++count < kFalseWakeUps) return;
    Flag(events == POLLPRI ? kNoEvent : kNoBuffer, count, " waits in a row gave ",
         events == POLLPRI ? "POLLPRI"
         : events == kIn   ? "POLLIN"
                           : "POLLOUT",
         ", and each time this call then gave ", ErrnoName(m.event.error()), ".");
  }

  void CheckWait(const Moment& m, const pb::Wait::Entry& entry) override {
    Waits& waits = m.file.NotesOfType<Waits>();
    const pb::Wait::Function function = m.event.wait().function();
    const bool failed = (entry.ready() & (POLLERR | POLLHUP | POLLNVAL)) != 0;
    waits.ready = failed ? 0 : entry.ready();
    waits.by_select = function == pb::Wait::SELECT;
    if (failed || (entry.events() & kIn) == 0 || !m.node.capability || m.node.is_m2m()) return;
    const BufferLedger* buffers = OnlyCaptureQueue(m.file);
    if (buffers == nullptr) return;
    if ((entry.ready() & kIn) == 0) {
      // epoll may have been told to report each change only once.
      if (!buffers->streaming() && function != pb::Wait::EPOLL)
        FlagUnlessRaced(kNoError,
                        "Expected POLLERR before VIDIOC_STREAMON; the node was not ready.");
    } else if (!waits.by_select && !waits.saw_last &&
               (!buffers->streaming() || buffers->queued().empty())) {
      FlagUnlessRaced(
          kNoBuffer, "The wait gave ", PollEventsText(entry.ready()), ", but ",
          buffers->streaming() ? "no buffer is queued." : "the queue is not streaming.");
    }
  }

 private:
  // The file's capture buffers, if it has no others and the trace has all calls on them.
  static const BufferLedger* OnlyCaptureQueue(const FileState& file) {
    const BufferLedger* found = nullptr;
    for (const auto& [type, queue] : file.queues) {
      if (queue.buffers.empty()) continue;
      if (found != nullptr || !queue.known || IsOutput(type)) return nullptr;
      found = &queue.buffers;
    }
    return found;
  }

  // Whether the wait before this dequeue can only have meant that a buffer is done.
  static bool MeantABuffer(const Moment& m, const Waits& waits) {
    if (m.queue == nullptr || !m.queue->known) return false;
    const BufferLedger& buffers = m.queue->buffers;
    // select shows POLLERR as readiness, and an empty queue may give POLLERR.
    if (waits.by_select && buffers.queued().empty()) return false;
    // An output may also be ready because the program has a buffer that it can fill.
    return !IsOutput(m.type) || buffers.queued().size() == buffers.size();
  }
};

}  // namespace waits_rules

std::unique_ptr<Family> WaitRules(CheckContext& context) {
  return std::make_unique<waits_rules::Waiting>(context);
}

}  // namespace v4l2tape
