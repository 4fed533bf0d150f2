// For `replay --tolerant`: the live program's way through one recorded stream.
//
// It gives the recorded items in order. After the last, it gives the undamaged frames again and
// again, with sequence numbers and timestamps that go on rising. A stream that ended in a lasting
// error, as after an unplug, repeats that error instead.

#ifndef V4L2_TAPE_REPLAY_PLAYER_STREAM_CURSOR_H_
#define V4L2_TAPE_REPLAY_PLAYER_STREAM_CURSOR_H_

#include <memory>
#include <optional>
#include <vector>

#include "replay/player/elastic_calls.h"

namespace v4l2tape {

class StreamCursor {
 public:
  using Item = ElasticStream::Item;

  // `start` is the live time at which the stream has started.
  StreamCursor(std::shared_ptr<ElasticStream> stream, Nanos start);

  struct Next {
    const Item* item;
    size_t position;  // In the items, or their number past the recorded end.
    Nanos due;        // The live time at which it comes at the recorded pace.
  };

  // Nullopt if the stream has nothing to give. Only a wait can get a kFailedWait.
  std::optional<Next> Peek(bool for_wait) const;

  // The step for what Peek gave. The time of its event is that of the recording, carried on.
  Step StepOf(const Next& next) const;

  void Take(const Next& next);

  ElasticStream& stream() const { return *stream_; }

 private:
  bool IsRepeat(const Next& next) const { return next.position == stream_->items.size(); }

  std::shared_ptr<ElasticStream> stream_;
  Nanos start_;
  size_t position_ = 0;
  std::vector<const Item*> to_repeat_;
  uint64_t repeats_ = 0;
  Nanos interval_;
  api::Buffer last_buffer_;  // Of the last recorded frame.
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_STREAM_CURSOR_H_
