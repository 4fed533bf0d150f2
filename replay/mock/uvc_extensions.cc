#include "replay/mock/uvc_extensions.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

// The bits in the answer to UVC_GET_INFO.
constexpr uint8_t kCanGet = 1;
constexpr uint8_t kCanSet = 2;
constexpr uint8_t kChangesByItself = 8;

// The V4L2 value in the bits of `bytes` that are mapped.
int32_t MappedValue(const api::UvcXuControlMapping& mapping, const std::string& bytes) {
  uint64_t bits = 0;
  for (uint32_t i = 0; i < mapping.size(); ++i) {
    const uint32_t at = mapping.offset() + i;
    if (at / 8 < bytes.size() && (bytes[at / 8] >> at % 8 & 1) != 0) bits |= uint64_t{1} << i;
  }
  if (mapping.data_type() == api::UVC_CTRL_DATA_TYPE_SIGNED && mapping.size() != 0 &&
      bits >> (mapping.size() - 1) != 0)
    bits |= ~uint64_t{0} << mapping.size();
  for (int i = 0; mapping.v4l2_type() == api::V4L2_CTRL_TYPE_MENU && i < mapping.menu_info_size();
       ++i) {
    if (mapping.menu_info(i).value() == static_cast<uint32_t>(bits)) return i;
  }
  return static_cast<int32_t>(bits);
}

// The errno with which the driver refuses a mapping whatever the camera is, or 0.
int MappingRefusal(const api::UvcXuControlMapping& asked) {
  constexpr uint32_t kMostMenuItems = 32;
  const bool lacks_name =
      UpToTerminator(asked.name()).empty() && !api::ControlId_IsValid(static_cast<int>(asked.id()));
  if (static_cast<uint32_t>(asked.data_type()) > api::UVC_CTRL_DATA_TYPE_BITMASK || lacks_name)
    return EINVAL;
  if (asked.v4l2_type() == api::V4L2_CTRL_TYPE_MENU) {
    if (asked.menu_count() == 0 || asked.menu_count() > kMostMenuItems) return EINVAL;
    if (asked.menu_info_size() != static_cast<int>(asked.menu_count())) return EACCES;
  } else if (asked.v4l2_type() != api::V4L2_CTRL_TYPE_INTEGER &&
             asked.v4l2_type() != api::V4L2_CTRL_TYPE_BOOLEAN &&
             asked.v4l2_type() != api::V4L2_CTRL_TYPE_BUTTON) {
    return ENOTTY;
  }
  return (asked.id() & ~kControlIdMask) != 0 ? EINVAL : 0;
}

}  // namespace

const ExtensionControl* UvcExtensions::Find(Address address) const {
  const auto& units = context_.description.extension_units.units;
  const auto unit = units.find(address.first);
  if (unit == units.end()) return nullptr;
  const auto control = unit->second.controls.find(address.second);
  return control == unit->second.controls.end() ? nullptr : &control->second;
}

uint8_t UvcExtensions::InfoOf(Address address) const {
  const ExtensionControl& control = *Find(address);
  const auto info = control.answers.find(api::UVC_GET_INFO);
  if (info != control.answers.end() && !info->second.value.empty() && info->second.error == 0)
    return info->second.value[0];
  const auto value = control.answers.find(api::UVC_GET_CUR);
  const bool refuses_get = value != control.answers.end() && value->second.error == EBADRQC;
  const bool refuses_set =
      std::any_of(control.writes.begin(), control.writes.end(),
                  [](const auto& write) { return write.second.error == EBADRQC; });
  return (refuses_get ? 0 : kCanGet) | (refuses_set ? 0 : kCanSet);
}

Recorded<std::string> UvcExtensions::Read(Address address, api::UvcQuery query, size_t size) const {
  const ExtensionControl& control = *Find(address);
  Recorded<std::string> result;
  if (const auto written = written_.find(address);
      query == api::UVC_GET_CUR && written != written_.end()) {
    result.value = written->second;
  } else if (query == api::UVC_GET_INFO) {
    result.value = {static_cast<char>(InfoOf(address))};
  } else if (query == api::UVC_GET_LEN && control.size) {
    result.value = {static_cast<char>(*control.size), static_cast<char>(*control.size >> 8)};
  } else if (const auto answer = control.answers.find(query); answer != control.answers.end()) {
    result = answer->second;
  } else {
    context_.Invent("zeros from an extension unit",
                    absl::StrCat("unit ", address.first, " selector ", address.second, " ",
                                 api::UvcQuery_Name(query)));
  }
  result.value.resize(size);
  return result;
}

int UvcExtensions::Write(Address address, const std::string& bytes) {
  const auto& writes = Find(address)->writes;
  const auto recorded = writes.find(bytes);
  if (recorded != writes.end() && recorded->second.error != 0) return recorded->second.error;
  written_[address] = recorded != writes.end() ? recorded->second.value.value_or(bytes) : bytes;
  return 0;
}

int UvcExtensions::Query(api::UvcXuControlQuery& query) {
  const Address address(query.unit(), query.selector());
  const ExtensionControl* control = Find(address);
  if (control == nullptr) {
    if (!context_.description.extension_units.complete)
      context_.Invent("that an extension unit lacks a control",
                      absl::StrCat("unit ", address.first, " selector ", address.second));
    return ENOENT;
  }
  const api::UvcQuery kind = query.query();
  if (kind == api::UVC_RC_UNDEFINED || !api::UvcQuery_IsValid(kind)) return EINVAL;
  const size_t size = kind == api::UVC_GET_LEN    ? 2
                      : kind == api::UVC_GET_INFO ? 1
                                                  : control->size.value_or(query.size());
  if (query.size() != size) return ENOBUFS;
  const uint8_t needed = kind == api::UVC_GET_CUR   ? kCanGet
                         : kind == api::UVC_SET_CUR ? kCanSet
                                                    : 0;
  if ((InfoOf(address) & needed) != needed) return EBADRQC;
  if (query.data().size() != size) return EFAULT;
  if (kind == api::UVC_SET_CUR) return Write(address, query.data());
  const Recorded<std::string> answer = Read(address, kind, size);
  query.set_data(answer.value);
  return answer.error;
}

Recorded<UvcExtensions::Mapping> UvcExtensions::Map(const api::UvcXuControlMapping& asked) const {
  if (const int error = MappingRefusal(asked)) return {error};
  const ExtensionUnits& known = context_.description.extension_units;
  std::string guid = asked.entity();
  guid.resize(16);
  for (const auto& [id, unit] : known.units) {
    // A trace without the descriptors does not show which unit has the GUID.
    const bool is_named = unit.guid.empty() ? known.mapped_guids.contains(guid) : unit.guid == guid;
    const Address address(id, asked.selector());
    const ExtensionControl* control = is_named ? Find(address) : nullptr;
    if (control == nullptr) continue;
    const uint32_t end = asked.offset() + asked.size();
    if (asked.size() > 32 || (control->size && end > *control->size * 8U)) return {EINVAL};
    return {0, {address, asked}};
  }
  return {ENOENT};
}

Control UvcExtensions::Describe(const Mapping& mapping) const {
  const api::UvcXuControlMapping& asked = mapping.asked;
  const auto read = [&](api::UvcQuery query) {
    return MappedValue(asked,
                       Read(mapping.address, query, (asked.offset() + asked.size() + 7) / 8).value);
  };
  Control control;
  api::QueryExtCtrl& query = control.query;
  query.set_id(asked.id());
  query.set_type(asked.v4l2_type());
  query.set_name(UpToTerminator(asked.name()).substr(0, 31));
  query.set_flags(((InfoOf(mapping.address) & kCanGet) == 0 ? api::V4L2_CTRL_FLAG_WRITE_ONLY : 0) |
                  ((InfoOf(mapping.address) & kCanSet) == 0 ? api::V4L2_CTRL_FLAG_READ_ONLY : 0));
  query.set_default_value(read(api::UVC_GET_DEF));
  if (asked.v4l2_type() == api::V4L2_CTRL_TYPE_INTEGER) {
    query.set_minimum(read(api::UVC_GET_MIN));
    query.set_maximum(read(api::UVC_GET_MAX));
    query.set_step(read(api::UVC_GET_RES));
  } else if (asked.v4l2_type() != api::V4L2_CTRL_TYPE_BUTTON) {
    query.set_maximum(control.is_menu() ? asked.menu_count() - 1 : 1);
    query.set_step(1);
  }
  for (int i = 0; control.is_menu() && i < asked.menu_info_size(); ++i)
    control.menu[i].emplace().set_name(UpToTerminator(asked.menu_info(i).name()).substr(0, 31));
  return control;
}

std::string& UvcExtensions::Cached(Address address) {
  constexpr size_t kLargestMapped = (UINT8_MAX + 32) / 8 + 1;
  if (!cached_.contains(address) || (InfoOf(address) & kChangesByItself) != 0)
    cached_[address] =
        Read(address, api::UVC_GET_CUR, Find(address)->size.value_or(kLargestMapped)).value;
  return cached_[address];
}

int32_t UvcExtensions::Get(const Mapping& mapping) {
  return MappedValue(mapping.asked, Cached(mapping.address));
}

void UvcExtensions::Set(const Mapping& mapping, int32_t value) {
  const api::UvcXuControlMapping& asked = mapping.asked;
  uint32_t bits = value;
  if (asked.v4l2_type() == api::V4L2_CTRL_TYPE_MENU) bits = asked.menu_info(value).value();
  if (asked.v4l2_type() == api::V4L2_CTRL_TYPE_BUTTON) bits = UINT32_MAX;
  std::string& bytes = Cached(mapping.address);
  for (uint32_t i = 0; i < asked.size(); ++i) {
    const uint32_t at = asked.offset() + i;
    bytes[at / 8] = static_cast<char>((bytes[at / 8] & ~(1 << at % 8)) | (bits >> i & 1) << at % 8);
  }
  Write(mapping.address, bytes);
}

}  // namespace v4l2tape::mock
