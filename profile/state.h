// The state of each node and open file at one point of a trace.
//
//   Moment moment = state.Before(event);  // Look at the event and at what came before it...
//   state.Follow(moment);                 // ...and then let it take effect.
//
// Its size follows the devices, not the length of the trace.

#ifndef V4L2_TAPE_PROFILE_STATE_H_
#define V4L2_TAPE_PROFILE_STATE_H_

#include <any>
#include <list>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "pixels/image.h"
#include "profile/buffer_ledger.h"
#include "profile/controls.h"
#include "profile/enumeration.h"
#include "profile/topology.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Counts the calls, on any node, that may have changed a setting. What was seen in one epoch need
// not hold in the next.
using Epoch = uint64_t;

template <typename Value>
struct Seen {
  const Value* In(Epoch now) const { return epoch == now ? &value : nullptr; }

  Value value{};
  Epoch epoch = 0;
};

// A queue as its owner's open file has set it up.
struct QueueState {
  enum Phase { kEmpty, kAllocated, kStreaming };
  Phase phase() const {
    return buffers.streaming() ? kStreaming : buffers.empty() ? kEmpty : kAllocated;
  }

  bool known = false;  // The trace has all calls on it.
  BufferLedger buffers;
  int64_t stopped_at = -1;
  Seen<Image> format;                  // By its node's layout_epoch.
  std::optional<Image> stream_format;  // If it was known at VIDIOC_STREAMON, and still holds.
  uint64_t frames = 0;                 // Since VIDIOC_STREAMON.
};

struct FileState {
  // A reader's own state for this open file. It ends with the file.
  template <typename Notes>
  Notes& NotesOfType() {
    for (std::any& each : notes) {
      if (auto* found = std::any_cast<Notes>(&each)) return *found;
    }
    return notes.emplace_back().emplace<Notes>();
  }

  std::list<std::any> notes;
  int descriptors = 1;
  bool opened = false;  // The trace has its open.
  std::map<api::BufType, QueueState> queues;
};

struct NodeState {
  uint32_t caps() const;  // Of this node; 0 if unknown.
  bool Can(uint32_t any) const { return (caps() & any) != 0; }
  bool is_m2m() const;

  // Null unless it is from this epoch.
  const Listing* List(const ListKey& key, Epoch now) const;
  const Listing* CompleteList(const ListKey& key, Epoch now) const;

  std::string path;
  std::optional<std::pair<uint32_t, uint32_t>> number;
  std::optional<api::Capability> capability;
  Epoch layout_epoch = 1;  // Counts only the calls that may change the size of this node's frames.
  std::map<ListKey, Seen<Listing>> lists;
  Controls controls;
  Topology topology;
};

// An event, and the state that it meets.
struct Moment {
  const pb::Event& event;
  const api::Argument& before;
  const api::Argument& after;
  api::Ioctl ioctl;
  bool ok;
  Epoch epoch;
  NodeState& node;
  FileState& file;
  QueueState* queue;  // For an ioctl on buffers or on a format, with a valid type.
  api::BufType type;
};

class TraceState {
 public:
  explicit TraceState(const std::vector<pb::File>& files);

  Moment Before(const pb::Event& event);
  void Follow(const Moment& moment);

  // Forgets all that the missing calls may have changed.
  void Skip(const pb::Gap& gap);

  const std::map<std::string, NodeState>& nodes() const { return nodes_; }

  // The graph that has the node, and its entity there. Null if no call has shown that.
  std::pair<const Topology*, uint32_t> EntityOf(const NodeState& node) const;

 private:
  static void FollowQueue(const Moment& moment, QueueState& queue);

  std::map<std::string, NodeState> nodes_;
  std::map<uint32_t, FileState> files_;
  Epoch epoch_ = 1;
};

// Keeps a table by handle or by request from growing with the trace.
template <typename Map>
void Bound(Map& map, size_t most = 4096) {
  if (map.size() > most) map.erase(map.begin());
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_STATE_H_
