// Holds violations that are real only if no other thread changed the node during the call.
//
// A trace has calls in the order in which they returned. So a change that another thread made in
// time for a call can come after that call in the trace.

#ifndef V4L2_TAPE_DIFFER_SUSPECTS_H_
#define V4L2_TAPE_DIFFER_SUSPECTS_H_

#include <deque>
#include <map>
#include <string>

#include "differ/rule.h"

namespace v4l2tape {

class Suspects {
 public:
  struct Suspect {
    const Rule* rule;
    std::string node;
    pb::Event event;
    uint64_t number;
    std::string message;
    const Deviation* known;
  };

  explicit Suspects(Findings& findings) : findings_(findings) {}

  void Add(Suspect suspect);

  // Takes each call on a node, also an unfinished one, and drops the suspects that it may explain.
  void Follow(const pb::Event& event);

  // Makes findings of all suspects.
  void Confirm();
  void Forget();

 private:
  struct Changes {
    uint32_t thread = 0;     // The thread of the latest change.
    int64_t end = -1;        // When that change returned.
    int64_t other_end = -1;  // When the latest change by any other thread returned.
  };

  void ConfirmOldest();

  Findings& findings_;
  std::deque<Suspect> suspects_;
  std::map<std::string, Changes> changes_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_SUSPECTS_H_
