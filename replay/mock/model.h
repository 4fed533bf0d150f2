// The device behind `mock`. It builds nodes from what traces show about them, and answers any
// sequence of calls, so it works with programs other than the recorded one.
//
//   ASSIGN_OR_RETURN(auto mock, Model::Create({"camera.tape"}, {"drop@%10"}, monitor, false));
//
// docs/mock.md says which behaviour is emulated, and which answers are invented when no trace has
// them.

#ifndef V4L2_TAPE_REPLAY_MOCK_MODEL_H_
#define V4L2_TAPE_REPLAY_MOCK_MODEL_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "replay/mock/media_requests.h"
#include "replay/mock/pipelines.h"

namespace v4l2tape::mock {

class Model : public Device {
 public:
  static absl::StatusOr<std::unique_ptr<Model>> Create(const std::vector<std::string>& trace_paths,
                                                       const std::vector<std::string>& faults,
                                                       CommandMonitor& monitor, bool realtime);

  // Remarks for the user on how the nodes in the traces were treated.
  const std::vector<std::string>& remarks() const { return description_.remarks; }

  const std::vector<pb::File>& Files() const override { return description_.files; }
  const DecodeContext& DecodeContextOf(const std::string& node) override {
    return decode_context_[node];
  }
  bool ChecksMemory() const override { return true; }
  absl::StatusOr<std::optional<pb::Event>> Answer(const Call& call) override;
  absl::StatusOr<bool> WouldBlock(const Call& call) override;
  absl::StatusOr<uint32_t> ReadyEventsOf(const Call& wait, bool added) override;
  void Close(uint32_t handle) override;
  absl::StatusOr<std::string_view> FrameBytes(const pb::Frame& frame) override;
  std::shared_ptr<const std::string> PredictFrame(uint32_t plane) override {
    return answering_ == nullptr ? nullptr : answering_->PredictFrame(plane);
  }
  std::optional<Nanos> WakeTime(bool calls_wait) override;
  absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& ending) override;

 private:
  Model(DeviceDescription description, Faults faults, CommandMonitor& monitor, bool realtime);

  bool IsUnplugged(const Node& node) const {
    return faults_.disconnected || pipelines_.IsUnplugged(node);
  }
  absl::StatusOr<int> Ioctl(Node& node, const Call& call, pb::Event* answer);
  absl::StatusOr<int> Dispatch(Node& node, IoctlCall ask);
  int AllocateRequest(const Node& media, const Call& call);
  uint32_t Poll(const pb::Wait::Entry& entry, bool may_start_reading);
  std::optional<pb::Event> Wait(const Call& call);

  DeviceDescription description_;
  Faults faults_;
  Inventions inventions_;
  CommandMonitor& monitor_;
  Nodes nodes_;
  Pipelines pipelines_{nodes_};
  MediaRequests requests_;
  std::map<std::string, DecodeContext> decode_context_;
  const Queue* answering_ = nullptr;
  std::optional<Nanos> wake_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_MODEL_H_
