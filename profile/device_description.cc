#include "profile/device_description.h"

#include <algorithm>

#include "base/status.h"
#include "pixels/pixel_layout.h"
#include "profile/node_files.h"
#include "profile/requests.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostEntries = 1 << 16;
constexpr size_t kMostFrames = 1 << 14;
constexpr uint32_t kClockFlags = 0x7e000;
constexpr uint32_t kFrameKinds =
    api::V4L2_BUF_FLAG_KEYFRAME | api::V4L2_BUF_FLAG_PFRAME | api::V4L2_BUF_FLAG_BFRAME;

// Whether the error is transient, and so says nothing about what the device supports.
bool IsPassing(int error) {
  return error == EBUSY || error == EAGAIN || error == EINTR || error == EFAULT ||
         error == ENODEV || error == ENOMEM;
}

// A node's identity and initial input, from a first pass over a trace.
struct Sighting {
  NodeDescription node;
  bool input_settled = false;
  bool has_number = false;
};

std::string IdentityOf(const NodeDescription& node) {
  if (node.media)
    return absl::StrCat(StringText(node.media->model()), " at ",
                        StringText(node.media->bus_info()));
  if (!node.capability) return "";
  return absl::StrCat(StringText(node.capability->card()), " at ",
                      StringText(node.capability->bus_info()));
}

// Adds the events of one node in one trace to its NodeDescription.
class Learner {
 public:
  Learner(NodeDescription& node, uint32_t input, const TraceReader& trace)
      : node_(node), input_(input), trace_(trace) {}

  void Add(const Moment& m) {
    if (m.event.has_read() && m.ok) AddRead(m);
    if (!m.event.has_ioctl() || m.ioctl == api::UNKNOWN_IOCTL || m.event.unfinished() ||
        m.event.ioctl().bad_address() || IsPassing(m.event.error())) {
      return;
    }
    node_.implemented[m.ioctl] |= m.event.error() != ENOTTY;
    if (m.ioctl == api::VIDIOC_S_INPUT && m.ok && node_.inputs.size() < 256)
      input_ = m.before.integer().value();
    InputDescription& input = node_.inputs[input_];
    if (const auto position = PositionIn(m.ioctl, m.before);
        position && (m.ok || m.event.error() == EINVAL)) {
      Listing& list = (m.ioctl == api::VIDIOC_ENUMINPUT ? node_.inputs[node_.input_found] : input)
                          .lists[position->key];
      if (!list.entries.contains(position->index) && !list.complete())
        list.Add(position->index, m.event);
      Bound(input.lists, kMostEntries);
    } else if (m.before.has_format()) {
      AddFormat(m, input);
    } else if (m.queue != nullptr) {
      if (m.ok) AddBuffers(m);
    } else if (m.before.has_streamparm()) {
      if (m.ok) AddParameters(m, input);
    } else if (AsExtendedQuery(m.before) || m.before.has_querymenu() || m.before.has_control() ||
               m.before.has_ext_controls()) {
      AddControls(m);
    } else if (m.ioctl == api::VIDIOC_SUBSCRIBE_EVENT) {
      if (m.ok) node_.events.insert(m.before.event_subscription().type());
    } else if (!AddGraph(m) && input.answers.size() < kMostEntries) {
      input.answers.try_emplace(RequestText(m.ioctl, m.before),
                                Recorded<api::Argument>{m.event.error(), m.after});
    }
  }

  // Forgets the current format at a gap, except at a TOO_OLD one: `record --last` keeps the last
  // call that set the format.
  void Skip(const pb::Gap& gap) {
    if (gap.omission() != pb::TOO_OLD) current_.reset();
  }

 private:
  void AddFormat(const Moment& m, InputDescription& input) {
    if (IsOutput(m.type)) return;
    if (m.ok && m.ioctl == api::VIDIOC_G_FMT)
      input.formats_found.try_emplace(m.type, m.after.format());
    const std::optional<Image> asked = Image::Of(m.before.format());
    if (!asked || (!m.ok && !m.node.Can(IsMultiplanar(m.type) ? api::V4L2_CAP_VIDEO_CAPTURE_MPLANE
                                                              : api::V4L2_CAP_VIDEO_CAPTURE)))
      return;
    const Image given = Image::Of(m.after.format()).value_or(Image());
    const Image key = NegotiationKey(*asked);
    const bool plain = m.ioctl == api::VIDIOC_G_FMT || (key.planes.empty() && key.flags == 0);
    if (m.ok && m.ioctl != api::VIDIOC_TRY_FMT) current_ = given;
    if (m.ioctl != api::VIDIOC_G_FMT && m.event.error() != ENOTTY &&
        input.negotiations.size() < kMostEntries) {
      input.negotiations.try_emplace(key, Recorded<Image>{m.event.error(), given});
    }
    if (m.ok && plain && !given.planes.empty() && input.layouts.size() < kMostEntries &&
        laid_out_.insert({input_, given.Name(), given.field}).second) {
      input.layouts.push_back(given);
    }
  }

  void AddParameters(const Moment& m, InputDescription& input) {
    if (IsOutput(m.after.streamparm().type())) return;
    if (!input.parameters) input.parameters = m.after.streamparm();
    const api::Fract& asked = m.before.streamparm().capture().timeperframe();
    if (m.ioctl != api::VIDIOC_S_PARM || !current_ || input.intervals.size() >= kMostEntries)
      return;
    input.intervals.try_emplace({current_->Name(), {asked.numerator(), asked.denominator()}},
                                m.after.streamparm().capture().timeperframe());
  }

  void AddControls(const Moment& m) {
    const auto answer = AsExtendedQuery(m.after);
    const Control* known = answer ? node_.controls.Find(answer->id()) : nullptr;
    if (known == nullptr || (!known->extended && m.after.has_query_ext_ctrl()))
      node_.controls.Follow(m.event);
    if (!m.ok || (m.ioctl != api::VIDIOC_G_CTRL && m.ioctl != api::VIDIOC_G_EXT_CTRLS)) return;
    const api::CtrlWhich which = m.before.ext_controls().which();
    if (which == api::V4L2_CTRL_WHICH_REQUEST_VAL ||
        node_.values.size() + node_.defaults.size() > kMostEntries)
      return;
    auto& table = which == api::V4L2_CTRL_WHICH_DEF_VAL ? node_.defaults : node_.values;
    for (const api::ExtControl& value : m.after.ext_controls().controls())
      table.try_emplace(value.id(), value);
    if (m.after.has_control())
      table.try_emplace(m.after.control().id(), AsExtendedControl(m.after.control()));
  }

  void AddBuffers(const Moment& m) {
    if (IsOutput(m.type)) return;
    QueueDescription& queue = node_.queue;
    if (m.ioctl == api::VIDIOC_REQBUFS) {
      const uint32_t asked = m.before.requestbuffers().count();
      const uint32_t given = m.after.requestbuffers().count();
      if (m.after.requestbuffers().capabilities() != 0)
        queue.capabilities = m.after.requestbuffers().capabilities();
      if (given > asked) queue.fewest_buffers = std::min(given, 64U);
    }
    if (const uint32_t most = m.after.create_buffers().max_num_buffers())
      queue.most_buffers = std::min(most, kMaxBuffers);
    const api::Buffer& buffer = m.after.buffer();
    if (m.after.has_buffer() && !queue.clock_flags)
      queue.clock_flags = buffer.flags() & kClockFlags;
    if (m.ioctl == api::VIDIOC_QUERYBUF && current_ && buffer.memory() == api::V4L2_MEMORY_MMAP &&
        !current_->planes.empty() && !created_) {
      const uint32_t length = buffer.planes().empty() ? buffer.length() : buffer.planes(0).length();
      if (length > current_->planes[0].sizeimage)
        queue.lengths.try_emplace(current_->planes[0].sizeimage, length);
    }
    created_ = m.ioctl == api::VIDIOC_CREATE_BUFS || (created_ && m.ioctl != api::VIDIOC_REQBUFS);
    const std::optional<Image>& format = m.queue->stream_format ? m.queue->stream_format : current_;
    if (m.ioctl != api::VIDIOC_DQBUF || (buffer.flags() & api::V4L2_BUF_FLAG_ERROR) != 0 ||
        (IsVideo(m.type) && !format))
      return;
    RecordedStream::Frame recorded{
        {m.event.frames().begin(), m.event.frames().end()}, {}, buffer.flags() & kFrameKinds};
    for (const api::Plane& plane : buffer.planes())
      recorded.data_offsets.push_back(plane.data_offset());
    AddFrame(IsVideo(m.type) ? format.value_or(Image()) : Image(), std::move(recorded));
  }

  void AddRead(const Moment& m) {
    if (!current_ || current_->planes.size() != 1 ||
        m.event.result() != current_->planes[0].sizeimage)
      return;
    AddFrame(*current_, {{m.event.frames().begin(), m.event.frames().end()}});
  }

  void AddFrame(const Image& image, RecordedStream::Frame recorded) {
    if (recorded.planes.empty() || node_.streams.size() > 1024 ||
        std::any_of(recorded.planes.begin(), recorded.planes.end(),
                    [](const pb::Frame& plane) { return plane.blob() == 0; })) {
      return;
    }
    RecordedStream& stream =
        node_.streams.try_emplace(image.Name(), RecordedStream{&trace_, image}).first->second;
    if (stream.trace == &trace_ && stream.image.planes == image.planes &&
        stream.frames.size() < kMostFrames) {
      stream.frames.push_back(std::move(recorded));
    }
  }

  bool AddGraph(const Moment& m) {
    const api::MediaV2Topology& graph = m.after.media_v2_topology();
    const auto size = [](const api::MediaV2Topology& each) {
      return each.entities_size() + each.interfaces_size() + each.pads_size() + each.links_size();
    };
    if (m.ok && size(graph) > size(node_.topology.value_or(api::MediaV2Topology())))
      node_.topology = graph;
    if (m.ok && m.after.has_media_entity_desc())
      node_.entities.try_emplace(m.after.media_entity_desc().id(), m.after.media_entity_desc());
    if (m.ok && m.after.has_media_links_enum()) {
      api::MediaLinksEnum& known = node_.links[m.after.media_links_enum().entity()];
      if (known.pads().empty()) *known.mutable_pads() = m.after.media_links_enum().pads();
      if (known.links().empty()) *known.mutable_links() = m.after.media_links_enum().links();
    }
    return m.before.has_media_v2_topology() || m.before.has_media_entity_desc() ||
           m.before.has_media_links_enum();
  }

  NodeDescription& node_;
  uint32_t input_;
  const TraceReader& trace_;
  std::optional<Image> current_;
  bool created_ = false;
  std::set<std::tuple<uint32_t, std::string, api::Field>> laid_out_;
};

absl::StatusOr<std::map<std::string, Sighting>> Sight(TraceReader& trace) {
  std::map<std::string, Sighting> sightings;
  RETURN_IF_ERROR(trace.ForEach([&](const pb::Event& event, uint64_t /*number*/) {
    if (!event.has_ioctl() || !Succeeded(event)) return;
    Sighting& sighting = sightings[event.device()];
    const api::Argument& after = event.ioctl().after();
    if (after.has_capability()) sighting.node.capability = after.capability();
    if (after.has_media_device_info()) sighting.node.media = after.media_device_info();
    if (Is(event, api::VIDIOC_G_INPUT) && !sighting.input_settled)
      sighting.node.input_found = after.integer().value();
    sighting.input_settled |= Is(event, api::VIDIOC_G_INPUT) || Is(event, api::VIDIOC_S_INPUT);
  }));
  trace.Rewind();
  for (const pb::File& file : trace.files()) {
    const auto sighting = sightings.find(file.path());
    if (file.kind() != pb::File::NODE || sighting == sightings.end()) continue;
    sighting->second.node.number = {file.device_major(), file.device_minor()};
    sighting->second.has_number = true;
  }
  return sightings;
}

}  // namespace

Image NegotiationKey(const Image& asked) {
  Image key{asked.pixelformat, asked.width, asked.height, asked.field};
  const PixelLayout* layout = FindPixelLayout(asked.pixelformat);
  if (layout != nullptr && layout->has_sizes() && !asked.planes.empty() &&
      asked.planes[0].bytesperline > layout->MinimumStride(asked.width)) {
    key.planes = {{asked.planes[0].bytesperline, 0}};
  }
  if ((asked.flags & api::V4L2_PIX_FMT_FLAG_SET_CSC) == 0) return key;
  return {key.pixelformat, key.width,
          key.height,      key.field,
          key.planes,      asked.colorspace,
          asked.encoding,  asked.quantization,
          asked.xfer_func, api::V4L2_PIX_FMT_FLAG_SET_CSC};
}

uint32_t NodeDescription::caps() const { return NodeState{.capability = capability}.caps(); }

absl::StatusOr<DeviceDescription> DeviceDescription::Of(
    const std::vector<std::string>& trace_paths) {
  DeviceDescription description;
  for (const std::string& path : trace_paths) RETURN_IF_ERROR(description.Add(path));
  return description;
}

absl::Status DeviceDescription::Add(const std::string& path) {
  ASSIGN_OR_RETURN(traces_.emplace_back(), TraceReader::Open(path));
  TraceReader& trace = *traces_.back();
  RETURN_IF_ERROR(trace.VerifyBlobs());
  if (trace.truncated())
    remarks.push_back("warning: " + path + " is truncated; it is read up to its last whole chunk");
  ASSIGN_OR_RETURN(auto sightings, Sight(trace));
  const auto is_taken = [&](const std::string& place, std::pair<uint32_t, uint32_t> number) {
    return std::any_of(nodes.begin(), nodes.end(), [&](const auto& other) {
      return other.first == place || other.second.number == number;
    });
  };
  std::map<std::string, Learner> learners;
  std::set<std::string> kept;
  for (auto& [device, sighting] : sightings) {
    NodeDescription& seen = sighting.node;
    if (NodeState{.capability = seen.capability}.is_m2m()) {
      remarks.push_back(Printable(device) +
                        " is a codec or converter, whose frames depend on what it is fed; use "
                        "`v4l2-tape replay` for it");
      continue;
    }
    const auto same = nodes.find(device);
    if (same != nodes.end() && (IdentityOf(seen).empty() || IdentityOf(same->second).empty() ||
                                IdentityOf(seen) == IdentityOf(same->second))) {
      if (!same->second.capability) same->second.capability = seen.capability;
      learners.try_emplace(device, same->second, seen.input_found, trace);
      continue;
    }
    seen.path = device;
    if (sighting.has_number && !is_taken(device, seen.number)) {
      kept.insert(device);
    } else if (BaseName(device).starts_with("video")) {
      const auto is_free = [&, &device = device](const std::string& place) {
        return place == "/dev/" + Printable(BaseName(place)).substr(0, 32) &&
               !nodes.contains(place) && (place == device || !sightings.contains(place));
      };
      for (int n = 0; !is_free(seen.path); ++n) seen.path = absl::StrCat("/dev/video", n);
      for (seen.number = {81, 255}; is_taken("", seen.number);) --seen.number.second;
      const auto invented =
          InventNodeFiles(seen.path, seen.number.second,
                          StringText(seen.capability.value_or(api::Capability()).card()));
      files.insert(files.end(), invented.begin(), invented.end());
      if (seen.path != device)
        remarks.push_back(absl::StrCat(Printable(device), " of ", path, " appears as ", seen.path));
    } else {
      remarks.push_back(absl::StrCat(Printable(device), " of ", path,
                                     " is left out: another node has its place"));
      continue;
    }
    learners.try_emplace(device, nodes[seen.path] = seen, seen.input_found, trace);
  }
  const std::vector<pb::File> own_files = FilesOfNodes(trace.files(), kept);
  files.insert(files.end(), own_files.begin(), own_files.end());
  TraceState state(trace.files());
  return trace.ForEach([&](const pb::Event& event, uint64_t /*number*/) {
    if (event.has_gap()) {
      state.Skip(event.gap());
      for (auto& [device, each] : learners) each.Skip(event.gap());
    }
    const auto learner = learners.find(event.device());
    if (learner == learners.end()) return;
    const Moment moment = state.Before(event);
    learner->second.Add(moment);
    state.Follow(moment);
  });
}

}  // namespace v4l2tape
