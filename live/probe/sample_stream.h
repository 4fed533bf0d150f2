// A short stream on a real node, for the recorder to take sample frames from.

#ifndef V4L2_TAPE_LIVE_PROBE_SAMPLE_STREAM_H_
#define V4L2_TAPE_LIVE_PROBE_SAMPLE_STREAM_H_

#include <string>
#include <vector>

#include "live/probe/prober.h"

namespace v4l2tape {

// The answer to a VIDIOC_REQBUFS for MMAP buffers.
std::optional<api::Argument> RequestBuffers(Prober& node, api::BufType type, uint32_t count);

class SampleStream {
 public:
  // Starts the stream. The destructor stops it and frees its buffers.
  SampleStream(Prober& node, api::BufType type, uint32_t buffer_count);
  SampleStream(const SampleStream&) = delete;
  ~SampleStream();

  // Waits for a frame, and gives its buffer back. Does nothing after a failure.
  void TakeFrame();

  // What went wrong, or "".
  const std::string& trouble() const { return trouble_; }

 private:
  std::optional<api::Argument> OnBuffer(api::Ioctl name, uint32_t index);
  void Map(const api::Buffer& buffer);
  bool Switch(api::Ioctl name);

  Prober& node_;
  api::BufType type_;
  std::vector<std::pair<void*, size_t>> mappings_;
  int frames_ = 0;
  std::string trouble_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_PROBE_SAMPLE_STREAM_H_
