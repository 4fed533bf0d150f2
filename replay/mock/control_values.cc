#include "replay/mock/control_values.h"

#include <algorithm>
#include <cstring>

#include "schema/abi/encode.h"
#include "schema/abi/layout.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

uint32_t LargestPayload() {
  return BehindOf<api::ExtControl>(api::ExtControl::kPayloadFieldNumber).limit();
}

// Returns the control's payload as bytes, whether it was decoded as raw bytes or as a typed struct.
std::string PayloadOf(api::ExtControl control) {
  if (!control.payload().empty() || control.size() == 0) return control.payload();
  constexpr uint64_t kAddress = 1 << 20;
  control.set_ptr(kAddress);
  api::Argument argument;
  argument.mutable_ext_controls()->set_controls_address(1);
  *argument.mutable_ext_controls()->add_controls() = control;
  for (const Region& region : EncodeArgument(argument, 0, kLp64)) {
    if (region.address == kAddress) return region.bytes;
  }
  return "";
}

// Clamps `value` to the control's range, and rounds it to the nearest step.
int64_t Rounded(int64_t value, const api::QueryExtCtrl& query) {
  const uint64_t step = std::max<uint64_t>(query.step(), 1);
  const uint64_t span =
      static_cast<uint64_t>(std::max(query.maximum(), query.minimum())) - query.minimum();
  uint64_t offset =
      value < query.minimum() ? 0 : std::min(static_cast<uint64_t>(value) - query.minimum(), span);
  offset += std::min(step / 2, span - offset);
  return static_cast<int64_t>(query.minimum() + offset / step * step);
}

bool HasIntegerElements(api::CtrlType type) {
  return type == api::V4L2_CTRL_TYPE_INTEGER || type == api::V4L2_CTRL_TYPE_INTEGER64 ||
         (type >= api::V4L2_CTRL_TYPE_U8 && type <= api::V4L2_CTRL_TYPE_U32);
}

template <typename Change>
void ChangeElements(const api::QueryExtCtrl& query, std::string& payload, const Change& change) {
  const size_t size = query.elem_size();
  if (!HasIntegerElements(query.type()) || size == 0 || size > sizeof(int64_t)) return;
  for (size_t at = 0; at + size <= payload.size(); at += size) {
    int64_t element = 0;
    std::memcpy(&element, &payload[at], size);
    element = change(query.type() == api::V4L2_CTRL_TYPE_INTEGER ? static_cast<int32_t>(element)
                                                                 : element);
    std::memcpy(&payload[at], &element, size);
  }
}

}  // namespace

ModelledControl::ModelledControl(Control control, const api::ExtControl* current,
                                 const api::ExtControl* initial)
    : Control(std::move(control)) {
  if (!extended) {
    query.set_elems(1);
    query.set_elem_size(is_string()                                     ? query.maximum() + 1
                        : query.type() == api::V4L2_CTRL_TYPE_INTEGER64 ? 8
                                                                        : 4);
    if (is_string()) query.set_flags(query.flags() | api::V4L2_CTRL_FLAG_HAS_PAYLOAD);
    // VIDIOC_QUERYCTRL reports no range for a 64-bit control.
    if (query.type() == api::V4L2_CTRL_TYPE_INTEGER64) {
      query.set_minimum(INT64_MIN);
      query.set_maximum(INT64_MAX);
      query.set_step(1);
    }
  }
  const auto read = [&](const api::ExtControl& recorded) {
    if (!has_payload()) return ControlValue{ValueIn(recorded)};
    const std::string payload = PayloadOf(recorded);
    return ControlValue{0, is_string()
                               ? UpToTerminator(payload)
                               : payload.substr(0, uint64_t{query.elem_size()} * query.elems())};
  };
  if (!has_payload()) {
    default_value.number = query.default_value();
  } else if (is_string()) {
    default_value.payload.assign(std::clamp<int64_t>(query.minimum(), 0, LargestPayload()), ' ');
  } else {
    default_value.payload.resize(
        std::min<uint64_t>(uint64_t{query.elem_size()} * query.elems(), LargestPayload()));
    ChangeElements(query, default_value.payload, [&](int64_t) { return query.default_value(); });
    if (initial != nullptr || (current != nullptr && !HasIntegerElements(query.type()))) {
      default_value = read(initial != nullptr ? *initial : *current);
    }
  }
  value = current != nullptr ? read(*current) : default_value;
}

int ModelledControl::Accept(const api::ExtControl& asked, ControlValue* accepted) const {
  *accepted = {ValueIn(asked), has_payload() ? PayloadOf(asked) : ""};
  int64_t& number = accepted->number;
  std::string& payload = accepted->payload;
  if (has_payload()) {
    number = 0;
    if (payload.size() < asked.size() || asked.size() == 0)
      return is_string() && asked.size() == 0 ? ERANGE : EFAULT;
    if (is_string()) {
      payload = UpToTerminator(payload.substr(0, asked.size() - 1));
      const auto length = static_cast<int64_t>(payload.size());
      const bool fits = length >= query.minimum() && length <= query.maximum() &&
                        (length - query.minimum()) % std::max<uint64_t>(query.step(), 1) == 0;
      return fits ? 0 : ERANGE;
    }
    const size_t element = std::max(query.elem_size(), 1U);
    if (Has(api::V4L2_CTRL_FLAG_DYNAMIC_ARRAY)) {
      if (!query.dims().empty() && payload.size() / element > query.dims(0)) return ENOSPC;
      if (payload.size() < element) return EFAULT;
      payload.resize(payload.size() / element * element);
    } else {
      if (payload.size() < value.payload.size()) return EFAULT;
      payload.resize(value.payload.size());
    }
    ChangeElements(query, payload, [&](int64_t each) { return Rounded(each, query); });
    return 0;
  }
  if (is_menu()) {
    if (number < query.minimum() || number > query.maximum()) return ERANGE;
    const auto item = menu.find(number);
    return item != menu.end() && !item->second ? EINVAL : 0;
  }
  if (query.type() == api::V4L2_CTRL_TYPE_BOOLEAN) number = number != 0 ? 1 : 0;
  if (query.type() == api::V4L2_CTRL_TYPE_BITMASK) number &= query.maximum();
  if (HasIntegerElements(query.type())) number = Rounded(number, query);
  if (!is_scalar()) number = 0;
  return 0;
}

void ModelledControl::Store(const ControlValue& given, api::ExtControl* answer) const {
  api::ExtControl stored;
  stored.set_id(answer->id());
  if (has_payload()) {
    stored.set_size(is_string() ? answer->size() : given.payload.size());
    stored.set_ptr(answer->ptr());
    stored.set_payload(is_string() ? given.payload + '\0' : given.payload);
  } else {
    stored.set_value(static_cast<int32_t>(given.number));
    stored.set_value_high(is_plain() ? answer->value_high()
                                     : static_cast<int32_t>(given.number >> 32));
  }
  *answer = std::move(stored);
}

api::Event ModelledControl::Event(uint32_t changes) const {
  api::Event event;
  event.set_type(api::V4L2_EVENT_CTRL);
  event.set_id(query.id());
  api::EventCtrl& state = *event.mutable_ctrl();
  state.set_changes(changes);
  state.set_type(query.type());
  is_plain() || has_payload() ? state.set_value(static_cast<int32_t>(value.number))
                              : state.set_value64(value.number);
  state.set_flags(query.flags());
  state.set_minimum(static_cast<int32_t>(query.minimum()));
  state.set_maximum(static_cast<int32_t>(query.maximum()));
  state.set_step(static_cast<int32_t>(query.step()));
  state.set_default_value(static_cast<int32_t>(query.default_value()));
  return event;
}

}  // namespace v4l2tape::mock
