#include "profile/devices/node_files.h"

#include "absl/strings/str_cat.h"
#include "base/file.h"
#include "profile/devices/identity.h"
#include "profile/devices/renumbering.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/devices/usb_files.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

void AddNodeFolder(const std::string& parent, const NodeDescription& node, uint32_t index,
                   FileSet& files, FileSet& shared) {
  const std::string stem = StemOfNode(files, node);
  const std::string name = StemOfNodeName(BaseName(node.path)).empty()
                               ? absl::StrCat(stem, node.number.second)
                               : BaseName(node.path);
  const bool is_media = stem == "media";
  if (!is_media) files.AddFolder(parent + "/video4linux");
  const std::string folder = absl::StrCat(parent, is_media ? "/" : "/video4linux/", name);
  files.AddFolder(folder);
  AddSysfsDevice(folder, is_media ? "/sys/bus/media" : "/sys/class/video4linux", "",
                 AddDeviceNumber(folder, node.number, name, files), files, shared);
  if (is_media) {
    files.AddRegular(folder + "/model",
                     (node.media ? UpToTerminator(node.media->model()) : "") + "\n");
    return;
  }
  files.AddRegular(folder + "/name",
                   (node.capability ? UpToTerminator(node.capability->card()) : name) + "\n");
  files.AddRegular(folder + "/index", absl::StrCat(index, "\n"));
  files.AddLink(folder + "/device", parent);
}

// Returns the parent device for the nodes.
std::string InventParentDevice(const Peripheral& peripheral, FileSet& files, FileSet& shared) {
  const NodeDescription& first = *NodesByNumber(peripheral).front();
  const api::Capability capability = first.capability.value_or(api::Capability());
  // uvcvideo's card is the product's name, and may go on with a colon and the function's name.
  const std::string card = UpToTerminator(capability.card());
  UsbCamera camera{.bus_info = BusInfoOf(first),
                   .driver = UpToTerminator(capability.driver()),
                   .product = card.substr(0, card.find(": "))};
  if (const std::string serial = Identity::Of(peripheral).serial; !serial.empty())
    camera.serial = serial;
  if (const auto interface = AddUsbCamera(camera, files, shared)) return *interface;
  const std::string folder = absl::StrCat("/sys/devices/platform/v4l2-tape.", first.number.second);
  shared.AddRegular("/sys/devices/platform/uevent", "");
  AddSysfsDevice(folder, "/sys/bus/platform", "", "MODALIAS=platform:v4l2-tape\n", files, shared);
  return folder;
}

}  // namespace

pb::File NodeFile(const std::string& path, DeviceNumber number) {
  pb::File file;
  file.set_path(path);
  file.set_kind(pb::File::NODE);
  file.set_device_major(number.first);
  file.set_device_minor(number.second);
  return file;
}

void AddSysfsDevice(const std::string& folder, const std::string& subsystem,
                    const std::string& driver, const std::string& uevent, FileSet& files,
                    FileSet& shared) {
  files.AddFolder(folder);
  files.AddRegular(folder + "/uevent",
                   driver.empty() ? uevent : "DRIVER=" + driver + "\n" + uevent);
  shared.AddFolder(subsystem);
  files.AddLink(folder + "/subsystem", subsystem);
  const std::string list = subsystem.starts_with("/sys/bus/") ? subsystem + "/devices" : subsystem;
  shared.AddFolder(list);
  files.AddLink(list + "/" + BaseName(folder), folder);
  if (driver.empty()) return;
  shared.AddFolder(subsystem + "/drivers/" + driver);
  files.AddLink(folder + "/driver", subsystem + "/drivers/" + driver);
}

std::string AddDeviceNumber(const std::string& folder, DeviceNumber number, const std::string& name,
                            FileSet& files) {
  files.AddRegular(folder + "/dev", DeviceNumberText(number) + "\n");
  files.AddLink("/sys/dev/char/" + DeviceNumberText(number), folder);
  return absl::StrCat("MAJOR=", number.first, "\nMINOR=", number.second, "\nDEVNAME=", name, "\n");
}

void CompleteSysfs(Peripheral& peripheral, FileSet& shared) {
  FileSet files(peripheral.files);
  std::string parent;
  std::set<std::string> indices;
  std::vector<const NodeDescription*> lacking;
  for (const NodeDescription* node : NodesByNumber(peripheral)) {
    const std::string folder = FolderOfNode(files, *node);
    if (folder.empty()) lacking.push_back(node);
    if (parent.empty()) parent = ParentDeviceOf(folder);
    indices.insert(files.Text(folder + "/index"));
  }
  if (lacking.empty()) return;
  if (!files.Has(parent)) parent = InventParentDevice(peripheral, files, shared);
  uint32_t index = 0;
  for (const NodeDescription* node : lacking) {
    while (indices.contains(absl::StrCat(index))) ++index;
    files.Add(NodeFile(node->path, node->number));
    AddNodeFolder(parent, *node, index++, files, shared);
  }
  peripheral.files = files.All();
}

}  // namespace v4l2tape
