// Rules for subscribing to events and dequeueing them.

#include "differ/family.h"

namespace v4l2tape {
namespace events_rules {

constexpr char kPage[] = "v4l/vidioc-dqevent";
constexpr char kSubscribePage[] = "v4l/vidioc-subscribe-event";

const Rule kNotSubscribed("event.not-subscribed", kDriverError, kPage,
                          "The driver sent an event that this file did not subscribe to");
const Rule kSequence("event.sequence-not-rising", kDriverError, kPage,
                     "An event's sequence number did not go up");
const Rule kPending("event.pending-lost", kDriverError, kPage,
                    "The driver announced pending events, and then had none");
const Rule kNoChanges("event.no-changes", kDriverError, kPage,
                      "A control or source event says that nothing changed");
const Rule kVolatile("event.volatile-value", kDriverError, "v4l/vidioc-queryctrl",
                     "A volatile control sent a value event");
const Rule kEventReserved("event.reserved", kDriverError, kPage, "reserved is not zero");
const Rule kAll("event.subscribes-to-all", kProgramError, kSubscribePage,
                "The program subscribed to V4L2_EVENT_ALL, which is only for unsubscribing");

struct Subscriptions {
  // For each event type and id, the time at which it was unsubscribed, or INT64_MAX.
  std::map<std::pair<api::EventType, uint32_t>, int64_t> ends;
  bool all_known = true;
  std::optional<uint32_t> sequence;
  uint32_t pending = 0;
  uint32_t thread = 0;
};

class Events : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.before.has_event_subscription()) return Subscribe(m, m.before.event_subscription());
    if (m.ioctl != api::VIDIOC_DQEVENT) return;
    Subscriptions& state = m.file.NotesOfType<Subscriptions>();
    // Threads that dequeue concurrently take each other's events and return in any order, so
    // compare only consecutive calls of one thread.
    if (std::exchange(state.thread, m.event.tid()) != m.event.tid()) {
      state.pending = 0;
      state.sequence.reset();
    }
    const uint32_t promised = std::exchange(state.pending, m.after.event().pending());
    if (m.event.error() == ENOENT && promised != 0)
      Flag(kPending, "The last event said that ", promised, " more were pending; got ENOENT.");
    if (!m.ok) {
      state.pending = 0;
      return;
    }
    const api::Event& event = m.after.event();
    const std::string name =
        absl::StrCat(ConstantText(event.type()), " with id 0x", absl::Hex(event.id()));
    RequireZero(kEventReserved, event.reserved());
    const auto subscription = state.ends.find({event.type(), event.id()});
    if (m.file.opened && state.all_known &&
        (subscription == state.ends.end() || subscription->second < m.event.time_ns())) {
      Flag(kNotSubscribed, "Expected an event that was subscribed to; got ", name, ".");
    }
    if (state.sequence && static_cast<int32_t>(event.sequence() - *state.sequence) <= 0) {
      Flag(kSequence, "Expected a sequence above ", *state.sequence, "; got ", event.sequence(),
           ".");
    }
    state.sequence = event.sequence();
    const bool control = event.type() == api::V4L2_EVENT_CTRL;
    if ((control && event.ctrl().changes() == 0) ||
        (event.type() == api::V4L2_EVENT_SOURCE_CHANGE && event.src_change().changes() == 0)) {
      Flag(kNoChanges, "Expected what has changed; ", name, " has changes 0.");
    }
    if (control && event.ctrl().changes() == api::V4L2_EVENT_CTRL_CH_VALUE &&
        (event.ctrl().flags() & api::V4L2_CTRL_FLAG_VOLATILE) != 0) {
      Flag(kVolatile, "A volatile control has no value events; got ", name, ".");
    }
  }

 private:
  void Subscribe(const Moment& m, const api::EventSubscription& asked) {
    const bool subscribing = m.ioctl == api::VIDIOC_SUBSCRIBE_EVENT;
    const bool all = asked.type() == api::V4L2_EVENT_ALL;
    if (subscribing && all) Flag(kAll, "Expected one type of event; got V4L2_EVENT_ALL.");
    if (!m.ok) return;
    Subscriptions& state = m.file.NotesOfType<Subscriptions>();
    if (subscribing) {
      state.all_known &= state.ends.size() < 4096;
      if (state.all_known) state.ends[{asked.type(), asked.id()}] = INT64_MAX;
      return;
    }
    state.pending = 0;
    for (auto& [key, end] : state.ends) {
      if (all || key == std::pair(asked.type(), asked.id())) end = std::min(end, EndOf(m.event));
    }
  }
};

}  // namespace events_rules

std::unique_ptr<Family> EventRules(CheckContext& context) {
  return std::make_unique<events_rules::Events>(context);
}

}  // namespace v4l2tape
