// What tells one peripheral from another, whatever its nodes are called.

#ifndef V4L2_TAPE_PROFILE_DEVICES_IDENTITY_H_
#define V4L2_TAPE_PROFILE_DEVICES_IDENTITY_H_

#include <set>
#include <string>
#include <utility>

#include "profile/peripheral.h"

namespace v4l2tape {

// Each member is empty if it is unknown.
struct Identity {
  static Identity Of(const Peripheral& peripheral);

  // For messages: "Webcam at usb-0000:00:14.0-1".
  std::string Text() const;

  // From VIDIOC_QUERYCAP and MEDIA_IOC_DEVICE_INFO.
  std::string bus_info;
  std::set<std::string> cards;
  std::string serial;  // From there, or from sysfs.
  // The rest is from sysfs.
  std::string usb_device;  // Its folder.
  std::string usb_model;   // The ids of the vendor and the product, and the product's name.
  std::set<std::pair<std::string, std::string>> named_nodes;  // The parent device and the `name`.
};

// The node's bus_info, or "".
std::string BusInfoOf(const NodeDescription& node);

// Gives a media node its answer to MEDIA_IOC_DEVICE_INFO.
void SetMediaInfo(const api::MediaDeviceInfo& info, NodeDescription& node);

// Changes every answer that has the bus_info or the serial number.
void SetBusAndSerial(const std::string& bus_info, const std::string& serial, NodeDescription& node);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_IDENTITY_H_
