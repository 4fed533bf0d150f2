// Reads each control of a USB camera's extension units. It sets none.

#include "profile/extension_units.h"

#include "base/file.h"
#include "live/probe/prober.h"

namespace v4l2tape {

void ProbeExtensionUnits(Prober& node, const std::string& folder) {
  constexpr size_t kLargestDescriptors = 1 << 20;
  const std::string interface = ReadLink(folder);
  const absl::StatusOr<std::string> descriptors =
      ReadFile(folder + "/../descriptors", kLargestDescriptors);
  if (!descriptors.ok())
    return node.Remark("extension units are not probed: " +
                       std::string(descriptors.status().message()));
  ExtensionUnits described;
  described.AddDescribed(*descriptors, UsbInterfaceNumber(interface));
  for (const auto& [id, unit] : described.units) {
    for (const auto& [selector, control] : unit.controls) {
      api::Argument argument;
      api::UvcXuControlQuery& asked = *argument.mutable_uvc_xu_control_query();
      asked.set_unit(id);
      asked.set_selector(selector);
      const auto read = [&](api::UvcQuery query, uint32_t size) {
        asked.set_query(query);
        asked.set_size(size);
        std::string data = node.Ask(api::UVCIOC_CTRL_QUERY, argument)
                               .value_or(api::Argument())
                               .uvc_xu_control_query()
                               .data();
        data.resize(size);
        return data;
      };
      const std::string length = read(api::UVC_GET_LEN, 2);
      if (node.error() != 0 || Prober::IsInterrupted()) continue;
      read(api::UVC_GET_INFO, 1);
      for (const api::UvcQuery query : {api::UVC_GET_CUR, api::UVC_GET_MIN, api::UVC_GET_MAX,
                                        api::UVC_GET_RES, api::UVC_GET_DEF})
        read(query, static_cast<uint8_t>(length[0]) | static_cast<uint8_t>(length[1]) << 8);
    }
  }
}

}  // namespace v4l2tape
