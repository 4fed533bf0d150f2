#include "replay/mock/pads.h"

#include <algorithm>

#include "profile/requests.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {

Pads::Pads(const NodeContext& context)
    : context_(context),
      active_(context.description.subdevice.active),
      first_tried_(context.description.subdevice.tried) {
  // Where the traces show only one of the two states, the other starts as its copy.
  if (!first_tried_.routes) first_tried_.routes = active_.routes;
  if (!active_.routes) active_.routes = first_tried_.routes;
  first_tried_.formats.insert(active_.formats.begin(), active_.formats.end());
  if (active_.formats.empty() || !active_.routes)
    active_.formats.insert(first_tried_.formats.begin(), first_tried_.formats.end());
}

const api::MbusFramefmt* Pads::Active(uint32_t pad) const {
  const auto found = active_.formats.lower_bound({pad, 0});
  return found == active_.formats.end() || found->first.pad != pad ? nullptr : &found->second;
}

bool Pads::Has(uint32_t pad, api::PadFlags flag) const {
  return (context_.neighbours.PadFlags(context_.description.path, pad).value_or(0) & flag) != 0;
}

int Pads::ChangeRefusal() const {
  if ((context_.description.subdevice.capabilities & api::V4L2_SUBDEV_CAP_RO_SUBDEV) != 0)
    return EPERM;
  return context_.neighbours.IsStreamingThrough(context_.description.path) ? EBUSY : 0;
}

const Listing* Pads::List(api::Ioctl ioctl, uint32_t pad, uint32_t code) const {
  const Listing* active = context_.List({ioctl, pad, code, 0, 0, api::V4L2_SUBDEV_FORMAT_ACTIVE});
  return active != nullptr ? active : context_.List({ioctl, pad, code});
}

api::MbusFramefmt Pads::Adjust(const api::SubdevFormat& asked, api::MbusFramefmt current) const {
  const api::MbusFramefmt& requested = asked.format();
  const Listing* codes = List(api::VIDIOC_SUBDEV_ENUM_MBUS_CODE, asked.pad(), 0);
  if (codes == nullptr || codes->Has(ConstantText(requested.code())))
    current.set_code(requested.code() != 0 ? requested.code() : current.code());
  const Listing* sizes = List(api::VIDIOC_SUBDEV_ENUM_FRAME_SIZE, asked.pad(), current.code());
  const int64_t width = requested.width();
  const int64_t height = requested.height();
  if (sizes == nullptr && width != 0 && height != 0) {
    current.set_width(width);
    current.set_height(height);
  }
  int64_t best = INT64_MAX;
  for (const auto& [index, entry] : sizes != nullptr ? sizes->entries : Listing().entries) {
    const api::SubdevFrameSizeEnum& range = entry.subdev_frame_size_enum();
    const uint32_t w = std::max(range.min_width(), std::min(requested.width(), range.max_width()));
    const uint32_t h =
        std::max(range.min_height(), std::min(requested.height(), range.max_height()));
    if (std::abs(width - w) + std::abs(height - h) >= best) continue;
    best = std::abs(width - w) + std::abs(height - h);
    current.set_width(w);
    current.set_height(h);
  }
  context_.Invent("the nearest format on a pad");
  return current;
}

Reply Pads::Answer(const IoctlCall& ask) {
  api::Argument& argument = ask.argument;
  if (!argument.has_subdev_format() && !argument.has_subdev_routing() &&
      !argument.has_subdev_client_capability())
    return std::nullopt;
  File& file = files_.try_emplace(ask.handle, File{first_tried_}).first->second;
  if (argument.has_subdev_format()) return AnswerFormat(ask, file);
  if (argument.has_subdev_routing()) return AnswerRouting(ask, file);
  const NodeDescription& description = context_.description;
  if (!description.implemented.contains(api::VIDIOC_SUBDEV_G_CLIENT_CAP) &&
      !description.implemented.contains(api::VIDIOC_SUBDEV_S_CLIENT_CAP))
    return std::nullopt;
  const uint64_t known = description.subdevice.client_capabilities |
                         (active_.routes ? api::V4L2_SUBDEV_CLIENT_CAP_STREAMS : 0);
  if (ask.name == api::VIDIOC_SUBDEV_S_CLIENT_CAP)
    file.capabilities = argument.subdev_client_capability().capabilities() & known;
  argument.mutable_subdev_client_capability()->set_capabilities(file.capabilities);
  return 0;
}

int Pads::AnswerFormat(const IoctlCall& ask, File& file) {
  if (first_tried_.formats.empty()) return ENOTTY;
  api::SubdevFormat& argument = *ask.argument.mutable_subdev_format();
  if ((file.capabilities & api::V4L2_SUBDEV_CLIENT_CAP_STREAMS) == 0) argument.set_stream(0);
  const bool active = argument.which() == api::V4L2_SUBDEV_FORMAT_ACTIVE;
  SubdeviceState& state = active ? active_ : file.tried;
  const auto found = state.formats.find({argument.pad(), argument.stream()});
  if (!api::SubdevWhich_IsValid(argument.which()) || found == state.formats.end()) return EINVAL;
  api::MbusFramefmt& format = found->second;
  if (ask.name == api::VIDIOC_SUBDEV_S_FMT) {
    if (const int error = active ? ChangeRefusal() : 0) return error;
    const api::MbusFramefmt old = format;
    const auto& answers = context_.recorded().answers;
    const auto recorded = answers.find(RequestText(ask.name, ask.argument));
    if (recorded != answers.end() && recorded->second.error != 0) return recorded->second.error;
    format = recorded != answers.end() ? recorded->second.value.subdev_format().format()
                                       : Adjust(argument, format);
    Propagate(found->first, old, state);
  }
  *argument.mutable_format() = format;
  argument.clear_reserved();
  return 0;
}

// Copies the new format of a sink to the sources that it is routed to, or without routes to all of
// them. A source whose bus code differed from the sink's is assumed to convert, and keeps its code.
void Pads::Propagate(PadStream sink, const api::MbusFramefmt& old, SubdeviceState& state) const {
  const auto is_fed = [&](PadStream source) {
    if (!state.routes)
      return Has(sink.pad, api::MEDIA_PAD_FL_SINK) && !Has(source.pad, api::MEDIA_PAD_FL_SINK);
    return std::any_of(state.routes->begin(), state.routes->end(),
                       [&](const api::SubdevRoute& route) {
                         return PadStream{route.sink_pad(), route.sink_stream()} == sink &&
                                PadStream{route.source_pad(), route.source_stream()} == source;
                       });
  };
  const api::MbusFramefmt format = state.formats.at(sink);
  for (auto& [place, other] : state.formats) {
    if (!is_fed(place)) continue;
    const api::MbusCode code = other.code() == old.code() ? format.code() : other.code();
    other = format;
    other.set_code(code);
  }
}

int Pads::AnswerRouting(const IoctlCall& ask, File& file) {
  if (!active_.routes) return ENOTTY;
  api::SubdevRouting& argument = *ask.argument.mutable_subdev_routing();
  const bool active = argument.which() != api::V4L2_SUBDEV_FORMAT_TRY;
  SubdeviceState& state = active ? active_ : file.tried;
  if (argument.len_routes() >
      BehindOf<api::SubdevRouting>(api::SubdevRouting::kRoutesFieldNumber).limit())
    return E2BIG;
  if (argument.routes_size() != static_cast<int>(argument.len_routes())) return EFAULT;
  if (ask.name == api::VIDIOC_SUBDEV_S_ROUTING) {
    if (const int error = active ? ChangeRefusal() : 0) return error;
    if (const int error = SetRoutes(argument, state)) return error;
  }
  std::copy_n(state.routes->begin(), std::min<size_t>(state.routes->size(), argument.len_routes()),
              argument.mutable_routes()->begin());
  argument.set_num_routes(state.routes->size());
  argument.clear_reserved();
  return 0;
}

// New routes put the formats back to their defaults. Only the ends of active routes have one.
int Pads::SetRoutes(const api::SubdevRouting& asked, SubdeviceState& state) const {
  constexpr uint32_t kLastStream = 63;
  if (asked.num_routes() > asked.len_routes()) return EINVAL;
  const auto& defaults = first_tried_.formats;
  SubdeviceState routed;
  routed.routes.emplace(asked.routes().begin(), asked.routes().begin() + asked.num_routes());
  for (api::SubdevRoute& route : *routed.routes) {
    route.clear_reserved();
    const std::pair<PadStream, api::PadFlags> ends[] = {
        {{route.sink_pad(), route.sink_stream()}, api::MEDIA_PAD_FL_SINK},
        {{route.source_pad(), route.source_stream()}, api::MEDIA_PAD_FL_SOURCE}};
    for (const auto& [end, direction] : ends) {
      const bool has_graph = context_.neighbours.HasMediaNode(context_.description.path);
      if (end.stream > kLastStream || (has_graph && !Has(end.pad, direction))) return EINVAL;
      if ((route.flags() & api::V4L2_SUBDEV_ROUTE_FL_ACTIVE) == 0 || defaults.empty()) continue;
      routed.formats[end] = defaults.contains(end) ? defaults.at(end) : defaults.begin()->second;
    }
  }
  context_.Invent("that it accepts a routing table");
  state = std::move(routed);
  return 0;
}

}  // namespace v4l2tape::mock
