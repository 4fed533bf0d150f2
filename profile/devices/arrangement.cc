#include "profile/devices/arrangement.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "base/file.h"
#include "profile/devices/identity.h"
#include "profile/devices/node_files.h"
#include "profile/devices/relocation.h"
#include "profile/devices/renumbering.h"
#include "profile/devices/sysfs_layout.h"
#include "profile/devices/udev_entries.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr size_t kVideoMinors = 256;

// The files of a parent device that several peripherals have, without those of its nodes.
std::vector<pb::File> FilesOfSharedParent(const FileSet& shared, const std::string& parent) {
  std::vector<pb::File> files;
  for (const auto& [path, place] : shared.OwnersAmong({parent}))
    files.push_back(*shared.Find(path));
  return files;
}

std::set<std::string> SharedParentsOf(const FileSet& shared, const Peripheral& peripheral) {
  const FileSet files(peripheral.files);
  std::set<std::string> parents;
  for (const auto& [path, node] : peripheral.nodes) {
    const std::string parent = ParentDeviceOf(FolderOfNode(files, node));
    if (shared.Has(parent) && UsbDeviceOf(parent).empty()) parents.insert(parent);
  }
  return parents;
}

class Arranger {
 public:
  Arranger(const FileSet& shared, DeviceDescription& description)
      : shared_(shared), description_(description), identities_{.files = shared} {}

  bool FitsAsItIs(const Peripheral& peripheral) const {
    return RenumberingFor(peripheral, numbers_).paths.empty();
  }

  void Place(const SourceDevice& device) {
    Peripheral peripheral = device.peripheral;
    // Another trace may show that a second instance of the driver has the same parent.
    if (!SharedParentsOf(shared_, peripheral).empty()) RemoveTakenFiles(shared_, peripheral);
    const Renumbering renumbering = RenumberingFor(peripheral, numbers_);
    if (!renumbering.paths.empty()) peripheral = renumbering.Applied(peripheral);
    // Two cameras on one machine can really have the same serial number.
    const auto twin =
        sources_of_serials_.try_emplace(SerialKey(peripheral), device.source_index).first;
    Relocate(identities_, twin->second == device.source_index, peripheral);
    Remark(device, renumbering, peripheral);
    Add(std::move(peripheral));
  }

  void PlaceCopy(const Peripheral& original) {
    Peripheral peripheral = Renumbered(original, numbers_);
    // A copy gets a parent device of its own, so that it has links of its own too.
    FileSet files(peripheral.files);
    for (const std::string& parent : SharedParentsOf(shared_, peripheral)) {
      for (const pb::File& file : FilesOfSharedParent(shared_, parent)) files.Add(file);
    }
    peripheral.files = files.All();
    Relocate(identities_, /*keeps_serial=*/false, peripheral);
    Add(std::move(peripheral));
  }

 private:
  void Add(Peripheral peripheral) {
    RemoveTakenFiles(identities_.files, peripheral);
    for (const pb::File& file : peripheral.files) {
      identities_.files.Add(file);
      if (file.kind() == pb::File::NODE || ParentOf(file.path()) == "/dev")
        numbers_.paths.insert(file.path());
    }
    for (const auto& [path, node] : peripheral.nodes) {
      numbers_.Add(node);
      numbers_.numbers.merge(NumbersInGraph(node));
    }
    identities_.bus_infos.insert(Identity::Of(peripheral).bus_info);
    identities_.serials.insert(SerialKey(peripheral));
    description_.peripherals.push_back(std::move(peripheral));
  }

  void Remark(const SourceDevice& device, const Renumbering& renumbering,
              const Peripheral& placed) {
    std::vector<std::pair<std::string, std::string>> changes;
    for (const NodeDescription* node : NodesByNumber(device.peripheral)) {
      const auto moved = renumbering.paths.find(node->path);
      if (moved != renumbering.paths.end() && moved->second != node->path)
        changes.emplace_back(*moved);
    }
    const Identity before = Identity::Of(device.peripheral);
    const Identity after = Identity::Of(placed);
    if (before.bus_info != after.bus_info && device.is_used)
      changes.emplace_back("the bus " + before.bus_info, after.bus_info);
    if (before.serial != after.serial)
      changes.emplace_back("the serial number \"" + before.serial + "\"",
                           "\"" + after.serial + "\"");
    std::string text;
    for (const auto& [from, to] : changes) {
      text += text.empty() ? absl::StrCat(Printable(from), " of ", device.source, " appears as ")
                           : absl::StrCat(", ", Printable(from), " as ");
      text += Printable(to);
    }
    if (!text.empty()) description_.remarks.push_back(text);
  }

  const FileSet& shared_;
  DeviceDescription& description_;
  NumbersInUse numbers_;
  IdentitiesInUse identities_;
  std::map<std::string, size_t> sources_of_serials_;
};

absl::Status CheckRoomForCopies(const std::vector<SourceDevice>& devices, uint32_t copies) {
  uint64_t nodes = 0;
  for (const SourceDevice& device : devices) {
    // Media nodes have as many minors again of their own.
    const auto& own = device.peripheral.nodes;
    const uint64_t count =
        std::count_if(own.begin(), own.end(), [](const auto& each) { return !each.second.media; });
    nodes += std::max<uint64_t>(count, own.size() - count) * (device.is_used ? copies : 1);
  }
  if (copies <= 1 || nodes <= kVideoMinors) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      copies, " cameras would need ", nodes, " V4L2 nodes, and Linux has at most ", kVideoMinors));
}

}  // namespace

absl::Status ArrangeDevices(std::vector<SourceDevice> devices, FileSet shared, uint32_t copies,
                            DeviceDescription& description) {
  if (absl::Status room = CheckRoomForCopies(devices, copies); !room.ok()) return room;
  for (SourceDevice& device : devices) {
    CompleteSysfs(device.peripheral, shared);
    CompleteUdevEntries(shared, device.peripheral);
  }
  std::stable_sort(
      devices.begin(), devices.end(), [](const SourceDevice& a, const SourceDevice& b) {
        return std::pair(!a.is_used, a.source_index) < std::pair(!b.is_used, b.source_index);
      });
  Arranger arranger(shared, description);
  // Those that can keep their paths go first, so that no move causes another.
  for (const bool used : {true, false}) {
    std::vector<const SourceDevice*> moving;
    for (const SourceDevice& device : devices) {
      if (device.is_used != used) continue;
      arranger.FitsAsItIs(device.peripheral) ? arranger.Place(device) : moving.push_back(&device);
    }
    for (const SourceDevice* device : moving) arranger.Place(*device);
  }
  for (uint32_t copy = 1; copy < copies; ++copy) {
    for (const SourceDevice& device : devices) {
      if (device.is_used) arranger.PlaceCopy(device.peripheral);
    }
  }
  description.shared_files = shared.All();
  return absl::OkStatus();
}

}  // namespace v4l2tape
