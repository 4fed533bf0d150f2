// Lists the inputs that differ from a working stream in one thing that the driver advertises: a
// format, an input, a standard, a size, the value of a control, and so on. Random mutation takes
// long to hit such a value and also keep the stream working.

#ifndef V4L2_TAPE_FUZZ_NEIGHBOURS_H_
#define V4L2_TAPE_FUZZ_NEIGHBOURS_H_

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "fuzz/random.h"
#include "fuzz/vocabulary.h"

namespace v4l2tape::fuzz {

class Neighbours {
 public:
  // `seeds` are fuzz inputs that got frames. Each node that has a queue also gets a plain stream.
  // `random` orders the changes that are not urgent, so that several guests, or several short runs,
  // do not all try the same ones.
  Neighbours(const Vocabularies& nodes, const std::vector<pb::Trace>& seeds, Random& random);

  // The streams take turns, so that one node with many values does not hold up the others.
  std::optional<pb::Trace> Next();

  // Whether formats, inputs, outputs or standards are left. They come first, as they select the
  // most code.
  bool HasUrgent() const { return !urgent_.empty(); }

 private:
  // The changes that are left to make to one stream.
  struct Series {
    pb::Trace stream;
    std::deque<std::function<void(pb::Trace*)>> changes;
  };

  std::deque<Series> urgent_;
  std::deque<Series> others_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_NEIGHBOURS_H_
