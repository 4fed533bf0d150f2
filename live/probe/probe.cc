#include "live/probe/probe.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <csignal>
#include <deque>
#include <set>

#include "base/status.h"
#include "live/probe/prober.h"
#include "profile/extension_units.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

std::string SysfsFolder(uint32_t major, uint32_t minor) {
  return absl::StrCat("/sys/dev/char/", major, ":", minor);
}

// Finds the nodes, and probes all but the video nodes as it goes. Those come last, because they
// need the others open.
class Walk {
 public:
  struct Visit {
    std::string path;
    bool named = false;  // The user gave this path, as opposed to the probe discovering it.
    bool takes_frames = true;
  };

  absl::Status Open(const Visit& visit) {
    struct stat status;
    if (stat(visit.path.c_str(), &status) != 0) return ErrnoError("cannot open ", visit.path);
    if (!S_ISCHR(status.st_mode))
      return absl::InvalidArgumentError(visit.path + " is not a device node");
    const std::string folder = SysfsFolder(major(status.st_rdev), minor(status.st_rdev));
    if (!seen_.insert(status.st_rdev).second) return absl::OkStatus();
    ASSIGN_OR_RETURN(RealNode real, RealNode::Open(visit.path));
    Prober& node = nodes_.emplace_back(visit.path, std::move(real), remarks);
    const std::string name = BaseName(ReadLink(folder));
    if (NodeKindOf(name) == api::SUBDEV_NODE) {
      ProbeSubdevice(node);
      subdevices_.push_back(&node);
    } else if (NodeKindOf(name) == api::MEDIA_NODE && node.Ask(api::MEDIA_IOC_DEVICE_INFO)) {
      AddMembers(ProbeMediaNode(node), visit.named);
      return absl::OkStatus();
    } else if (const std::optional<api::Argument> answer = node.Ask(api::VIDIOC_QUERYCAP)) {
      videos_.push_back({&node, answer->capability(), folder, name, visit.takes_frames});
      // Programs such as libcamera use a USB camera only if all its nodes are there.
      if (IsUvcvideo(answer->capability())) {
        for (const std::string& sibling : ListFolder(folder + "/device/video4linux"))
          pending.push_back({.path = "/dev/" + sibling, .takes_frames = false});
      }
    } else {
      return absl::InvalidArgumentError(absl::StrCat(
          visit.path, " is not a V4L2 node: VIDIOC_QUERYCAP gave ", ErrnoName(node.error())));
    }
    for (const std::string& sibling : ListFolder(folder + "/device")) {
      if (NodeKindOf(sibling) == api::MEDIA_NODE) pending.push_back({"/dev/" + sibling});
    }
    return absl::OkStatus();
  }

  void ProbeVideoNodes() {
    // uvcvideo makes each metadata node right after its video node.
    std::stable_sort(videos_.begin(), videos_.end(), [](const Video& a, const Video& b) {
      return std::pair(a.name.size(), a.name) < std::pair(b.name.size(), b.name);
    });
    const Video* before = nullptr;
    for (const Video& video : videos_) {
      if (Prober::IsInterrupted()) return;
      VideoPlan plan{.takes_frames = video.takes_frames, .subdevices = subdevices_};
      const bool is_uvc = IsUvcvideo(video.capability);
      const bool is_metadata = (video.capability.device_caps() & api::V4L2_CAP_META_CAPTURE) != 0;
      if (is_uvc && is_metadata && before != nullptr &&
          before->capability.bus_info() == video.capability.bus_info()) {
        plan.video_of_metadata = before->node;
        plan.takes_frames |= before->takes_frames;
      }
      if (is_uvc && !is_metadata) ProbeExtensionUnits(*video.node, video.folder + "/device");
      ProbeVideoNode(*video.node, video.capability, plan);
      before = &video;
    }
  }

  std::deque<Visit> pending;
  std::vector<std::string> remarks;

 private:
  struct Video {
    Prober* node;
    api::Capability capability;
    std::string folder;  // In sysfs.
    std::string name;    // The kernel's own, such as video0.
    bool takes_frames;
  };

  void AddMembers(const Topology& graph, bool with_video_nodes) {
    for (const auto& [id, entity] : graph.entities) {
      if (!entity.node) continue;
      const std::string member =
          BaseName(ReadLink(SysfsFolder(entity.node->first, entity.node->second)));
      if (NodeKindOf(member) == api::SUBDEV_NODE ||
          (with_video_nodes && member.starts_with("video")))
        pending.push_back({"/dev/" + member});
    }
  }

  std::set<dev_t> seen_;
  std::deque<Prober> nodes_;
  std::vector<Prober*> subdevices_;
  std::vector<Video> videos_;
};

}  // namespace

absl::StatusOr<std::vector<std::string>> ProbeNodes(const std::vector<std::string>& paths) {
  sigset_t held;
  sigset_t usual;
  sigemptyset(&held);
  for (const int number : {SIGHUP, SIGINT, SIGQUIT, SIGTERM}) sigaddset(&held, number);
  sigprocmask(SIG_BLOCK, &held, &usual);
  Walk walk;
  for (const std::string& path : paths) walk.pending.push_back({path, true});
  absl::Status failure;
  for (; !walk.pending.empty() && failure.ok() && !Prober::IsInterrupted();
       walk.pending.pop_front()) {
    const absl::Status status = walk.Open(walk.pending.front());
    if (walk.pending.front().named) failure = status;
    if (!status.ok() && failure.ok()) walk.remarks.emplace_back(status.message());
  }
  if (failure.ok()) walk.ProbeVideoNodes();
  sigprocmask(SIG_SETMASK, &usual, nullptr);
  if (!failure.ok()) return failure;
  return walk.remarks;
}

}  // namespace v4l2tape
