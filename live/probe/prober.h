// Makes the probe's ioctls on one node, and implements the steps that several kinds of node share.

#ifndef V4L2_TAPE_LIVE_PROBE_PROBER_H_
#define V4L2_TAPE_LIVE_PROBE_PROBER_H_

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "live/real_node.h"
#include "profile/topology.h"

namespace v4l2tape {

class Prober {
 public:
  Prober(std::string path, RealNode node, std::vector<std::string>& remarks)
      : path_(std::move(path)), node_(std::move(node)), remarks_(remarks) {}

  // Makes an ioctl and returns its answer. On failure returns nullopt, and error() has the errno.
  std::optional<api::Argument> Ask(api::Ioctl name, api::Argument argument = {});
  int error() const { return error_; }
  int fd() const { return node_.fd(); }

  // Calls an enumeration ioctl with index 0, 1 and so on until it fails, and returns the entries.
  // If the list never ends, adds a remark and returns only the first entry.
  std::vector<api::Argument> List(api::Ioctl name, api::Argument argument = {});

  // Queries every control and menu, and reads the values. Returns the values of the controls that
  // are writable and not volatile, for RestoreControls.
  std::vector<api::ExtControl> ReadControls();
  void RestoreControls(const std::vector<api::ExtControl>& values);
  void TryEvents();

  // Makes each remaining query that works with a zeroed argument, to learn whether the driver
  // implements it.
  void TryRemainingQueries();

  void Remark(const std::string& text) { remarks_.push_back(path_ + ": " + text); }

  // Whether a signal is pending. ProbeNodes blocks terminating signals until it has restored the
  // settings, so long loops check this to end early.
  static bool IsInterrupted();

 private:
  std::optional<api::ExtControl> ReadControl(uint32_t id, uint32_t size, api::CtrlWhich which);

  std::string path_;
  RealNode node_;
  std::vector<std::string>& remarks_;
  std::set<api::Ioctl> asked_;
  int error_ = 0;
};

void ProbeVideoNode(Prober& node, const api::Capability& capability);
void ProbeSubdevice(Prober& node);
Topology ProbeMediaNode(Prober& node);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_PROBE_PROBER_H_
