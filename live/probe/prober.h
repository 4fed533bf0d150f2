// Makes the probe's ioctls on one node, and implements the steps that several kinds of node share.

#ifndef V4L2_TAPE_LIVE_PROBE_PROBER_H_
#define V4L2_TAPE_LIVE_PROBE_PROBER_H_

#include <optional>
#include <set>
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

  // Queries the controls that ReadControls found settable. During a stream, some are grabbed.
  void QueryControlsAgain();

  // Queries the arrays that ReadControls found. Their dimensions may follow the frame size.
  void QueryArraysAgain();
  bool has_arrays() const { return !arrays_.empty(); }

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
  std::vector<uint32_t> settable_;
  std::vector<uint32_t> arrays_;
  int error_ = 0;
};

// What the probe of a video node may do, and the other nodes that it needs.
struct VideoPlan {
  bool takes_frames = true;
  Prober* video_of_metadata = nullptr;  // The node that must stream for this one to get metadata.
  std::vector<Prober*> subdevices;
};

void ProbeVideoNode(Prober& node, const api::Capability& capability, const VideoPlan& plan);

// `folder` is that of the camera's USB interface in sysfs.
void ProbeExtensionUnits(Prober& node, const std::string& folder);
void ProbeSubdevice(Prober& node);
Topology ProbeMediaNode(Prober& node);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_PROBE_PROBER_H_
