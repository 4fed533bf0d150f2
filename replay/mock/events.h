// The event subscriptions and queues of a node's open files.

#ifndef V4L2_TAPE_REPLAY_MOCK_EVENTS_H_
#define V4L2_TAPE_REPLAY_MOCK_EVENTS_H_

#include <deque>
#include <map>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class Events {
 public:
  explicit Events(const NodeContext& context) : context_(context) {}

  // `current` is the state of the control that is subscribed to, or null if there is none.
  int Subscribe(uint32_t handle, const api::EventSubscription& asked, const api::Event* current);
  void Unsubscribe(uint32_t handle, const api::EventSubscription& asked);
  int Dequeue(const IoctlCall& ask);

  // `cause` is the open file whose call brought it about, or 0.
  void Send(const api::Event& event, uint32_t cause);

  bool IsPending(uint32_t handle) const;
  void Close(uint32_t handle) { files_.erase(handle); }

 private:
  struct File {
    std::map<std::pair<api::EventType, uint32_t>, uint32_t> subscriptions;  // To their flags.
    std::deque<api::Event> pending;
    uint32_t sequence = 0;
  };

  void Post(File& file, api::Event event) const;

  const NodeContext& context_;
  std::map<uint32_t, File> files_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_EVENTS_H_
