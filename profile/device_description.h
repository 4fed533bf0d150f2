// All that traces have shown about a set of nodes, arranged for building a model of them.
//
// Where two calls disagree, the first holds: it saw the device as it was found.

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

// What depends on the selected input.
struct InputDescription {
  std::map<ListKey, Listing> lists;
  std::map<std::string, Recorded<api::Argument>> answers;  // By RequestText.
  std::map<api::BufType, api::Format> formats_found;
  std::map<Image, Recorded<Image>> negotiations;  // By NegotiationKey.
  std::vector<Image> layouts;                     // Each mode as the driver lays it out unasked.
  std::optional<api::Streamparm> parameters;
  // A mode's name and the interval asked for, and the interval given.
  std::map<std::pair<std::string, std::pair<uint32_t, uint32_t>>, api::Fract> intervals;
};

// The part of a request that a driver's answer depends on.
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
  std::map<uint32_t, uint32_t> lengths;  // Of a buffer, by sizeimage, where the two differ.
};

struct NodeDescription {
  uint32_t caps() const;

  std::string path;
  std::pair<uint32_t, uint32_t> number;
  std::optional<api::Capability> capability;
  std::optional<api::MediaDeviceInfo> media;
  std::map<api::Ioctl, bool> implemented;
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
  // Traces of one device add to each other. Another device at a path that is taken moves to the
  // next free number.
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
