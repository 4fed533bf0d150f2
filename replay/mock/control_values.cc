#include "replay/mock/control_values.h"

#include <algorithm>
#include <cstring>
#include <utility>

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

// The kernel refuses an area or a rectangle with no width or no height. Both structs end in those.
bool HasEmptyArea(api::CtrlType type, const std::string& payload) {
  if (type != api::V4L2_CTRL_TYPE_AREA && type != api::V4L2_CTRL_TYPE_RECT) return false;
  uint32_t sides[2] = {};
  if (payload.size() >= sizeof sides)
    std::memcpy(sides, &payload[payload.size() - sizeof sides], sizeof sides);
  return sides[0] == 0 || sides[1] == 0;
}

// Fills `size` bytes of the payload with its first element.
void Repeat(size_t element_size, size_t size, std::string& payload) {
  payload.resize(size);
  for (size_t at = element_size; at < size; ++at) payload[at] = payload[at - element_size];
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

int ReportNeededSize(size_t size, api::ExtControl& control) {
  // If `size` was 0, the union was decoded as `value` and `value_high`. Rebuild the pointer from
  // them.
  const uint64_t pointer = control.size() != 0
                               ? control.ptr()
                               : static_cast<uint32_t>(control.value()) |
                                     uint64_t{static_cast<uint32_t>(control.value_high())} << 32;
  const uint32_t id = control.id();
  control.Clear();
  control.set_id(id);
  control.set_size(size);
  control.set_ptr(pointer);
  return ENOSPC;
}

ModelledControl::ModelledControl(Control control, const ControlDescription& recorded)
    : Control(std::move(control)) {
  const api::ExtControl* current = recorded.Value(api::V4L2_CTRL_WHICH_CUR_VAL, query.id());
  const api::ExtControl* initial = recorded.Value(api::V4L2_CTRL_WHICH_DEF_VAL, query.id());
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
  const auto read = [&](const api::ExtControl& seen) {
    if (!has_payload()) return ControlValue{ValueIn(seen)};
    const std::string payload = PayloadOf(seen);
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
  const auto limit = [&](api::CtrlWhich which, int64_t number) {
    if (!has_payload()) return ControlValue{number};
    if (const api::ExtControl* seen = recorded.Value(which, query.id())) return read(*seen);
    ControlValue elements = default_value;
    ChangeElements(query, elements.payload, [&](int64_t) { return number; });
    return elements;
  };
  minimum = limit(api::V4L2_CTRL_WHICH_MIN_VAL, query.minimum());
  maximum = limit(api::V4L2_CTRL_WHICH_MAX_VAL, query.maximum());
}

const ControlValue& ModelledControl::ValueFor(api::CtrlWhich which) const {
  switch (which) {
    case api::V4L2_CTRL_WHICH_DEF_VAL:
      return default_value;
    case api::V4L2_CTRL_WHICH_MIN_VAL:
      return minimum;
    case api::V4L2_CTRL_WHICH_MAX_VAL:
      return maximum;
    default:
      return value;
  }
}

// The default and the limits of a dynamic array have as many elements as its value.
bool ModelledControl::SetValue(const ControlValue& given) {
  if (Has(api::V4L2_CTRL_FLAG_DYNAMIC_ARRAY)) {
    for (ControlValue* constant : {&default_value, &minimum, &maximum})
      Repeat(query.elem_size(), given.payload.size(), constant->payload);
  }
  return std::exchange(value, given) != given;
}

void ModelledControl::SetDimensions(const api::QueryExtCtrl& shaped) {
  *query.mutable_dims() = shaped.dims();
  query.set_elems(shaped.elems());
  const size_t size =
      std::min<uint64_t>(uint64_t{query.elem_size()} * query.elems(), LargestPayload());
  for (ControlValue* constant : {&default_value, &minimum, &maximum})
    Repeat(query.elem_size(), size, constant->payload);
  value = default_value;
}

bool ModelledControl::SetFlag(api::CtrlFlags flag, bool on) {
  const bool was_on = Has(flag);
  query.set_flags(on ? query.flags() | flag : query.flags() & ~flag);
  return was_on != on;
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
    return HasEmptyArea(query.type(), payload) ? EINVAL : 0;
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
