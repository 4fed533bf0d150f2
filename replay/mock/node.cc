#include "replay/mock/node.h"

#include <algorithm>

#include "base/status.h"
#include "replay/mock/framework_controls.h"
#include "replay/mock/uvc_controls.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape::mock {
namespace {

std::unique_ptr<ControlSet> ControlsFor(const NodeContext& context, Events& events) {
  // A vendor's copy of uvcvideo may have another name.
  if (context.description.is_uvc() || !context.description.extension_units.units.empty())
    return std::make_unique<UvcControls>(context, events);
  return std::make_unique<FrameworkControls>(context, events);
}

}  // namespace

Node::Node(const NodeContext& shared)
    : context(shared),
      controls(ControlsFor(context, events)),
      camera(Camera::AppliesTo(context.description) ? std::make_unique<Camera>(context, *controls)
                                                    : nullptr) {
  if (NodeKindOf(context.description.path) == api::MEDIA_NODE) {
    graph = std::make_unique<Graph>(context);
  } else if (!context.description.capability) {
    pads = std::make_unique<Pads>(context);
  }
  if (UvcOwner::AppliesTo(context.description)) uvc_owner.emplace();
}

bool Node::Close(uint32_t handle) {
  if (priorities.erase(handle) == 0) return false;
  events.Close(handle);
  if (camera) camera->queue().Close(handle);
  if (pads) pads->Close(handle);
  if (uvc_owner) uvc_owner->Close(handle);
  return true;
}

void Node::FollowFaults() {
  controls->FollowFaults();
  // A queue that has buffers keeps its format, as it would on any device.
  if (!camera || camera->image() == nullptr || context.faults.padding == 0 ||
      camera->queue().busy())
    return;
  camera->Resize(camera->image()->width, camera->image()->height,
                 HasBothFields(camera->image()->field));
}

Reply Node::AnswerAsCore(const IoctlCall& ask) {
  const NodeDescription& description = context.description;
  api::Priority highest = api::V4L2_PRIORITY_UNSET;
  for (const auto& [handle, priority] : priorities) highest = std::max(highest, priority);
  if (SpecOf(ask.name).needs_priority() && priorities[ask.handle] < highest) return EBUSY;
  if (ask.name == api::VIDIOC_QUERYCAP) {
    if (!description.implemented.contains(ask.name)) context.Invent("its name and capabilities");
    *ask.argument.mutable_capability() = *description.capability;
    return 0;
  }
  if (ask.name == api::VIDIOC_G_PRIORITY) ask.argument.mutable_priority()->set_priority(highest);
  if (ask.name == api::VIDIOC_S_PRIORITY) {
    const api::Priority asked = ask.argument.priority().priority();
    if (asked == api::V4L2_PRIORITY_UNSET || !api::Priority_IsValid(asked)) return EINVAL;
    priorities[ask.handle] = asked;
  }
  return ask.argument.has_priority() ? Reply(0) : std::nullopt;
}

absl::StatusOr<int> Node::Answer(const IoctlCall& ask) {
  const bool listed_by_fault =
      ask.name == api::VIDIOC_ENUM_FRAMEINTERVALS && context.faults.interval_range;
  if ((context.Lacks(ask.name) && !listed_by_fault) ||
      (ask.name != api::UNKNOWN_IOCTL && IsFor(ask.name, api::MEDIA_NODE) != (graph != nullptr)))
    return ENOTTY;
  if (context.description.invented.contains(ask.name))
    context.Invent(context.description.invented.at(ask.name));
  Reply reply = context.description.capability ? AnswerAsCore(ask) : std::nullopt;
  if (!reply && uvc_owner) reply = uvc_owner->Admit(ask);
  if (!reply) reply = graph ? graph->Answer(ask) : controls->Answer(ask);
  if (!reply && pads) reply = pads->Answer(ask);
  if (!reply) reply = overlay.Answer(ask);
  if (!reply && camera) {
    ASSIGN_OR_RETURN(reply, camera->Answer(ask));
  }
  if (uvc_owner && reply == 0) uvc_owner->NoteSuccess(ask);
  return reply ? *reply : settings.Answer(ask);
}

}  // namespace v4l2tape::mock
