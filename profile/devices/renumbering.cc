#include "profile/devices/renumbering.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "base/file.h"
#include "profile/devices/sysfs_layout.h"

namespace v4l2tape {
namespace {

template <typename Key>
Key MappedOrSame(const std::map<Key, Key>& map, const Key& key) {
  const auto found = map.find(key);
  return found == map.end() ? key : found->second;
}

template <typename Devnode>
void RewriteDevnode(const std::map<DeviceNumber, DeviceNumber>& numbers, Devnode* devnode) {
  const DeviceNumber number = MappedOrSame(numbers, {devnode->major(), devnode->minor()});
  devnode->set_major(number.first);
  devnode->set_minor(number.second);
}

DeviceNumber TakeLowestMinor(uint32_t major, NumbersInUse& taken) {
  DeviceNumber number = {major, 0};
  while (!taken.numbers.insert(number).second) ++number.second;
  return number;
}

}  // namespace

void Renumbering::AddLowestFree(const NodeDescription& node, const std::string& stem,
                                NumbersInUse& taken) {
  const uint32_t major = node.number.first;
  // A media node's minor is the number in its name. All V4L2 nodes draw on one set of minors.
  const bool is_media = stem == "media";
  uint32_t n = 0;
  while (taken.paths.contains(absl::StrCat("/dev/", stem, n)) ||
         (is_media && taken.numbers.contains({major, n})))
    ++n;
  taken.paths.insert(paths[node.path] = absl::StrCat("/dev/", stem, n));
  taken.numbers.insert(numbers[node.number] =
                           is_media ? DeviceNumber(major, n) : TakeLowestMinor(major, taken));
}

void Renumbering::Apply(api::MediaV2Topology& topology) const {
  for (api::MediaV2Interface& interface : *topology.mutable_interfaces()) {
    if (interface.has_devnode()) RewriteDevnode(numbers, interface.mutable_devnode());
  }
}

void Renumbering::Apply(api::MediaEntityDesc& entity) const {
  if (entity.has_dev()) RewriteDevnode(numbers, entity.mutable_dev());
}

Peripheral Renumbering::Applied(const Peripheral& peripheral) const {
  Peripheral result;
  FileSet files(peripheral.files);
  std::map<std::string, std::string> names;
  for (const auto& [path, old] : peripheral.nodes) {
    NodeDescription& node = result.nodes[MappedOrSame(paths, path)] = old;
    node.path = MappedOrSame(paths, path);
    node.number = MappedOrSame(numbers, old.number);
    if (node.topology) Apply(*node.topology);
    for (auto& [id, entity] : node.entities) Apply(entity);
    names[DeviceNumberText(old.number)] = DeviceNumberText(node.number);
    names[BaseName(UdevEntryPath(old.number))] = BaseName(UdevEntryPath(node.number));
    const std::string folder = FolderOfNode(files, old);
    if (folder.empty()) continue;
    const std::string name =
        BaseName(StemOfNodeName(BaseName(node.path)).empty() ? folder : node.path);
    names[BaseName(folder)] = name;
    if (files.Has(folder + "/dev"))
      files.SetContent(folder + "/dev", DeviceNumberText(node.number) + "\n");
    if (const pb::File* uevent = files.Find(folder + "/uevent")) {
      files.SetContent(uevent->path(), WithProperties(uevent->content(),
                                                      {{"MAJOR", absl::StrCat(node.number.first)},
                                                       {"MINOR", absl::StrCat(node.number.second)},
                                                       {"DEVNAME", name}}));
    }
  }
  const std::vector<pb::File> before = files.All();
  result.files = Renamed(before, names);
  for (size_t i = 0; i < before.size(); ++i) {
    const pb::File& old = before[i];
    pb::File& file = result.files[i];
    if (old.kind() == pb::File::NODE) {
      const DeviceNumber number = MappedOrSame(numbers, {old.device_major(), old.device_minor()});
      file.set_path(MappedOrSame(paths, old.path()));
      file.set_target(MappedOrSame(paths, old.target()));
      file.set_device_major(number.first);
      file.set_device_minor(number.second);
    } else if (old.kind() == pb::File::LINK && paths.contains(DestinationOf(old))) {
      file.set_path(old.path());
      file.set_target(RelativeTarget(old.path(), paths.at(DestinationOf(old))));
    }
  }
  // An alias may have the name that a node has now taken.
  std::erase_if(result.files, [&](const pb::File& file) {
    return result.nodes.contains(file.path()) && !file.target().empty();
  });
  return result;
}

std::set<DeviceNumber> NumbersInGraph(const NodeDescription& media) {
  std::set<DeviceNumber> numbers;
  for (const auto& [id, entity] : media.entities)
    numbers.emplace(entity.dev().major(), entity.dev().minor());
  for (int i = 0; media.topology && i < media.topology->interfaces_size(); ++i) {
    const api::MediaV2IntfDevnode& devnode = media.topology->interfaces(i).devnode();
    numbers.emplace(devnode.major(), devnode.minor());
  }
  // A graph may also have DVB and ALSA nodes, which a mock never has.
  std::erase_if(numbers, [](DeviceNumber number) {
    constexpr uint32_t kMostMinors = 4096;
    return number.first != kVideoMajor || number.second >= kMostMinors;
  });
  return numbers;
}

std::vector<const NodeDescription*> NodesByNumber(const Peripheral& peripheral) {
  std::map<std::pair<DeviceNumber, std::string>, const NodeDescription*> sorted;
  for (const auto& [path, node] : peripheral.nodes) sorted[{node.number, path}] = &node;
  std::vector<const NodeDescription*> nodes;
  nodes.reserve(sorted.size());
  for (const auto& [key, node] : sorted) nodes.push_back(node);
  return nodes;
}

Renumbering RenumberingFor(const Peripheral& peripheral, NumbersInUse taken) {
  // Null for a node that only a graph names. It moves too, or it would pass for another's node.
  std::map<DeviceNumber, const NodeDescription*> own;
  for (const auto& [path, node] : peripheral.nodes) {
    own[node.number] = &node;
    for (const DeviceNumber& number : NumbersInGraph(node)) own.try_emplace(number, nullptr);
  }
  Renumbering renumbering;
  if (std::none_of(own.begin(), own.end(), [&](const auto& each) {
        return taken.numbers.contains(each.first) ||
               (each.second != nullptr && taken.paths.contains(each.second->path));
      }))
    return renumbering;
  const FileSet files(peripheral.files);
  for (const auto& [number, node] : own) {
    if (node != nullptr) {
      renumbering.AddLowestFree(*node, StemOfNode(files, *node), taken);
    } else {
      renumbering.numbers[number] = TakeLowestMinor(number.first, taken);
    }
  }
  return renumbering;
}

Peripheral Renumbered(const Peripheral& peripheral, const NumbersInUse& taken) {
  const Renumbering renumbering = RenumberingFor(peripheral, taken);
  return renumbering.paths.empty() ? peripheral : renumbering.Applied(peripheral);
}

}  // namespace v4l2tape
