#include "live/probe/probe.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <csignal>
#include <deque>
#include <set>

#include "base/status.h"
#include "live/probe/prober.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

std::string SysfsFolder(uint32_t major, uint32_t minor) {
  return absl::StrCat("/sys/dev/char/", major, ":", minor);
}

class Walk {
 public:
  struct Visit {
    std::string path;
    bool named = false;  // The user gave this path, as opposed to the probe discovering it.
  };

  absl::Status Probe(const Visit& visit) {
    struct stat status;
    if (stat(visit.path.c_str(), &status) != 0) return ErrnoError("cannot open ", visit.path);
    if (!S_ISCHR(status.st_mode))
      return absl::InvalidArgumentError(visit.path + " is not a device node");
    const std::string folder = SysfsFolder(major(status.st_rdev), minor(status.st_rdev));
    if (!seen_.insert(status.st_rdev).second) return absl::OkStatus();
    ASSIGN_OR_RETURN(RealNode real, RealNode::Open(visit.path));
    Prober node(visit.path, std::move(real), remarks);
    const std::string name = BaseName(ReadLink(folder));
    if (NodeKindOf(name) == api::SUBDEV_NODE) {
      ProbeSubdevice(node);
    } else if (NodeKindOf(name) == api::MEDIA_NODE && node.Ask(api::MEDIA_IOC_DEVICE_INFO)) {
      for (const auto& [id, entity] : ProbeMediaNode(node).entities) {
        const std::string member =
            entity.node ? BaseName(ReadLink(SysfsFolder(entity.node->first, entity.node->second)))
                        : "";
        if (NodeKindOf(member) == api::SUBDEV_NODE || (visit.named && member.starts_with("video")))
          pending.push_back({"/dev/" + member});
      }
      return absl::OkStatus();
    } else if (const std::optional<api::Argument> answer = node.Ask(api::VIDIOC_QUERYCAP)) {
      ProbeVideoNode(node, answer->capability());
    } else {
      return absl::InvalidArgumentError(absl::StrCat(
          visit.path, " is not a V4L2 node: VIDIOC_QUERYCAP gave ", ErrnoName(node.error())));
    }
    for (const std::string& sibling : ListFolder(folder + "/device")) {
      if (NodeKindOf(sibling) == api::MEDIA_NODE) pending.push_back({"/dev/" + sibling});
    }
    return absl::OkStatus();
  }

  std::deque<Visit> pending;
  std::vector<std::string> remarks;

 private:
  std::set<dev_t> seen_;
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
    const absl::Status status = walk.Probe(walk.pending.front());
    if (walk.pending.front().named) failure = status;
    if (!status.ok() && failure.ok()) walk.remarks.emplace_back(status.message());
  }
  sigprocmask(SIG_SETMASK, &usual, nullptr);
  if (!failure.ok()) return failure;
  return walk.remarks;
}

}  // namespace v4l2tape
