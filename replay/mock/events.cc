#include "replay/mock/events.h"

#include <algorithm>

namespace v4l2tape::mock {

int Events::Subscribe(uint32_t handle, const api::EventSubscription& asked,
                      const api::Event* current) {
  const bool control = asked.type() == api::V4L2_EVENT_CTRL;
  if (control ? current == nullptr
              : asked.type() == api::V4L2_EVENT_ALL ||
                    !context_.description.events.contains(asked.type()))
    return EINVAL;
  File& file = files_[handle];
  const bool is_new =
      file.subscriptions.try_emplace({asked.type(), asked.id()}, asked.flags()).second;
  if (is_new && control && (asked.flags() & api::V4L2_EVENT_SUB_FL_SEND_INITIAL) != 0 &&
      current->ctrl().type() != api::V4L2_CTRL_TYPE_CTRL_CLASS) {
    Post(file, *current);
  }
  return 0;
}

void Events::Unsubscribe(uint32_t handle, const api::EventSubscription& asked) {
  const auto ends = [&](api::EventType type, uint32_t id) {
    return asked.type() == api::V4L2_EVENT_ALL || (asked.type() == type && asked.id() == id);
  };
  File& file = files_[handle];
  std::erase_if(file.subscriptions,
                [&](const auto& each) { return ends(each.first.first, each.first.second); });
  std::erase_if(file.pending,
                [&](const api::Event& event) { return ends(event.type(), event.id()); });
}

int Events::Dequeue(const IoctlCall& ask) {
  std::deque<api::Event>& pending = files_[ask.handle].pending;
  if (!IsPending(ask.handle)) return ask.call.nonblocking ? ENOENT : kBlocks;
  api::Event& event = *ask.argument.mutable_event() = pending.front();
  pending.pop_front();
  event.set_pending(pending.size());
  return 0;
}

// Each subscription has at most one pending event. A newer event replaces the older one, and
// inherits its `changes` bits.
void Events::Post(File& file, api::Event event) const {
  const auto older =
      std::find_if(file.pending.begin(), file.pending.end(), [&](const api::Event& each) {
        return each.type() == event.type() && each.id() == event.id();
      });
  if (older != file.pending.end()) {
    if (event.has_ctrl())
      event.mutable_ctrl()->set_changes(event.ctrl().changes() | older->ctrl().changes());
    file.pending.erase(older);
  }
  const Nanos now = context_.monitor.Time();
  event.mutable_timestamp()->set_tv_sec(now / kSecond);
  event.mutable_timestamp()->set_tv_nsec(now % kSecond);
  event.set_sequence(file.sequence++);
  file.pending.push_back(std::move(event));
}

void Events::Send(const api::Event& event, uint32_t cause) {
  for (auto& [handle, file] : files_) {
    const auto subscription = file.subscriptions.find({event.type(), event.id()});
    if (subscription == file.subscriptions.end()) continue;
    if (handle != cause || (subscription->second & api::V4L2_EVENT_SUB_FL_ALLOW_FEEDBACK) != 0)
      Post(file, event);
  }
}

bool Events::IsPending(uint32_t handle) {
  const auto found = files_.find(handle);
  if (found == files_.end()) return false;
  const File& file = found->second;
  if (file.pending.empty() && file.subscriptions.contains({api::V4L2_EVENT_FRAME_SYNC, 0}))
    context_.neighbours.CaptureFor(context_.description.path);
  return !file.pending.empty();
}

}  // namespace v4l2tape::mock
