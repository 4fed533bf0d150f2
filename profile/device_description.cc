#include "profile/device_description.h"

#include <algorithm>

#include "base/status.h"
#include "pixels/pixel_layout.h"
#include "profile/node_files.h"
#include "profile/node_learner.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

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

// Adds the extension units in the USB descriptors of the node's device, if the trace has that file.
// A node's folder in sysfs is USB-DEVICE/INTERFACE/video4linux/NODE.
void AddDescribedUnits(const std::vector<pb::File>& files, const std::string& device,
                       ExtensionUnits& units) {
  const std::string ending = "/video4linux/" + BaseName(device);
  for (const pb::File& folder : files) {
    const std::string& path = folder.path();
    if (!path.starts_with("/sys/devices/") || !path.ends_with(ending)) continue;
    const std::string interface = path.substr(0, path.size() - ending.size());
    const std::string descriptors = interface.substr(0, interface.rfind('/')) + "/descriptors";
    for (const pb::File& file : files) {
      if (file.path() == descriptors)
        units.AddDescribed(file.content(), UsbInterfaceNumber(interface));
    }
    return;
  }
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

static absl::Status AddTrace(const std::string& path, DeviceDescription& description) {
  auto& nodes = description.nodes;
  auto& files = description.files;
  auto& remarks = description.remarks;
  ASSIGN_OR_RETURN(description.traces.emplace_back(), TraceReader::Open(path));
  TraceReader& trace = *description.traces.back();
  RETURN_IF_ERROR(trace.VerifyBlobs());
  if (trace.truncated())
    remarks.push_back("warning: " + path + " is truncated; it is read up to its last whole chunk");
  ASSIGN_OR_RETURN(auto sightings, Sight(trace));
  const auto is_taken = [&](const std::string& place, std::pair<uint32_t, uint32_t> number) {
    return std::any_of(nodes.begin(), nodes.end(), [&](const auto& other) {
      return other.first == place || other.second.number == number;
    });
  };
  std::map<std::string, NodeLearner> learners;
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
  for (auto& [device, learner] : learners)
    AddDescribedUnits(trace.files(), device, learner.node().extension_units);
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

absl::StatusOr<DeviceDescription> DeviceDescription::Of(
    const std::vector<std::string>& trace_paths) {
  DeviceDescription description;
  for (const std::string& path : trace_paths) RETURN_IF_ERROR(AddTrace(path, description));
  return description;
}

}  // namespace v4l2tape
