// One node under probing, and the questions that all kinds of node answer.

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

  // Nothing if the call fails; error() then says why.
  std::optional<api::Argument> Ask(api::Ioctl name, api::Argument argument = {});
  int error() const { return error_; }
  int fd() const { return node_.fd(); }

  // Asks for index 0, 1 and so on, until the driver refuses or the list is too long to be real.
  std::vector<api::Argument> List(api::Ioctl name, api::Argument argument = {});

  // Returns the values of the controls that can be written back.
  std::vector<api::ExtControl> ReadControls();
  void RestoreControls(const std::vector<api::ExtControl>& values);
  void TryEvents();

  // Makes each query that has not been made yet, to learn whether the driver has it.
  void AskTheRest();

  void Remark(const std::string& text) { remarks_.push_back(path_ + ": " + text); }

  // Whether the user wants the probe to end. Signals wait until the settings are back.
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
