// The devices of a mock, and what the user does to them: plugging, unplugging, and choosing their
// pictures and faults.
//
// Wherever a method takes `node`, it is any name of one node (/dev/video0, video0, or a link), and
// stands for that node's device. "" stands for all devices. A method that fails changes nothing.

#ifndef V4L2_TAPE_REPLAY_MOCK_DEVICE_SET_H_
#define V4L2_TAPE_REPLAY_MOCK_DEVICE_SET_H_

#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "profile/device_description.h"
#include "replay/control.h"
#include "replay/mock/plugged_device.h"
#include "replay/mock/source.h"

namespace v4l2tape::mock {

class DeviceSet {
 public:
  DeviceSet(Inventions& inventions, CommandMonitor& monitor)
      : inventions_(inventions), monitor_(monitor) {}

  // Replaces all devices, and plugs the new ones in. Relative paths start at `folder`.
  absl::Status Load(const MockSetup& setup, const std::string& folder);

  // Replaces the devices with fresh ones, as they were loaded.
  absl::Status Reset(const std::string& node);

  absl::Status Unplug(const std::string& node);

  // `held` has the nodes that are open. Returns the paths of the new nodes, one on each line.
  absl::StatusOr<std::string> Plug(const std::string& node, const NumbersInUse& held);

  // Each of `sources` is [NODE=]PATH, and each of `faults` is [NODE=]SPEC.
  absl::Status Show(const std::vector<std::string>& sources, const std::string& node,
                    const std::string& folder);
  absl::Status AddFaults(const std::vector<std::string>& faults, const std::string& node);

  // The device that has a node at this path now, or null.
  std::shared_ptr<PluggedDevice> Find(const std::string& path) const;

  // The NodeContext::name of each node; and their present paths, one on each line.
  absl::StatusOr<std::set<std::string>> NamesOfNodes(const std::string& node);
  absl::StatusOr<std::string> PathsOfNodes(const std::string& node);

  const std::vector<std::string>& remarks() const { return loaded_.description->remarks; }
  std::vector<FileChange> TakeFileChanges() { return std::exchange(changes_, {}); }
  std::optional<Nanos> TakeWakeTime();

  // The faults that have never struck, as the user gave them.
  std::vector<std::string> UnusedFaults() const;

 private:
  using Sources = std::map<std::string, std::shared_ptr<const Source>>;  // By NodeContext::name.

  // A device, plugged in or not.
  struct Slot {
    std::shared_ptr<const Peripheral> first;   // As it was loaded.
    std::shared_ptr<const Peripheral> latest;  // With the numbers that it has, or last had.
    Sources first_sources;
    Sources sources;
    Faults faults;
    std::shared_ptr<PluggedDevice> plugged;
  };
  // A device, and the NodeContext::name of the node by which the user named it, if any.
  struct Choice {
    Slot* slot;
    std::string name;
  };
  struct AimedFault {
    std::string text;
    Fault fault;
    std::map<Slot*, std::set<uint32_t>> controls;  // Has each device that it is for.
  };
  struct Loaded {
    // Several devices may have had a name. `plugged` says which kind to prefer.
    absl::StatusOr<std::vector<Choice>> Choose(const std::string& node, bool plugged = true);
    absl::Status Show(const std::vector<std::string>& sources, const std::string& node,
                      const std::string& folder);
    absl::StatusOr<std::vector<AimedFault>> Aim(const std::vector<std::string>& faults,
                                                const std::string& node, const char* option);

    std::shared_ptr<const DeviceDescription> description;
    std::list<Slot> slots;
    std::vector<AimedFault> first_faults;
    bool realtime = false;
  };

  void Connect(Slot& slot, NumbersInUse taken);
  void Disconnect(Slot& slot);
  void Apply(const AimedFault& aimed, const std::vector<Choice>& chosen);

  Inventions& inventions_;
  CommandMonitor& monitor_;
  Loaded loaded_;
  std::vector<FileChange> changes_;
  std::vector<std::pair<std::string, std::shared_ptr<const Fault>>> scheduled_faults_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_DEVICE_SET_H_
