// Probes a sub-device: its controls, its routes, and the formats of each pad.

#include <set>

#include "live/probe/prober.h"
#include "profile/device_description.h"
#include "schema/abi/reflect.h"

namespace v4l2tape {
namespace {

// Returns whether the pad has that stream.
bool ProbePad(Prober& node, api::SubdevWhich which, PadStream place) {
  const auto on_pad = [&](auto* asked) {
    asked->set_pad(place.pad);
    asked->set_stream(place.stream);
    asked->set_which(which);
    return asked;
  };
  api::Argument argument;
  on_pad(argument.mutable_subdev_format());
  if (!node.Ask(api::VIDIOC_SUBDEV_G_FMT, argument)) return false;
  on_pad(argument.mutable_subdev_frame_interval());
  node.Ask(api::VIDIOC_SUBDEV_G_FRAME_INTERVAL, argument);
  on_pad(argument.mutable_subdev_crop());
  node.Ask(api::VIDIOC_SUBDEV_G_CROP, argument);
  for (int i = 0; i < api::SelectionTarget_descriptor()->value_count(); ++i) {
    on_pad(argument.mutable_subdev_selection())
        ->set_target(static_cast<api::SelectionTarget>(
            api::SelectionTarget_descriptor()->value(i)->number()));
    node.Ask(api::VIDIOC_SUBDEV_G_SELECTION, argument);
  }
  on_pad(argument.mutable_subdev_mbus_code_enum());
  for (const api::Argument& code : node.List(api::VIDIOC_SUBDEV_ENUM_MBUS_CODE, argument)) {
    on_pad(argument.mutable_subdev_frame_size_enum())
        ->set_code(code.subdev_mbus_code_enum().code());
    for (const api::Argument& size : node.List(api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE, argument)) {
      api::Argument rates;
      api::SubdevFrameIntervalEnum& asked = *on_pad(rates.mutable_subdev_frame_interval_enum());
      asked.set_code(size.subdev_frame_size_enum().code());
      asked.set_width(size.subdev_frame_size_enum().max_width());
      asked.set_height(size.subdev_frame_size_enum().max_height());
      node.List(api::VIDIOC_SUBDEV_ENUM_FRAME_INTERVAL, rates);
    }
  }
  return true;
}

// The ends of the active routes. Nullopt if the sub-device has no routing table.
std::optional<std::set<PadStream>> RoutedStreams(Prober& node, api::SubdevWhich which) {
  api::Argument argument;
  argument.mutable_subdev_routing()->set_which(which);
  const std::optional<api::Argument> counted = node.Ask(api::VIDIOC_SUBDEV_G_ROUTING, argument);
  if (!counted) return std::nullopt;
  argument.mutable_subdev_routing()->set_len_routes(counted->subdev_routing().num_routes());
  const api::Argument table =
      node.Ask(api::VIDIOC_SUBDEV_G_ROUTING, argument).value_or(api::Argument());
  std::set<PadStream> ends;
  for (const api::SubdevRoute& route : table.subdev_routing().routes()) {
    if ((route.flags() & api::V4L2_SUBDEV_ROUTE_FL_ACTIVE) != 0)
      ends.insert(
          {{route.sink_pad(), route.sink_stream()}, {route.source_pad(), route.source_stream()}});
  }
  return ends;
}

}  // namespace

void ProbeSubdevice(Prober& node) {
  constexpr uint32_t kMostPads = 256;
  node.ReadControls();
  node.TryEvents();
  // These belong to the open file, so there is nothing to put back.
  api::Argument argument;
  argument.mutable_subdev_client_capability()->set_capabilities(
      api::V4L2_SUBDEV_CLIENT_CAP_STREAMS | api::V4L2_SUBDEV_CLIENT_CAP_INTERVAL_USES_WHICH);
  node.Ask(api::VIDIOC_SUBDEV_S_CLIENT_CAP, argument);
  for (const api::SubdevWhich which :
       {api::V4L2_SUBDEV_FORMAT_ACTIVE, api::V4L2_SUBDEV_FORMAT_TRY}) {
    if (const auto streams = RoutedStreams(node, which)) {
      for (const PadStream stream : *streams) ProbePad(node, which, stream);
      continue;
    }
    for (uint32_t pad = 0; pad < kMostPads && !Prober::IsInterrupted(); ++pad) {
      if (!ProbePad(node, which, {pad})) break;
    }
  }
  node.TryRemainingQueries();
}

}  // namespace v4l2tape
