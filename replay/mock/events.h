// V4L2 events on a mock node: the subscriptions and the pending events of each open file.

#ifndef V4L2_TAPE_REPLAY_MOCK_EVENTS_H_
#define V4L2_TAPE_REPLAY_MOCK_EVENTS_H_

#include <deque>
#include <map>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Events {
 public:
  explicit Events(const NodeContext& context) : context_(context) {}

  // Returns 0 or an errno. `current` is an event with the present state of the control subscribed
  // to, or null if there is no such control.
  int Subscribe(uint32_t handle, const api::EventSubscription& asked, const api::Event* current);
  void Unsubscribe(uint32_t handle, const api::EventSubscription& asked);
  int Dequeue(const IoctlCall& ask);

  // Queues the event for each file that is subscribed to it. `cause` is the handle whose call
  // caused the event, or 0. That file gets it only with V4L2_EVENT_SUB_FL_ALLOW_FEEDBACK.
  void Send(const api::Event& event, uint32_t cause);

  // A file that waits for the start of a frame makes the camera capture one, if it can.
  bool IsPending(uint32_t handle);
  void Close(uint32_t handle) { files_.erase(handle); }

 private:
  struct File {
    // Maps an event type and id to the flags of the subscription.
    std::map<std::pair<api::EventType, uint32_t>, uint32_t> subscriptions;
    std::deque<api::Event> pending;
    uint32_t sequence = 0;
  };

  void Post(File& file, api::Event event) const;

  const NodeContext& context_;
  std::map<uint32_t, File> files_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_EVENTS_H_
