#include "replay/mock/device_set.h"

#include <algorithm>
#include <filesystem>

#include "absl/strings/str_join.h"
#include "base/status.h"
#include "profile/devices/renumbering.h"
#include "replay/mock/cameras.h"
#include "replay/mock/node_names.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

std::string PathFrom(const std::string& folder, const std::string& path) {
  return path.empty() ? path : std::string(std::filesystem::path(folder) / path);
}

absl::Status InOption(const std::string& option, const absl::Status& status) {
  return {status.code(), absl::StrCat(Printable(option), ": ", status.message())};
}

bool CapturesVideo(const NodeDescription& node) {
  return (node.caps() & (api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_CAPTURE_MPLANE)) != 0;
}

// The nodes that show a source which is given for the node `name`, or for the whole device.
std::vector<std::string> NodesToShowOn(const Peripheral& device, const std::string& name) {
  if (!name.empty() && CapturesVideo(device.nodes.at(name))) return {name};
  std::vector<std::string> names;
  for (const auto& [path, node] : device.nodes) {
    if (CapturesVideo(node)) names.push_back(path);
  }
  return names;
}

// The paths of the nodes, one on each line. Those that capture video come first.
std::string PathLines(const Peripheral& device) {
  std::string video;
  std::string others;
  for (const std::string& path : PathsInOrder(device))
    (CapturesVideo(device.nodes.at(path)) ? video : others) += Printable(path) + "\n";
  return video + others;
}

// What turns one set of files into another. Folders stay, as the same ones are wanted again.
FileChange Difference(const std::vector<pb::File>& before, const std::vector<pb::File>& after) {
  std::set<std::string> staying;
  for (const pb::File& file : after) staying.insert(file.SerializeAsString());
  FileChange change{.added = after};
  for (const pb::File& file : before) {
    if (file.kind() != pb::File::DIRECTORY && !staying.contains(file.SerializeAsString()))
      change.removed.push_back(file.path());
  }
  return change;
}

}  // namespace

absl::StatusOr<std::vector<DeviceSet::Choice>> DeviceSet::Loaded::Choose(const std::string& node,
                                                                         bool plugged) {
  std::vector<Choice> all;
  std::map<std::pair<bool, bool>, Choice> named;  // The best comes first.
  std::vector<std::string> paths;
  for (Slot& slot : slots) {
    all.push_back({&slot});
    const bool is_other_kind = (slot.plugged != nullptr) != plugged;
    if (const std::string path = NodeNamed(*slot.latest, node); !path.empty())
      named.insert(
          {{is_other_kind, false}, {&slot, OriginalPaths(*slot.latest, *slot.first)[path]}});
    if (const std::string path = NodeNamed(*slot.first, node); !path.empty())
      named.insert({{is_other_kind, true}, {&slot, path}});
    for (const auto& [path, description] : slot.latest->nodes) paths.push_back(Printable(path));
  }
  if (node.empty()) return all;
  if (!named.empty()) return std::vector{named.begin()->second};
  return absl::NotFoundError(absl::StrCat("the mock has no node ", Printable(node), "; it has ",
                                          absl::StrJoin(paths, ", ")));
}

absl::Status DeviceSet::Loaded::Show(const std::vector<std::string>& sources,
                                     const std::string& node, const std::string& folder) {
  // A source for one node wins over one for all, whichever is given first.
  std::map<std::pair<bool, std::string>, std::pair<Slot*, std::shared_ptr<const Source>>> shown;
  for (const std::string& text : sources) {
    const auto [own_node, path] = SplitOffNode(text);
    ASSIGN_OR_RETURN(const auto chosen, Choose(own_node.empty() ? node : own_node));
    ASSIGN_OR_RETURN(const auto source, OpenSource(PathFrom(folder, path)));
    const size_t before = shown.size();
    for (const Choice& choice : chosen) {
      for (const std::string& name : NodesToShowOn(*choice.slot->first, choice.name)) {
        if (shown.insert({{!own_node.empty(), name}, {choice.slot, source}}).second) continue;
        return absl::InvalidArgumentError(
            absl::StrCat(Printable(name), " is given two sources; name each one's node, as in ",
                         "video0=PATH, or put pictures in a folder to show them in turn"));
      }
    }
    if (shown.size() == before) {
      return absl::InvalidArgumentError(
          absl::StrCat("no node captures video, so none can show ", Printable(text)));
    }
  }
  for (const auto& [key, where] : shown) where.first->sources[key.second] = where.second;
  return absl::OkStatus();
}

absl::StatusOr<std::vector<DeviceSet::AimedFault>> DeviceSet::Loaded::Aim(
    const std::vector<std::string>& faults, const std::string& node, const char* option) {
  std::vector<AimedFault> all;
  for (const std::string& given : faults) {
    const std::string text = absl::StrCat(option, " ", given);
    const auto [own_node, spec] = SplitOffNode(given);
    const auto chosen = Choose(own_node.empty() ? node : own_node);
    const auto fault = Fault::Parse(spec);
    if (!chosen.ok() || !fault.ok())
      return InOption(text, fault.ok() ? chosen.status() : fault.status());
    AimedFault& aimed = all.emplace_back(AimedFault{text, *fault});
    bool lacks_control =
        fault->kind == Fault::kControlFails || fault->kind == Fault::kControlIsReadOnly;
    for (const Choice& choice : *chosen) {
      std::set<uint32_t>& ids = aimed.controls[choice.slot];
      for (const auto& [path, description] : choice.slot->first->nodes)
        ids.merge(ControlsNamedBy(*fault, description.controls));
      lacks_control &= ids.empty();
    }
    if (lacks_control) {
      return InOption(text, absl::InvalidArgumentError(
                                "the camera has no such control; name one as `v4l2-ctl -l` prints "
                                "it, or by a constant such as V4L2_CID_GAIN, or by its id"));
    }
  }
  return all;
}

absl::Status DeviceSet::Load(const MockSetup& setup, const std::string& folder) {
  std::vector<std::string> paths;
  paths.reserve(setup.paths.size());
  for (const std::string& path : setup.paths) paths.push_back(PathFrom(folder, path));
  ASSIGN_OR_RETURN(DeviceDescription description, DescribeCameras(paths, setup.cameras));
  Loaded next{.description = std::make_shared<DeviceDescription>(std::move(description)),
              .realtime = setup.realtime};
  for (const Peripheral& device : next.description->peripherals) {
    Slot& slot = next.slots.emplace_back();
    slot.first = slot.latest = {next.description, &device};
  }
  ASSIGN_OR_RETURN(next.first_faults, next.Aim(setup.faults, "", "--fault"));
  RETURN_IF_ERROR(next.Show(setup.sources, "", folder));
  for (Slot& slot : next.slots) slot.first_sources = slot.sources;

  for (Slot& slot : loaded_.slots) Disconnect(slot);
  changes_.push_back(loaded_.description ? Difference(loaded_.description->shared_files,
                                                      next.description->shared_files)
                                         : FileChange{.added = next.description->shared_files});
  loaded_ = std::move(next);
  return Reset("");
}

absl::Status DeviceSet::Reset(const std::string& node) {
  ASSIGN_OR_RETURN(const auto chosen, loaded_.Choose(node));
  for (const Choice& choice : chosen) {
    Disconnect(*choice.slot);
    choice.slot->sources = choice.slot->first_sources;
    choice.slot->faults = {};
  }
  for (const AimedFault& aimed : loaded_.first_faults) Apply(aimed, chosen);
  for (const Choice& choice : chosen) Connect(*choice.slot, {});
  return absl::OkStatus();
}

void DeviceSet::Connect(Slot& slot, NumbersInUse taken) {
  for (const Slot& other : loaded_.slots) {
    if (!other.plugged) continue;
    for (const auto& [path, node] : other.latest->nodes) {
      taken.paths.insert(path);
      taken.numbers.insert(node.number);
    }
  }
  const bool must_move =
      std::any_of(slot.first->nodes.begin(), slot.first->nodes.end(), [&](const auto& node) {
        return taken.paths.contains(node.first) || taken.numbers.contains(node.second.number);
      });
  slot.latest =
      must_move ? std::make_shared<const Peripheral>(Renumbered(*slot.first, taken)) : slot.first;
  slot.faults.ForgetButtons();
  slot.plugged = std::make_shared<PluggedDevice>(
      slot.latest, OriginalPaths(*slot.latest, *slot.first),
      PluggedDevice::Surroundings{slot.faults, inventions_, monitor_, loaded_.realtime});
  for (auto& [path, node] : slot.plugged->nodes())
    node.context.source = slot.sources[node.context.name];
  changes_.push_back({.added = slot.latest->files});
}

void DeviceSet::Disconnect(Slot& slot) {
  if (!slot.plugged) return;
  slot.plugged = nullptr;
  FileChange& change = changes_.emplace_back();
  for (const pb::File& file : slot.latest->files) change.removed.push_back(file.path());
}

absl::Status DeviceSet::Unplug(const std::string& node) {
  ASSIGN_OR_RETURN(auto chosen, loaded_.Choose(node));
  std::erase_if(chosen, [](const Choice& choice) { return !choice.slot->plugged; });
  if (chosen.empty()) {
    return absl::FailedPreconditionError(node.empty() ? "no camera is plugged in"
                                                      : Printable(node) + " is not plugged in");
  }
  for (const Choice& choice : chosen) Disconnect(*choice.slot);
  return absl::OkStatus();
}

absl::StatusOr<std::string> DeviceSet::Plug(const std::string& node, const NumbersInUse& held) {
  ASSIGN_OR_RETURN(auto chosen, loaded_.Choose(node, /*plugged=*/false));
  std::erase_if(chosen, [](const Choice& choice) {
    return choice.slot->plugged && !choice.slot->plugged->HasFailed();
  });
  if (chosen.empty()) {
    return absl::FailedPreconditionError(
        absl::StrCat(node.empty() ? "every camera" : Printable(node), " is plugged in already"));
  }
  std::string paths;
  for (const Choice& choice : chosen) Disconnect(*choice.slot);
  for (const Choice& choice : chosen) {
    Connect(*choice.slot, held);
    paths += PathLines(*choice.slot->latest);
  }
  return paths;
}

absl::Status DeviceSet::Show(const std::vector<std::string>& sources, const std::string& node,
                             const std::string& folder) {
  RETURN_IF_ERROR(loaded_.Show(sources, node, folder));
  for (Slot& slot : loaded_.slots) {
    if (!slot.plugged) continue;
    for (auto& [path, each] : slot.plugged->nodes())
      each.context.source = slot.sources[each.context.name];
  }
  return absl::OkStatus();
}

absl::Status DeviceSet::AddFaults(const std::vector<std::string>& faults, const std::string& node) {
  ASSIGN_OR_RETURN(const auto all, loaded_.Aim(faults, node, "fault"));
  ASSIGN_OR_RETURN(const auto chosen, loaded_.Choose(""));
  for (const AimedFault& aimed : all) Apply(aimed, chosen);
  return absl::OkStatus();
}

void DeviceSet::Apply(const AimedFault& aimed, const std::vector<Choice>& chosen) {
  const auto fault = std::make_shared<Fault>(aimed.fault);
  for (const Choice& choice : chosen) {
    const auto controls = aimed.controls.find(choice.slot);
    if (controls == aimed.controls.end()) continue;
    choice.slot->faults.Add(fault, controls->second);
    if (!choice.slot->plugged || fault->is_scheduled()) continue;
    for (auto& [path, node] : choice.slot->plugged->nodes()) node.FollowFaults();
  }
  if (fault->is_scheduled()) scheduled_faults_.emplace_back(aimed.text, fault);
}

std::shared_ptr<PluggedDevice> DeviceSet::Find(const std::string& path) const {
  for (const Slot& slot : loaded_.slots) {
    if (slot.plugged && slot.latest->nodes.contains(path)) return slot.plugged;
  }
  return nullptr;
}

absl::StatusOr<std::set<std::string>> DeviceSet::NamesOfNodes(const std::string& node) {
  ASSIGN_OR_RETURN(const auto chosen, loaded_.Choose(node));
  std::set<std::string> names;
  for (const Choice& choice : chosen) {
    for (const auto& [path, description] : choice.slot->first->nodes) names.insert(path);
  }
  return names;
}

absl::StatusOr<std::string> DeviceSet::PathsOfNodes(const std::string& node) {
  ASSIGN_OR_RETURN(const auto chosen, loaded_.Choose(node));
  std::string paths;
  for (const Choice& choice : chosen) paths += PathLines(*choice.slot->latest);
  return paths;
}

std::optional<Nanos> DeviceSet::TakeWakeTime() {
  std::optional<Nanos> wake;
  for (const Slot& slot : loaded_.slots) {
    const std::optional<Nanos> time = slot.plugged ? slot.plugged->TakeWakeTime() : std::nullopt;
    if (time) wake = std::min(wake.value_or(INT64_MAX), *time);
  }
  return wake;
}

std::vector<std::string> DeviceSet::UnusedFaults() const {
  std::set<std::string> settled;
  for (const auto& [text, fault] : scheduled_faults_) {
    if (fault->used) settled.insert(text);
  }
  std::vector<std::string> unused;
  for (const auto& [text, fault] : scheduled_faults_) {
    if (settled.insert(text).second) unused.push_back(text);
  }
  return unused;
}

}  // namespace v4l2tape::mock
