// Finds a control by its name, since old versions of v4l2-ctl print no ids.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROL_IDS_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROL_IDS_H_

#include <cstdint>
#include <optional>
#include <string>

namespace v4l2tape::listing {

// `name` is as v4l2-ctl prints it, or as the driver gives it.
std::optional<uint32_t> StandardControlNamed(const std::string& name);

// The class of the controls under a heading such as "Camera Controls". The user class if unknown.
uint32_t ControlClassNamed(const std::string& heading);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_CONTROL_IDS_H_
