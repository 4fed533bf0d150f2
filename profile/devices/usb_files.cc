#include "profile/devices/usb_files.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "base/file.h"
#include "profile/devices/node_files.h"
#include "profile/devices/sysfs_layout.h"

namespace v4l2tape {
namespace {

using Attributes = std::initializer_list<std::pair<const char*, std::string>>;

struct UsbModel {
  uint16_t vendor;
  uint16_t product;
  uint8_t device_class;
  uint8_t subclass;
  uint8_t protocol;
  std::string name;
};

// Device class EF/02/01 means that the interfaces form functions, as a camera's two do.
UsbModel CameraModel(const std::string& name) {
  return {kInventedUsbVendor, kInventedUsbProduct, 0xef, 2, 1, name};
}

void AddAttributes(const std::string& folder, Attributes attributes, FileSet& files) {
  for (const auto& [name, value] : attributes) files.AddRegular(folder + "/" + name, value + "\n");
}

std::string ProductLines(const UsbModel& model) {
  return absl::StrFormat("PRODUCT=%x/%x/%x\nTYPE=%d/%d/%d\n", model.vendor, model.product,
                         kInventedUsbRevision, model.device_class, model.subclass, model.protocol);
}

// The standard descriptors of a camera, from chapter 9 of the USB specification. Each starts with
// its length and its type. Those of the video class are left out, so it has no extension unit.
std::string CameraDescriptors(const UsbModel& model) {
  const auto bytes = [](std::initializer_list<uint8_t> list) {
    return std::string(list.begin(), list.end());
  };
  const auto word = [&](uint16_t value) {
    return bytes({static_cast<uint8_t>(value), static_cast<uint8_t>(value >> 8)});
  };
  constexpr uint8_t kVideoClass = 0x0e;
  const std::string device = bytes({18, 1}) + word(0x0300) +
                             bytes({model.device_class, model.subclass, model.protocol, 9}) +
                             word(model.vendor) + word(model.product) + word(kInventedUsbRevision) +
                             bytes({1, 2, 3, 1});
  const std::string association = bytes({8, 11, 0, 2, kVideoClass, 3, 0, 2});
  const std::string control = bytes({9, 4, 0, 0, 0, kVideoClass, 1, 0, 2});
  const std::string streaming = bytes({9, 4, 1, 0, 0, kVideoClass, 2, 0, 0});
  const std::string function = association + control + streaming;
  const std::string configuration =
      bytes({9, 2}) + word(9 + function.size()) + bytes({2, 1, 0, 0x80, 64});
  return device + configuration + function;
}

// Adds a hub or a camera, at the lowest address that no hub has.
void AddUsbDevice(const std::string& folder, uint32_t bus, const UsbModel& model, FileSet& files,
                  FileSet& shared) {
  if (files.Has(folder)) return;
  uint32_t address = 1;
  while (shared.Has("/sys/dev/char/" + DeviceNumberText(UsbDeviceNumber(bus, address)))) ++address;
  files.AddFolder(folder);
  const std::string number =
      AddDeviceNumber(folder, UsbDeviceNumber(bus, address),
                      absl::StrFormat("bus/usb/%03d/%03d", bus, address), files);
  AddSysfsDevice(folder, "/sys/bus/usb", "usb",
                 absl::StrFormat("%sDEVTYPE=usb_device\n%sBUSNUM=%03d\nDEVNUM=%03d\n", number,
                                 ProductLines(model), bus, address),
                 files, shared);
  AddAttributes(folder,
                {{"idVendor", absl::StrFormat("%04x", model.vendor)},
                 {"idProduct", absl::StrFormat("%04x", model.product)},
                 {"bcdDevice", absl::StrFormat("%04x", kInventedUsbRevision)},
                 {"bDeviceClass", absl::StrFormat("%02x", model.device_class)},
                 {"bDeviceSubClass", absl::StrFormat("%02x", model.subclass)},
                 {"bDeviceProtocol", absl::StrFormat("%02x", model.protocol)},
                 {"manufacturer", "v4l2-tape"},
                 {"product", model.name},
                 {"busnum", absl::StrCat(bus)},
                 {"devnum", absl::StrCat(address)},
                 {"devpath", UsbDeviceOf(folder).empty() ? "0" : UsbPortsOf(folder)},
                 {"speed", "5000"},
                 {"version", " 3.00"},
                 {"bNumConfigurations", "1"},
                 {"bConfigurationValue", "1"}},
                files);
}

// `subclass` is 1 for the control interface of a camera, and 2 for its streaming interface.
std::string AddVideoInterface(const std::string& device, const UsbCamera& camera, uint8_t subclass,
                              FileSet& files, FileSet& shared) {
  const int number = subclass - 1;
  const UsbModel model = CameraModel(camera.product);
  const std::string folder = absl::StrCat(device, "/", BaseName(device), ":1.", number);
  const std::string modalias = absl::StrFormat(
      "usb:v%04Xp%04Xd%04Xdc%02Xdsc%02Xdp%02Xic0Eisc%02Xip00in%02X", model.vendor, model.product,
      kInventedUsbRevision, model.device_class, model.subclass, model.protocol, subclass, number);
  AddSysfsDevice(folder, "/sys/bus/usb", camera.driver,
                 absl::StrFormat("DEVTYPE=usb_interface\n%sINTERFACE=14/%d/0\nMODALIAS=%s\n",
                                 ProductLines(model), subclass, modalias),
                 files, shared);
  AddAttributes(folder,
                {{"modalias", modalias},
                 {"bInterfaceNumber", absl::StrFormat("%02x", number)},
                 {"bInterfaceClass", "0e"},
                 {"bInterfaceSubClass", absl::StrFormat("%02x", subclass)},
                 {"bInterfaceProtocol", "00"}},
                files);
  return folder;
}

// Returns the controller's folder.
std::string AddUsbController(const std::string& name, FileSet& shared) {
  const bool is_pci = name.size() == 12 && name[4] == ':' && name[7] == ':';  // 0000:00:14.0
  const std::string subsystem = is_pci ? "/sys/bus/pci" : "/sys/bus/platform";
  std::string folder = shared.Destination(subsystem + "/devices/" + name);
  if (folder.starts_with("/sys/devices/")) return folder;
  const std::string above =
      is_pci ? "/sys/devices/pci" + name.substr(0, 7) : "/sys/devices/platform";
  folder = above + "/" + name;
  shared.AddRegular(above + "/uevent", "");
  AddSysfsDevice(folder, subsystem, "xhci_hcd", is_pci ? "PCI_SLOT_NAME=" + name + "\n" : "",
                 shared, shared);
  // libcamera names a camera by the ACPI path of its controller, and refuses one without.
  for (int n = 0; !shared.Has(folder + "/firmware_node"); ++n) {
    const std::string node = absl::StrFormat("/sys/devices/LNXSYSTM:00/LNXSYBUS:00/device:%02x", n);
    if (shared.Has(node)) continue;
    shared.AddFolder(node);
    shared.AddRegular(node + "/path", absl::StrFormat("\\_SB_.PCI0.XHC%d\n", n));
    shared.AddLink(folder + "/firmware_node", node);
  }
  return folder;
}

bool IsPlainName(const std::string& name) {
  return !name.empty() && absl::ascii_isalnum(name[0]) &&
         std::all_of(name.begin(), name.end(),
                     [](char c) { return absl::ascii_isgraph(c) && c != '/'; });
}

}  // namespace

std::optional<std::string> AddUsbCamera(const UsbCamera& camera, FileSet& files, FileSet& shared) {
  const size_t dash = camera.bus_info.rfind('-');
  if (!camera.bus_info.starts_with("usb-") || dash <= 4) return std::nullopt;
  const std::string controller_name = camera.bus_info.substr(4, dash - 4);
  const std::vector<std::string> ports = absl::StrSplit(camera.bus_info.substr(dash + 1), '.');
  if (!IsPlainName(controller_name) || !IsPlainName(camera.driver) ||
      std::any_of(ports.begin(), ports.end(), [](const std::string& port) {
        return port.empty() || !std::all_of(port.begin(), port.end(), absl::ascii_isdigit);
      }))
    return std::nullopt;

  const std::string controller = AddUsbController(controller_name, shared);
  uint32_t bus = 1;
  while (shared.Has(absl::StrCat("/sys/bus/usb/devices/usb", bus)) &&
         !shared.Has(absl::StrCat(controller, "/usb", bus)))
    ++bus;
  std::string folder = absl::StrCat(controller, "/usb", bus);
  std::string name = absl::StrCat(bus);
  for (size_t i = 0; i < ports.size(); ++i) {
    AddUsbDevice(folder, bus, {0x1d6b, 0x0003, 9, 0, 3, "USB hub"}, shared, shared);
    absl::StrAppend(&name, i == 0 ? "-" : ".", ports[i]);
    absl::StrAppend(&folder, "/", name);
  }
  AddUsbDevice(folder, bus, CameraModel(camera.product), files, shared);
  AddAttributes(folder,
                {{"serial", camera.serial},
                 {"removable", "removable"},
                 {"bNumInterfaces", " 2"},
                 {"bMaxPower", "512mA"}},
                files);
  files.AddRegular(folder + "/configuration", "");
  files.AddRegular(folder + "/descriptors", CameraDescriptors(CameraModel(camera.product)));
  std::string control = AddVideoInterface(folder, camera, 1, files, shared);
  files.AddRegular(control + "/interface", camera.product + "\n");
  AddVideoInterface(folder, camera, 2, files, shared);
  return control;
}

}  // namespace v4l2tape
