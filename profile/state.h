// The state of each node and open file at one point of a trace.
//
//   Moment moment = state.Before(event);  // Look at the event and at what came before it...
//   state.Follow(moment);                 // ...and then let it take effect.
//
// Memory use depends on the devices, not on the length of the trace.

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

// A counter that advances at each gap, and at each call on any node that may have changed a
// setting. A value observed in one epoch may be out of date in the next.
using Epoch = uint64_t;

template <typename Value>
struct Seen {
  const Value* In(Epoch now) const { return epoch == now ? &value : nullptr; }

  Value value{};
  Epoch epoch = 0;
};

// The state of one buffer queue, as set up through one open file.
struct QueueState {
  enum Phase { kEmpty, kAllocated, kStreaming };
  Phase phase() const {
    return buffers.streaming() ? kStreaming : buffers.empty() ? kEmpty : kAllocated;
  }

  bool known = false;  // The trace has every call on this queue, so `buffers` is complete.
  BufferLedger buffers;
  // When the last VIDIOC_STREAMOFF returned, or -1.
  int64_t stopped_at = -1;
  Seen<Image> format;  // Its epoch is the node's `layout_epoch`, not the global one.
  // The format at VIDIOC_STREAMON, if it was known and is still valid.
  std::optional<Image> stream_format;
  uint64_t frames = 0;  // Buffers dequeued since VIDIOC_STREAMON.
};

struct FileState {
  // Returns the caller's own state of type Notes for this open file, and creates it on first use.
  // It is destroyed when the file is closed, and at a gap.
  template <typename Notes>
  Notes& NotesOfType() {
    // Its address stands for the type. An any_cast to a wrong type is slow: it compares names.
    static char key;
    for (auto& [own_key, each] : notes) {
      if (own_key == &key) return *std::any_cast<Notes>(&each);
    }
    return notes.emplace_back(&key, std::any()).second.emplace<Notes>();
  }

  std::list<std::pair<const char*, std::any>> notes;
  int descriptors = 1;
  bool opened = false;  // The trace has the open call, and no gap since.
  std::map<api::BufType, QueueState> queues;
};

struct NodeState {
  uint32_t caps() const;  // This node's V4L2_CAP_* bits, or 0 if they are unknown.
  bool Can(uint32_t any) const { return (caps() & any) != 0; }
  bool is_m2m() const;

  // These return null unless the list was enumerated in epoch `now`.
  const Listing* List(const ListKey& key, Epoch now) const;
  const Listing* CompleteList(const ListKey& key, Epoch now) const;

  std::string path;
  std::optional<std::pair<uint32_t, uint32_t>> number;
  std::optional<api::Capability> capability;
  std::string driver;  // As the node itself or else /sys names it. Empty if unknown.
  // Like the global epoch, but advances only at calls that may change this node's frame layout.
  Epoch layout_epoch = 1;
  std::map<ListKey, Seen<Listing>> lists;
  Controls controls;
  Topology topology;
};

// An event, together with the state just before it takes effect.
struct Moment {
  const pb::Event& event;
  const api::Argument& before;
  const api::Argument& after;
  api::Ioctl ioctl;
  bool ok;
  Epoch epoch;
  NodeState& node;
  FileState& file;
  // Null unless the ioctl is about buffers or a format and has a valid buffer type.
  QueueState* queue;
  api::BufType type;
};

class TraceState {
 public:
  explicit TraceState(const std::vector<pb::File>& files);

  Moment Before(const pb::Event& event);
  // For one node of a wait, which changes nothing. nullopt if no call has used that open file.
  std::optional<Moment> Before(const pb::Event& wait, const pb::Wait::Entry& entry);
  void Follow(const Moment& moment);

  // Forgets all that the missing calls may have changed.
  void Skip(const pb::Gap& gap);

  // As Skip, and also forgets which devices the added nodes were before.
  void Replace(const pb::Hotplug& hotplug);

  const std::map<std::string, NodeState>& nodes() const { return nodes_; }

  // The media graph that contains the node, and the node's entity id in it. The pointer is null if
  // no call has shown that.
  std::pair<const Topology*, uint32_t> EntityOf(const NodeState& node) const;

  // The node's driver, or else that of the media device whose graph has the node. Empty if unknown.
  std::string DriverOf(const NodeState& node) const;

 private:
  static void FollowQueue(const Moment& moment, QueueState& queue);

  std::map<std::string, NodeState> nodes_;
  std::map<uint32_t, FileState> files_;
  Epoch epoch_ = 1;
};

// Erases the entry with the lowest key if the map has more than `most`. It keeps maps that are
// keyed by handle or by request from growing with the length of the trace.
template <typename Map>
void Bound(Map& map, size_t most = 4096) {
  if (map.size() > most) map.erase(map.begin());
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_STATE_H_
