// Keeps one kind of work within a share of all the time that is spent.

#ifndef V4L2_TAPE_FUZZ_TIME_SHARE_H_
#define V4L2_TAPE_FUZZ_TIME_SHARE_H_

#include "base/clock.h"

namespace v4l2tape::fuzz {

class TimeShare {
 public:
  explicit TimeShare(int percent) : percent_(percent) {}

  // `limited` says whether the time went to the work that has the share.
  void Add(Nanos time, bool limited) {
    total_ += time;
    limited_ += limited ? time : 0;
  }

  // Whether more of that work may start. One piece of it can overrun the share.
  bool HasRoom() const { return limited_ <= total_ / 100 * percent_; }

 private:
  int percent_;
  Nanos total_ = 0;
  Nanos limited_ = 0;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_TIME_SHARE_H_
