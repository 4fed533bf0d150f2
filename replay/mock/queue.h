// The buffer queue of a mock capture node. It follows videobuf2's rules for queue ownership, buffer
// states, media requests, read() and polling.
//
// A buffer is filled only when the program waits for something that depends on it: the buffer
// itself, its request, its metadata, or the start of a frame. So faults strike in the order in
// which the program sees frames, however many buffers it has queued.

#ifndef V4L2_TAPE_REPLAY_MOCK_QUEUE_H_
#define V4L2_TAPE_REPLAY_MOCK_QUEUE_H_

#include <map>
#include <string>

#include "replay/mock/buffer_pool.h"
#include "replay/mock/control_set.h"

namespace v4l2tape::mock {

class Queue {
 public:
  // `formats` has the current format of each buffer type that the node takes, and is kept by
  // reference. The queue has one of those types at a time.
  Queue(const NodeContext& context, const std::map<api::BufType, Image>& formats, Sensor& sensor,
        ControlSet& controls)
      : context_(context),
        formats_(formats),
        sensor_(sensor),
        controls_(controls),
        pool_(context, formats.begin()->first) {}

  absl::StatusOr<Reply> Answer(const IoctlCall& ask);
  absl::StatusOr<int> Read(const Call& call, pb::Event* answer);
  int Map(const pb::Map& map);
  uint32_t Poll(uint32_t handle, uint32_t events, bool may_start_reading);

  // Whether a dequeue or a read that has blocked must go on waiting.
  bool HasNoFrame();
  void Close(uint32_t handle);

  api::BufType type() const { return pool_.type(); }
  // Whether buffers are allocated or read() I/O is active. The format cannot change then.
  bool busy() const { return owner_ != 0; }
  bool streaming() const { return pool_.ledger().streaming(); }
  bool supports_requests() const {
    return (Capabilities() & api::V4L2_BUF_CAP_SUPPORTS_REQUESTS) != 0;
  }

  // Whether this is uvcvideo's metadata queue, which is filled along with its video queue.
  bool follows_video() const { return context_.description.is_uvc() && !IsVideo(type()); }

  // Fills the oldest queued buffer that is still empty. Returns false if it cannot yet.
  bool CaptureNext();

  // Gives the frame to the oldest queued buffer that is still empty, if there is one.
  void Fill(const CapturedFrame& frame);

  // Prepares a buffer whose memory is attached. Returns 0 or an errno.
  int Prepare(uint32_t index);

  // The steps of a media request, for a buffer that is in one.
  void QueueForRequest(uint32_t index) { pool_.ledger().Queue(index, /*in_request=*/true); }
  void LeaveRequest(uint32_t index);
  ControlSet& controls() { return controls_; }

  // Returns one plane of the frame that the latest VIDIOC_DQBUF or read() delivered.
  std::string_view Bytes(uint32_t plane) const {
    return plane < outgoing_.size() ? outgoing_[plane] : "";
  }

  // Returns one plane of the frame that the buffer queued last will get, if that is known.
  std::shared_ptr<const std::string> PredictFrame(uint32_t plane) const;

 private:
  // A stream has either buffers in requests, or buffers that are queued directly.
  enum class Style { kUndecided, kDirect, kRequests };

  const Image& image() const { return formats_.at(type()); }
  uint32_t Capabilities() const;
  uint32_t AllowedFlags(api::Memory memory, uint32_t flags) const;
  int CheckMemory(api::Memory memory, api::BufType type) const;
  bool IsAnothers(uint32_t handle) const { return owner_ != 0 && owner_ != handle; }
  void Free(api::BufType next_type);
  int Request(uint32_t handle, api::Requestbuffers& argument);
  int Create(uint32_t handle, api::CreateBuffers& argument);
  int Remove(uint32_t handle, api::RemoveBuffers& argument);
  int Offer(const IoctlCall& ask);
  int CheckStyle(const IoctlCall& ask, bool in_request) const;
  bool HasEmptyBuffer() const { return streaming() && filled_ < pool_.ledger().queued().size(); }
  bool HasFrame();
  absl::StatusOr<int> Dequeue(const IoctlCall& ask);
  int Start();
  void Stop();
  int StartReading(uint32_t handle);

  const NodeContext& context_;
  const std::map<api::BufType, Image>& formats_;
  Sensor& sensor_;
  ControlSet& controls_;
  BufferPool pool_;

  uint32_t owner_ = 0;
  Style style_ = Style::kUndecided;
  size_t filled_ = 0;  // How many of the queued buffers, from the oldest, have their frames.
  bool reading_ = false;
  std::string unread_;
  size_t read_position_ = 0;
  std::vector<std::string_view> outgoing_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_QUEUE_H_
