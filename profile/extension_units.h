// The extension units of a USB camera: vendor-defined controls, which programs reach with
// UVCIOC_CTRL_QUERY. They are known from the camera's USB descriptors and from recorded calls.

#ifndef V4L2_TAPE_PROFILE_EXTENSION_UNITS_H_
#define V4L2_TAPE_PROFILE_EXTENSION_UNITS_H_

#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "profile/recorded.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Whether the node belongs to the kernel's driver for USB cameras.
bool IsUvcvideo(const api::Capability& capability);

struct ExtensionControl {
  std::optional<uint16_t> size;
  // The first result of each query but UVC_SET_CUR.
  std::map<api::UvcQuery, Recorded<std::string>> answers;
  // For each value that was set: the error, or else what UVC_GET_CUR gave next, if it was asked.
  // Some controls take a command and answer with something else.
  std::map<std::string, Recorded<std::optional<std::string>>> writes;
  std::optional<std::string> last_written;
};

struct ExtensionUnit {
  std::string guid;                               // Empty if unknown.
  std::map<uint32_t, ExtensionControl> controls;  // By selector.
};

struct ExtensionUnits {
  // Adds the units in the contents of a USB device's `descriptors` file in sysfs. `interface` is
  // the number of the camera's control interface, or nullopt to take those of all.
  void AddDescribed(std::string_view descriptors, std::optional<uint32_t> interface);

  // Follows a UVCIOC_CTRL_QUERY or UVCIOC_CTRL_MAP.
  void Learn(const pb::Event& event);

  std::map<uint32_t, ExtensionUnit> units;
  bool complete = false;  // The descriptors were seen, so there are no other units.
  // The V4L2 controls that a recorded program made itself, and the GUIDs of their units.
  std::set<uint32_t> mapped_ids;
  std::set<std::string> mapped_guids;
};

// The interface number in the name of a USB interface's sysfs folder, such as "1-4:1.2".
std::optional<uint32_t> UsbInterfaceNumber(std::string_view folder);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_EXTENSION_UNITS_H_
