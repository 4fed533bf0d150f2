// The buffer queue of a mock capture node. It follows videobuf2's rules for queue ownership, buffer
// states, read() and polling.

#ifndef V4L2_TAPE_REPLAY_MOCK_QUEUE_H_
#define V4L2_TAPE_REPLAY_MOCK_QUEUE_H_

#include <functional>
#include <map>

#include "profile/buffer_ledger.h"
#include "replay/mock/sensor.h"

namespace v4l2tape::mock {

class Queue {
 public:
  // `image` is the node's current format, and is kept by reference. `validate` is called when a
  // stream starts, and returns 0 or an errno that prevents the start.
  Queue(const NodeContext& context, api::BufType type, const Image& image, Sensor& sensor,
        std::function<int()> validate)
      : context_(context),
        type_(type),
        image_(image),
        sensor_(sensor),
        validate_(std::move(validate)) {}

  absl::StatusOr<Reply> Answer(const IoctlCall& ask);
  absl::StatusOr<int> Read(const Call& call, pb::Event* answer);
  int Map(const pb::Map& map);
  uint32_t Poll(uint32_t handle, uint32_t events, bool may_start_reading);

  // Whether a dequeue or a read that has blocked must go on waiting.
  bool HasNoFrame();
  void Close(uint32_t handle);

  // Whether buffers are allocated or read() I/O is active. The format cannot change then.
  bool busy() const { return !ledger_.empty() || reading_; }
  bool streaming() const { return ledger_.streaming(); }

  // Returns one plane of the frame that the latest VIDIOC_DQBUF or read() delivered.
  std::string_view Bytes(uint32_t plane) const {
    return plane < outgoing_.size() ? outgoing_[plane] : "";
  }

  std::shared_ptr<const std::string> PredictFrame(uint32_t plane) const {
    const size_t queued = ledger_.queued().size();
    return streaming() && queued != 0 ? sensor_.PredictFrame(queued - 1, plane) : nullptr;
  }

 private:
  struct Plane {
    uint32_t least = 0;
    uint32_t length = 0;
    uint32_t bytesused = 0;
    uint64_t userptr = 0;
    int32_t fd = 0;
  };
  struct Buffer {
    std::vector<Plane> planes;
    bool mapped = false;
    CapturedFrame captured{.field = api::V4L2_FIELD_ANY};
  };

  uint32_t Capabilities() const;
  int CheckMemory(api::Memory memory, api::BufType type) const;
  bool IsAnothers(uint32_t handle) const { return owner_ != 0 && owner_ != handle; }
  void Allocate(api::Memory memory, BufferLedger::Range range,
                const std::vector<Image::Plane>& sizes);
  void Free();
  int Request(uint32_t handle, api::Requestbuffers& argument);
  int Create(uint32_t handle, api::CreateBuffers& argument);
  int Remove(uint32_t handle, const api::RemoveBuffers& argument);
  int Export(const IoctlCall& ask);
  int Offer(const IoctlCall& ask);
  int Prepare(const Call& call, const api::Buffer& asked, Buffer& buffer);
  int CheckPlanes(const api::Buffer& asked, const Buffer& buffer) const;
  void Describe(uint32_t index, api::Buffer* answer) const;
  absl::StatusOr<int> Dequeue(const IoctlCall& ask);
  int Start();
  void Stop();
  int StartReading(uint32_t handle);

  const NodeContext& context_;
  api::BufType type_;
  const Image& image_;
  Sensor& sensor_;
  std::function<int()> validate_;
  uint32_t owner_ = 0;
  BufferLedger ledger_;
  std::map<uint32_t, Buffer> buffers_;
  bool reading_ = false;
  std::string unread_;
  size_t read_position_ = 0;
  std::vector<std::string_view> outgoing_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_QUEUE_H_
