#include "profile/devices/identity.h"

#include "absl/strings/str_cat.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/requests.h"
#include "schema/print/names.h"

namespace v4l2tape {

Identity Identity::Of(const Peripheral& peripheral) {
  Identity identity;
  const FileSet files(peripheral.files);
  for (const auto& [path, node] : peripheral.nodes) {
    // Older kernels leave a media node's bus_info empty, or spell it in another way.
    if (node.capability || identity.bus_info.empty()) identity.bus_info = BusInfoOf(node);
    if (node.capability) identity.cards.insert(UpToTerminator(node.capability->card()));
    if (node.media) {
      identity.cards.insert(UpToTerminator(node.media->model()));
      identity.serial = UpToTerminator(node.media->serial());
    }
    const std::string folder = FolderOfNode(files, node);
    if (folder.empty()) continue;
    if (identity.usb_device.empty()) identity.usb_device = UsbDeviceOf(folder);
    if (StemOfNode(files, node) != "media")
      identity.named_nodes.emplace(ParentDeviceOf(folder), files.Text(folder + "/name"));
  }
  if (const std::string& usb = identity.usb_device; !usb.empty()) {
    if (files.Has(usb + "/serial")) identity.serial = files.Text(usb + "/serial");
    identity.usb_model =
        absl::StrCat(files.Text(usb + "/idVendor"), ":", files.Text(usb + "/idProduct"), " ",
                     files.Text(usb + "/product"));
  }
  return identity;
}

std::string Identity::Text() const {
  if (cards.empty()) return named_nodes.empty() ? "" : Printable(named_nodes.begin()->second);
  return Printable(*cards.begin() + (bus_info.empty() ? "" : " at " + bus_info));
}

std::string BusInfoOf(const NodeDescription& node) {
  if (node.capability) return UpToTerminator(node.capability->bus_info());
  return node.media ? UpToTerminator(node.media->bus_info()) : "";
}

void SetMediaInfo(const api::MediaDeviceInfo& info, NodeDescription& node) {
  node.media = info;
  api::Argument answer;
  *answer.mutable_media_device_info() = info;
  node.inputs[0].answers[RequestText(api::MEDIA_IOC_DEVICE_INFO, answer)] = {0, answer};
}

void SetBusAndSerial(const std::string& bus_info, const std::string& serial,
                     NodeDescription& node) {
  const auto change_media = [&](api::MediaDeviceInfo& media) {
    constexpr size_t kLongestSerial = 39;
    media.set_bus_info(bus_info);
    media.set_serial(serial.substr(0, kLongestSerial));
  };
  if (node.capability) node.capability->set_bus_info(bus_info);
  if (node.media) change_media(*node.media);
  for (auto& [index, input] : node.inputs) {
    for (auto& [request, answer] : input.answers) {
      if (answer.value.has_capability()) answer.value.mutable_capability()->set_bus_info(bus_info);
      if (answer.value.has_media_device_info())
        change_media(*answer.value.mutable_media_device_info());
    }
  }
}

}  // namespace v4l2tape
