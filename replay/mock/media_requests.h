// The Request API of a mock: control values that are applied with one particular buffer.
//
//            MEDIA_REQUEST_IOC_QUEUE            its buffers are filled or cancelled
//   kIdle ---------------------------> kQueued -------------------------------------> kComplete
//     ^                                                                                   |
//     +---------------------------- MEDIA_REQUEST_IOC_REINIT -----------------------------+

#ifndef V4L2_TAPE_REPLAY_MOCK_MEDIA_REQUESTS_H_
#define V4L2_TAPE_REPLAY_MOCK_MEDIA_REQUESTS_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "replay/mock/control_set.h"

namespace v4l2tape::mock {

class Queue;

// A request lives while its file is open, or a buffer is in it.
struct MediaRequest {
  enum State { kIdle, kQueued, kComplete };

  struct Buffer {
    Queue* queue;
    uint32_t index;
  };

  // Takes a buffer out of the request. When the last one of a queued request goes, the request is
  // complete, and if that buffer `was_filled`, its controls take effect.
  void Release(const Queue& queue, uint32_t index, bool was_filled);

  std::string media_node;
  State state = kIdle;
  std::vector<Buffer> buffers;
  // The values to set. Once the request is complete: the values that all the controls had then.
  std::map<ControlSet*, ControlValues> controls;
};

// The requests that the program has open, by the handles of their files.
class MediaRequests {
 public:
  void Allocate(uint32_t handle, const std::string& media_node);

  // Null if the handle is not that of a request.
  std::shared_ptr<MediaRequest> Find(uint32_t handle) const;

  // Answers an ioctl on a request's own file. Returns 0 or an errno.
  static int Answer(api::Ioctl name, MediaRequest& request);
  static uint32_t Poll(MediaRequest& request, uint32_t events);

  void Close(uint32_t handle) { open_.erase(handle); }

 private:
  std::map<uint32_t, std::shared_ptr<MediaRequest>> open_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_MEDIA_REQUESTS_H_
