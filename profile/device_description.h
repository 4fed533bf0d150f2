// Everything that a set of traces shows about their nodes, arranged for the mock camera
// (replay/mock/) to answer from.
//
// Where two calls disagree, the first wins, because it is closest to the device's initial state.

#ifndef V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
#define V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "profile/state.h"
#include "schema/file/trace_reader.h"

namespace v4l2tape {

template <typename Value>
struct Recorded {
  int error = 0;
  Value value;
};

// The part of a node's description that depends on the selected video input.
struct InputDescription {
  std::map<ListKey, Listing> lists;
  // The results of ioctls that no other member covers, keyed by RequestText.
  std::map<std::string, Recorded<api::Argument>> answers;
  // The first result of VIDIOC_G_FMT for each buffer type.
  std::map<api::BufType, api::Format> formats_found;
  // The results of VIDIOC_S_FMT and VIDIOC_TRY_FMT, keyed by NegotiationKey.
  std::map<Image, Recorded<Image>> negotiations;
  // For each pixel format, size and field order, what the driver chose when the program asked for
  // no particular stride or colour space.
  std::vector<Image> layouts;
  std::optional<api::Streamparm> parameters;
  // The results of VIDIOC_S_PARM: from Image::Name and the requested frame interval to the interval
  // that the driver set.
  std::map<std::pair<std::string, std::pair<uint32_t, uint32_t>>, api::Fract> intervals;
};

// Reduces a requested format to the fields that the driver's answer depends on.
Image NegotiationKey(const Image& asked);

struct RecordedStream {
  struct Frame {
    std::vector<pb::Frame> planes;
    std::vector<uint32_t> data_offsets;
    uint32_t flags = 0;
  };

  const TraceReader* trace = nullptr;
  Image image;  // Empty for metadata.
  std::vector<Frame> frames;
};

struct QueueDescription {
  std::optional<uint32_t> capabilities;
  uint32_t fewest_buffers = 1;
  uint32_t most_buffers = 32;
  std::optional<uint32_t> clock_flags;
  // The buffer length for each sizeimage, where the driver made it larger than sizeimage.
  std::map<uint32_t, uint32_t> lengths;
};

struct NodeDescription {
  uint32_t caps() const;

  std::string path;
  std::pair<uint32_t, uint32_t> number;
  std::optional<api::Capability> capability;
  std::optional<api::MediaDeviceInfo> media;
  // Has each ioctl that was called. The value is false if it only ever gave ENOTTY.
  std::map<api::Ioctl, bool> implemented;
  // The video input that was selected when the trace began.
  uint32_t input_found = 0;
  std::map<uint32_t, InputDescription> inputs;
  Controls controls;
  std::map<uint32_t, api::ExtControl> values;
  std::map<uint32_t, api::ExtControl> defaults;
  std::set<api::EventType> events;
  QueueDescription queue;
  std::map<std::string, RecordedStream> streams;
  std::optional<api::MediaV2Topology> topology;
  std::map<uint32_t, api::MediaEntityDesc> entities;
  std::map<uint32_t, api::MediaLinksEnum> links;
};

class DeviceDescription {
 public:
  // Reads and merges traces. Traces of the same device add to one NodeDescription. If a different
  // device has a path that is already taken, a video node is moved to the first free /dev/videoN
  // and any other node is left out, with a note in `remarks`.
  static absl::StatusOr<DeviceDescription> Of(const std::vector<std::string>& trace_paths);

  std::map<std::string, NodeDescription> nodes;
  std::vector<pb::File> files;
  std::vector<std::string> remarks;

 private:
  absl::Status Add(const std::string& path);

  std::vector<std::unique_ptr<TraceReader>> traces_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICE_DESCRIPTION_H_
