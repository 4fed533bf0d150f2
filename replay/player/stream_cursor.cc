#include "replay/player/stream_cursor.h"

#include <poll.h>

#include <algorithm>

#include "replay/player/timestamps.h"
#include "schema/abi/events.h"

namespace v4l2tape {
namespace {

constexpr Nanos kUsualFrameInterval = kSecond / 30;

bool IsLasting(const ElasticStream::Item& item) {
  const pb::Event event = item.step.Unpack().event;
  const auto& entries = event.wait().entries();
  return event.error() == ENODEV || event.error() == EPIPE || event.error() == EIO ||
         std::any_of(entries.begin(), entries.end(),
                     [](const pb::Wait::Entry& entry) { return (entry.ready() & POLLHUP) != 0; });
}

}  // namespace

StreamCursor::StreamCursor(std::shared_ptr<ElasticStream> stream, Nanos start)
    : stream_(std::move(stream)), start_(start), interval_(kUsualFrameInterval) {
  const std::vector<Item>& items = stream_->items;
  const Item* last_frame = nullptr;
  for (const Item& item : items) {
    if (item.kind == Item::kFrame) to_repeat_.push_back(&item);
    if (item.kind < Item::kFailure) last_frame = &item;
  }
  if (last_frame != nullptr)
    last_buffer_ = last_frame->step.Unpack().event.ioctl().after().buffer();
  if (to_repeat_.size() > 1) {
    const api::Buffer first = to_repeat_.front()->step.Unpack().event.ioctl().after().buffer();
    const Nanos by_timestamps = TimestampOf(last_buffer_) - TimestampOf(first);
    const Nanos span = by_timestamps > 0 ? by_timestamps : last_frame->time - to_repeat_[0]->time;
    const int64_t count = std::max<int64_t>(int64_t{last_buffer_.sequence()} - first.sequence(),
                                            static_cast<int64_t>(stream_->frames) - 1);
    interval_ = std::clamp<Nanos>(span / count, kMicrosecond, 3600 * kSecond);
  }
  if (!items.empty() && IsLasting(items.back())) to_repeat_ = {&items.back()};
}

std::optional<StreamCursor::Next> StreamCursor::Peek(bool for_wait) const {
  const std::vector<Item>& items = stream_->items;
  for (size_t position = position_; position < items.size(); ++position) {
    if (for_wait || items[position].kind != Item::kFailedWait)
      return Next{&items[position], position, start_ + items[position].time};
  }
  if (to_repeat_.empty()) return std::nullopt;
  const Item* item = to_repeat_[repeats_ % to_repeat_.size()];
  const Nanos later = item->kind == Item::kFrame ? static_cast<Nanos>(repeats_ + 1) * interval_ : 0;
  return Next{item, items.size(), start_ + items.back().time + later};
}

Step StreamCursor::StepOf(const Next& next) const {
  Step step = next.item->step.Unpack();
  if (!IsRepeat(next) || next.item->kind != Item::kFrame || !step.event.has_ioctl()) return step;
  api::Buffer& buffer = *step.event.mutable_ioctl()->mutable_after()->mutable_buffer();
  buffer.set_sequence(last_buffer_.sequence() + repeats_ + 1);
  SetTimestamp(TimestampOf(last_buffer_) + static_cast<Nanos>(repeats_ + 1) * interval_, &buffer);
  return step;
}

void StreamCursor::Take(const Next& next) {
  position_ = std::min(next.position + 1, stream_->items.size());
  if (next.item->kind >= Item::kFailure) return;
  ++stream_->frames_taken;
  if (IsRepeat(next)) ++repeats_;
}

}  // namespace v4l2tape
