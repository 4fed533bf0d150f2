#include "replay/mock/cameras.h"

#include "base/status.h"

namespace v4l2tape {

[[gnu::weak]] Peripheral Renumbered(const Peripheral& peripheral, const NumbersInUse& /*taken*/) {
  return peripheral;
}

absl::StatusOr<DeviceDescription> mock::DescribeCameras(const std::vector<std::string>& paths,
                                                        uint32_t cameras) {
  if (cameras > 1) return absl::UnimplementedError("this build serves each camera once");
  ASSIGN_OR_RETURN(DeviceDescription description, DeviceDescription::Of(paths));
  if (description.peripherals.empty())
    description.peripherals.push_back({description.nodes, description.files});
  return description;
}

}  // namespace v4l2tape
