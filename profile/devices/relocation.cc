#include "profile/devices/relocation.h"

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "base/file.h"
#include "profile/devices/identity.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/devices/udev_entries.h"

namespace v4l2tape {
namespace {

// The name with 1 added to the number at its end, or with ".1" appended if it has none.
std::string NextName(const std::string& name) {
  const size_t start = name.find_last_not_of("0123456789") + 1;
  if (start == name.size()) return name + ".1";
  std::string next = name;
  for (size_t i = next.size(); i > start; --i) {
    if (next[i - 1] != '9') {
      ++next[i - 1];
      return next;
    }
    next[i - 1] = '0';
  }
  return next.insert(start, "1");
}

// The next name that fits in `size` bytes. Where it must, it shortens what precedes the number.
std::string NextNameWithin(size_t size, const std::string& name) {
  std::string next = NextName(name);
  if (next.size() <= size) return next;
  const size_t number = next.find_last_not_of("0123456789") + 1;
  const size_t excess = next.size() - size;
  return next.erase(number > excess ? number - 1 - excess : 0, excess);
}

std::string SerialKeyOf(const Identity& identity) {
  return identity.usb_model + "\n" + identity.serial;
}

// Moves a USB device to the next free port of its hub, if its own is taken.
void ChangeUsbPort(const IdentitiesInUse& taken, Identity& identity, Peripheral& peripheral) {
  const std::string old_folder = identity.usb_device;
  const std::string old_ending = "-" + UsbPortsOf(old_folder);
  const std::string bus_start =
      identity.bus_info.ends_with(old_ending)
          ? identity.bus_info.substr(0, identity.bus_info.size() - old_ending.size())
          : "";
  std::string& folder = identity.usb_device;
  while (taken.files.Has(folder) || taken.files.Has("/sys/bus/usb/devices/" + BaseName(folder)) ||
         (!bus_start.empty() && taken.bus_infos.contains(bus_start + "-" + UsbPortsOf(folder))))
    folder = NextName(folder);
  if (folder == old_folder) return;
  if (!bus_start.empty()) identity.bus_info = (bus_start + "-" + UsbPortsOf(folder)).substr(0, 31);
  FileSet files(peripheral.files);
  const std::string old_name = BaseName(old_folder);
  std::map<std::string, std::string> names = {{old_name, BaseName(folder)}};
  for (const pb::File* file : files.Below(old_folder)) {
    const std::string below = file->path().substr(old_folder.size() + 1);
    const std::string interface = below.substr(0, below.find('/'));
    if (interface.starts_with(old_name + ":"))
      names[interface] = BaseName(folder) + interface.substr(old_name.size());
  }
  files.SetContent(old_folder + "/devpath", UsbPortsOf(folder) + "\n");
  peripheral.files = Renamed(files.All(), names);
}

// Gives a USB device the next free address on its bus, if its own is taken.
void ChangeUsbAddress(const IdentitiesInUse& taken, const std::string& folder,
                      Peripheral& peripheral) {
  FileSet files(peripheral.files);
  const std::string old = files.Text(folder + "/dev");
  uint32_t bus = 0;
  uint32_t address = 0;
  if (!absl::SimpleAtoi(files.Text(folder + "/busnum"), &bus) ||
      !absl::SimpleAtoi(files.Text(folder + "/devnum"), &address) ||
      old != DeviceNumberText(UsbDeviceNumber(bus, address)))
    return;
  std::set<std::string> numbers;
  for (const pb::File* file : taken.files.Below("/sys/devices")) {
    if (file->path().ends_with("/dev")) numbers.insert(taken.files.Text(file->path()));
  }
  if (!numbers.contains(old)) return;
  while (numbers.contains(DeviceNumberText(UsbDeviceNumber(bus, address)))) ++address;
  const DeviceNumber number = UsbDeviceNumber(bus, address);
  const std::string text = DeviceNumberText(number);
  files.SetContent(folder + "/dev", text + "\n");
  files.SetContent(folder + "/devnum", absl::StrCat(address, "\n"));
  files.SetContent(folder + "/uevent",
                   WithProperties(files.Text(folder + "/uevent") + "\n",
                                  {{"MINOR", absl::StrCat(number.second)},
                                   {"DEVNAME", absl::StrFormat("bus/usb/%03d/%03d", bus, address)},
                                   {"DEVNUM", absl::StrFormat("%03d", address)}}));
  peripheral.files = Renamed(files.All(), {{old, text}, {"c" + old, "c" + text}});
}

// Renames the devices in sysfs whose folders are taken. Returns whether there were any.
bool ChangeDeviceNames(const IdentitiesInUse& taken, Peripheral& peripheral) {
  const FileSet files(peripheral.files);
  std::map<std::string, std::string> names;
  std::set<std::string> chosen;
  for (const std::string& old : TopFolders(files)) {
    if (!taken.files.Has(old)) continue;
    std::string folder = NextName(old);
    while (taken.files.Has(folder) || files.Has(folder) || !chosen.insert(folder).second)
      folder = NextName(folder);
    names[BaseName(old)] = BaseName(folder);
  }
  peripheral.files = Renamed(std::move(peripheral.files), names);
  return !names.empty();
}

}  // namespace

std::string SerialKey(const Peripheral& peripheral) {
  return SerialKeyOf(Identity::Of(peripheral));
}

void Relocate(const IdentitiesInUse& taken, bool keeps_serial, Peripheral& peripheral) {
  const Identity old = Identity::Of(peripheral);
  Identity identity = old;
  const bool is_usb = !old.usb_device.empty() && FileSet(peripheral.files).Has(old.usb_device);
  if (is_usb) {
    ChangeUsbPort(taken, identity, peripheral);
    ChangeUsbAddress(taken, identity.usb_device, peripheral);
  }
  const bool has_moved =
      ChangeDeviceNames(taken, peripheral) || identity.usb_device != old.usb_device;
  while (!identity.bus_info.empty() && taken.bus_infos.contains(identity.bus_info))
    identity.bus_info = NextNameWithin(31, identity.bus_info);
  while (!keeps_serial && (is_usb || !old.serial.empty()) &&
         taken.serials.contains(SerialKeyOf(identity)))
    identity.serial = identity.serial.empty() ? "0002" : NextNameWithin(39, identity.serial);
  if (is_usb && identity.serial != old.serial) {
    FileSet files(peripheral.files);
    files.SetContent(identity.usb_device + "/serial", identity.serial + "\n");
    peripheral.files = files.All();
  }
  if (identity.bus_info != old.bus_info || identity.serial != old.serial) {
    for (auto& [path, node] : peripheral.nodes)
      SetBusAndSerial(identity.bus_info, identity.serial, node);
  }
  if (has_moved || identity.serial != old.serial) RenewUdevEntries(taken.files, peripheral);
}

}  // namespace v4l2tape
