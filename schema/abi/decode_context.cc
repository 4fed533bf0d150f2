#include "schema/abi/decode_context.h"

#include <algorithm>

namespace v4l2tape {

void DecodeContext::Learn(const pb::Event& event) {
  if (event.error() != 0) return;
  const api::Argument& answer = event.ioctl().after();
  if (answer.has_queryctrl()) {
    control_types_[answer.queryctrl().id()] = answer.queryctrl().type();
  } else if (answer.has_query_ext_ctrl()) {
    control_types_[answer.query_ext_ctrl().id()] = answer.query_ext_ctrl().type();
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
