#include "profile/extension_units.h"

#include <cerrno>

#include "absl/strings/numbers.h"
#include "schema/abi/events.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostExtensionFacts = 1024;
constexpr size_t kGuidSize = 16;

// Reads an extension unit's descriptor: section 3.7.2.7 of the UVC 1.5 specification.
void AddUnit(std::string_view descriptor, std::map<uint32_t, ExtensionUnit>& units) {
  constexpr size_t kId = 3;
  constexpr size_t kGuid = 4;
  constexpr size_t kPinCount = 21;
  const auto byte = [&](size_t at) -> size_t {
    return at < descriptor.size() ? static_cast<uint8_t>(descriptor[at]) : 0;
  };
  if (descriptor.size() <= kPinCount) return;
  ExtensionUnit& unit = units[byte(kId)];
  unit.guid = descriptor.substr(kGuid, kGuidSize);
  const size_t bitmap_size_at = kPinCount + 1 + byte(kPinCount);
  for (size_t bit = 0; bit < 8 * byte(bitmap_size_at) && bit < UINT8_MAX; ++bit) {
    if ((byte(bitmap_size_at + 1 + bit / 8) >> bit % 8 & 1) != 0) unit.controls[bit + 1];
  }
}

}  // namespace

bool IsUvcvideo(const api::Capability& capability) {
  return UpToTerminator(capability.driver()) == "uvcvideo";
}

void ExtensionUnits::AddDescribed(std::string_view descriptors, std::optional<uint32_t> interface) {
  constexpr char kInterface = 0x04;
  constexpr char kClassSpecific = 0x24;
  constexpr char kExtensionUnit = 0x06;
  constexpr std::string_view kVideoControl = "\x0e\x01";  // An interface's class and subclass.
  bool in_control_interface = false;
  while (descriptors.size() >= 3) {
    const size_t length = static_cast<uint8_t>(descriptors[0]);
    if (length < 3 || length > descriptors.size()) return;
    const std::string_view descriptor = descriptors.substr(0, length);
    descriptors.remove_prefix(length);
    if (descriptor[1] == kInterface) {
      const uint32_t number = static_cast<uint8_t>(descriptor[2]);
      in_control_interface = length >= 7 && descriptor.substr(5, 2) == kVideoControl &&
                             interface.value_or(number) == number;
      complete |= in_control_interface;
    }
    if (in_control_interface && descriptor[1] == kClassSpecific && descriptor[2] == kExtensionUnit)
      AddUnit(descriptor, units);
  }
}

void ExtensionUnits::Learn(const pb::Event& event) {
  const api::Argument& before = event.ioctl().before();
  if (before.has_uvc_xu_control_mapping()) {
    if (!Succeeded(event) || mapped_ids.size() > kMostExtensionFacts) return;
    mapped_ids.insert(before.uvc_xu_control_mapping().id());
    std::string guid = before.uvc_xu_control_mapping().entity();
    guid.resize(kGuidSize);
    mapped_guids.insert(guid);
    return;
  }
  const api::UvcXuControlQuery& asked = before.uvc_xu_control_query();
  const int error = event.error();
  if (asked.unit() > UINT8_MAX || asked.selector() > UINT8_MAX || error == ENOTTY) return;
  if (error == ENOENT) {
    if (units.contains(asked.unit())) units[asked.unit()].controls.erase(asked.selector());
    return;
  }
  ExtensionControl& control = units[asked.unit()].controls[asked.selector()];
  // The driver refuses a wrong size or an unknown query before it asks the camera.
  if (error == ENOBUFS || !api::UvcQuery_IsValid(asked.query())) return;
  const auto sized = [&](std::string bytes) {
    bytes.resize(asked.size() & UINT16_MAX);
    return bytes;
  };
  const std::string data = sized(event.ioctl().after().uvc_xu_control_query().data());
  if (asked.query() == api::UVC_GET_LEN && error == 0 && data.size() == 2) {
    control.size = static_cast<uint8_t>(data[0]) | static_cast<uint8_t>(data[1]) << 8;
  } else if (asked.query() != api::UVC_GET_LEN && asked.query() != api::UVC_GET_INFO) {
    control.size = control.size.value_or(asked.size());
  }
  if (asked.query() == api::UVC_SET_CUR) {
    control.last_written.reset();
    if (control.writes.size() > kMostExtensionFacts) return;
    control.writes.try_emplace(sized(asked.data()), Recorded<std::optional<std::string>>{error});
    if (error == 0) control.last_written = sized(asked.data());
    return;
  }
  control.answers.try_emplace(asked.query(), Recorded<std::string>{error, data});
  if (asked.query() == api::UVC_GET_CUR && error == 0 && control.last_written) {
    std::optional<std::string>& result = control.writes[*control.last_written].value;
    result = result.value_or(data);
  }
}

std::optional<uint32_t> UsbInterfaceNumber(std::string_view folder) {
  const size_t dot = folder.rfind('.');
  uint32_t number = 0;
  if (dot == std::string_view::npos ||
      !absl::SimpleAtoi(std::string(folder.substr(dot + 1)), &number))
    return std::nullopt;
  return number;
}

}  // namespace v4l2tape
