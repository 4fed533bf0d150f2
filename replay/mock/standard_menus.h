// The names that V4L2 gives to the items of the menus that most cameras have.

#ifndef V4L2_TAPE_REPLAY_MOCK_STANDARD_MENUS_H_
#define V4L2_TAPE_REPLAY_MOCK_STANDARD_MENUS_H_

#include <cstdint>
#include <map>
#include <vector>

#include "schema/api/control_ids.pb.h"

namespace v4l2tape::mock {

// Null if the menu or the index is not one of those.
inline const char* StandardMenuItem(uint32_t control, uint64_t index) {
  static const auto* const menus = new std::map<uint32_t, std::vector<const char*>>{
      {api::V4L2_CID_POWER_LINE_FREQUENCY, {"Disabled", "50 Hz", "60 Hz", "Auto"}},
      {api::V4L2_CID_EXPOSURE_AUTO,
       {"Auto Mode", "Manual Mode", "Shutter Priority Mode", "Aperture Priority Mode"}},
      {api::V4L2_CID_EXPOSURE_METERING, {"Average", "Center Weighted", "Spot", "Matrix"}},
      {api::V4L2_CID_ISO_SENSITIVITY_AUTO, {"Manual", "Auto"}},
      {api::V4L2_CID_AUTO_FOCUS_RANGE, {"Auto", "Normal", "Macro", "Infinity"}},
      {api::V4L2_CID_CAMERA_ORIENTATION, {"Front", "Back", "External"}}};
  const auto menu = menus->find(control);
  return menu != menus->end() && index < menu->second.size() ? menu->second[index] : nullptr;
}

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_STANDARD_MENUS_H_
