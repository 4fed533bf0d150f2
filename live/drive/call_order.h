// Puts the calls of several threads in an order in which one thread can make them.
//
// A trace lists calls as they returned. A call that waits, such as a poll or a blocking
// VIDIOC_DQEVENT, often returns before the call of another thread that woke it. One thread that
// kept that order would wait for a call that it has yet to make. So a call that may wake a waiting
// one, and that had begun when the waiting one returned, is moved in front of it. The calls of each
// thread keep their order.

#ifndef V4L2_TAPE_LIVE_DRIVE_CALL_ORDER_H_
#define V4L2_TAPE_LIVE_DRIVE_CALL_ORDER_H_

#include <deque>
#include <functional>

#include "schema/trace.pb.h"

namespace v4l2tape {

class CallOrder {
 public:
  explicit CallOrder(std::function<void(const pb::Event&)> visit) : visit_(std::move(visit)) {}

  // Takes the calls in the order of the trace. `visit` gets each one some calls later.
  void Add(pb::Event call);

  // Gives `visit` the calls that remain.
  void Finish();

 private:
  void ReleaseFirst();

  std::function<void(const pb::Event&)> visit_;
  std::deque<pb::Event> pending_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_DRIVE_CALL_ORDER_H_
