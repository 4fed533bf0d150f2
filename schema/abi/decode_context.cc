#include "schema/abi/decode_context.h"

#include <algorithm>

namespace v4l2tape {

void DecodeContext::Learn(const pb::Event& event) {
  if (event.error() != 0) return;
  const api::Argument& answer = event.ioctl().after();
  const auto learn_control = [&](const auto& control) {
    control_types_[control.id()] = control.type();
    if ((control.flags() & api::V4L2_CTRL_FLAG_HAS_PAYLOAD) != 0 ||
        control.type() == api::V4L2_CTRL_TYPE_STRING) {
      payload_controls_.insert(control.id());
    }
  };
  if (answer.has_queryctrl()) {
    learn_control(answer.queryctrl());
  } else if (answer.has_query_ext_ctrl()) {
    learn_control(answer.query_ext_ctrl());
  } else if (answer.has_media_entity_desc()) {
    const api::MediaEntityDesc& entity = answer.media_entity_desc();
    api::MediaEntityDesc& known = entities_.try_emplace(entity.id(), entity).first->second;
    known.set_pads(std::min(known.pads(), entity.pads() & 0xffff));
    known.set_links(std::min(known.links(), entity.links() & 0xffff));
  }
}

api::CtrlType DecodeContext::ControlType(uint32_t id) const {
  const auto found = control_types_.find(id);
  return found == control_types_.end() ? api::CTRL_TYPE_ZERO : found->second;
}

const api::MediaEntityDesc* DecodeContext::Entity(uint32_t id) const {
  const auto found = entities_.find(id);
  return found == entities_.end() ? nullptr : &found->second;
}

}  // namespace v4l2tape
