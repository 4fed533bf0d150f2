// The device behind `mock`. It builds nodes from what traces show about them, and answers any
// sequence of calls, so it works with programs other than the recorded one.
//
//   ASSIGN_OR_RETURN(auto mock, Model::Create({.faults = {"drop@%10"}}, monitor));
//
// It passes each call to the device (plugged_device.h) on which its file was opened, and answers
// for those that have gone. docs/mock.md says which behaviour is emulated, and which answers are
// invented when no trace has them.

#ifndef V4L2_TAPE_REPLAY_MOCK_MODEL_H_
#define V4L2_TAPE_REPLAY_MOCK_MODEL_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "replay/mock/call_log.h"
#include "replay/mock/device_set.h"

namespace v4l2tape::mock {

class Model : public Device {
 public:
  static absl::StatusOr<std::unique_ptr<Model>> Create(const MockSetup& setup,
                                                       CommandMonitor& monitor);
  static absl::StatusOr<std::unique_ptr<Model>> Create(const std::vector<std::string>& trace_paths,
                                                       const std::vector<std::string>& faults,
                                                       CommandMonitor& monitor, bool realtime) {
    return Create({.paths = trace_paths, .faults = faults, .realtime = realtime}, monitor);
  }

  // Remarks for the user on how the nodes in the traces were treated.
  const std::vector<std::string>& remarks() const { return devices_.remarks(); }

  const std::vector<pb::File>& Files() const override { return first_files_; }
  std::vector<FileChange> TakeFileChanges() override { return devices_.TakeFileChanges(); }
  absl::StatusOr<std::string> Control(const ControlRequest& request) override;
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
    return latest_queue_ == nullptr ? nullptr : latest_queue_->PredictFrame(plane);
  }
  std::optional<Nanos> WakeTime(bool calls_wait) override;
  absl::StatusOr<std::vector<std::string>> Finish(const pb::Exit& ending) override;

 private:
  struct OpenFile {
    std::weak_ptr<PluggedDevice> device;
    std::string name;  // NodeContext::name.
    std::string path;
    std::pair<uint32_t, uint32_t> number;
    bool holds_number = true;
  };

  Model(CommandMonitor& monitor, bool realtime)
      : monitor_(monitor),
        realtime_(realtime),
        start_(monitor.Time()),
        devices_(inventions_, monitor) {}

  // Null if the device has gone.
  PluggedDevice* DeviceOf(uint32_t handle, const std::string& path);
  std::string NameOf(const pb::Event& call) const;
  absl::StatusOr<std::optional<pb::Event>> AnswerOnNode(const Call& call);
  uint32_t Poll(const pb::Wait::Entry& entry, bool may_start_reading);
  std::optional<pb::Event> Wait(const Call& call);
  NumbersInUse HeldNumbers() const;
  absl::StatusOr<std::string> StartAfresh(const ControlRequest& request);

  CommandMonitor& monitor_;
  const bool realtime_;
  const Nanos start_;
  Inventions inventions_;
  DeviceSet devices_;
  std::vector<pb::File> first_files_;
  std::map<uint32_t, OpenFile> files_;  // By handle.
  std::map<std::string, DecodeContext> decode_context_;
  CallLog log_;
  const Queue* latest_queue_ = nullptr;
  std::optional<Nanos> wake_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_MODEL_H_
