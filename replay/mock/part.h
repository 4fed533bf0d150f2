// Types shared by the parts of a mock node (Camera, ControlSet, Graph, Pads and so on), each of
// which answers one group of ioctls.

#ifndef V4L2_TAPE_REPLAY_MOCK_PART_H_
#define V4L2_TAPE_REPLAY_MOCK_PART_H_

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "pixels/view.h"
#include "profile/device_description.h"
#include "replay/device.h"
#include "replay/mock/faults.h"

namespace v4l2tape::mock {

struct CapturedFrame;
struct MediaRequest;
class Source;

// An ioctl that is offered to each part of a node in turn. `argument` holds the input at first, and
// the part that handles the ioctl overwrites it with the answer.
struct IoctlCall {
  const Call& call;
  api::Ioctl name;
  uint32_t handle;
  api::Argument& argument;
  pb::Event& answer;
  // The media request that the argument names, if it is one of this node's device.
  std::shared_ptr<MediaRequest> request;
};

// A part's result for an ioctl: 0, an errno, kBlocks if the call must block, or nullopt if the part
// does not handle that ioctl.
using Reply = std::optional<int>;
inline constexpr int kBlocks = -1;

// Collects the answers that the mock made up because no trace had them, to report them to the user.
class Inventions {
 public:
  void Note(const std::string& device, const std::string& topic, const std::string& detail);
  std::vector<std::string> Lines() const;

 private:
  std::map<std::pair<std::string, std::string>, std::set<std::string>> notes_;
};

// What a node needs from the other nodes of its device. `node` is the path of the one that asks.
class Neighbours {
 public:
  virtual ~Neighbours() = default;

  // Whether the node is in the graph of a media node.
  virtual bool HasMediaNode(const std::string& node) const = 0;

  // The MEDIA_PAD_FL_* flags of one of the node's pads, or nullopt if no graph has that pad.
  virtual std::optional<uint32_t> PadFlags(const std::string& node, uint32_t pad) const = 0;

  // Whether a stream runs through a sub-device, or anywhere in the graph of a media node.
  virtual bool IsStreamingThrough(const std::string& node) const = 0;

  // Returns EPIPE if the formats at the two ends of a link upstream of the node differ, or else 0.
  virtual int ValidateLinks(const std::string& node) const = 0;

  // Frames are captured only when the program waits for something. This makes the queue that feeds
  // the node capture its next frame, and returns whether it could.
  virtual bool CaptureFor(const std::string& node) = 0;

  // How the node's selections, and the controls of all nodes that feed it, change its picture.
  virtual Adjustments AdjustmentsOf(const std::string& node) const = 0;

  virtual void NoteStartOrStop() = 0;
  virtual void NoteFrame(const std::string& node, const CapturedFrame& frame) = 0;
};

// The state that all parts of one node share.
struct NodeContext {
  // Returns what the traces show for the selected input. If no trace selected it, falls back to the
  // input that was selected at the start.
  const InputDescription& recorded() const;
  const Listing* List(const ListKey& key) const;

  // Notes that an answer was made up. See Inventions.
  void Invent(const std::string& topic, const std::string& detail = "") const {
    if (!description.is_built_in) inventions.Note(description.path, topic, detail);
  }

  // Whether a trace shows that the driver lacks the ioctl.
  bool Lacks(api::Ioctl ioctl) const;

  const NodeDescription& description;
  std::string name;  // The path that the node had at first. It may get another when plugged in.
  Faults& faults;
  Inventions& inventions;
  CommandMonitor& monitor;
  Neighbours& neighbours;
  bool realtime = false;
  uint32_t input = 0;
  // What the user has chosen for the camera to show, or null. It may be replaced between calls.
  std::shared_ptr<const Source> source;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PART_H_
