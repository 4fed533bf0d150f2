#include "schema/trim/stream_survey.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "schema/abi/call_kinds.h"
#include "schema/match/request_key.h"

namespace v4l2tape {
namespace {

bool MayBePolling(const pb::Event& event) {
  return IsQuery(event) || event.has_mmap() || event.has_dup();
}

uint64_t PollingKey(const pb::Event& event) { return ExtendKey(RequestKey(event), event.handle()); }

}  // namespace

void StreamSurvey::Add(const pb::Event& event, uint64_t number) {
  if (event.has_gap()) {
    for (const auto& [queue, running] : running_) streams_[running.stream].has_gap = true;
  }
  if (!running_.empty() && MayBePolling(event)) {
    Asked& asked = asked_.try_emplace(PollingKey(event), Asked{frames_}).first->second;
    asked.again |= asked.first_frame != frames_;
  }
  if (!Succeeded(event)) return;
  const api::Format& format = event.ioctl().after().format();
  if (format.type() == api::V4L2_BUF_TYPE_VIDEO_CAPTURE &&
      SpecOf(event.ioctl().name()).topic() != api::TRIAL) {
    image_sizes_[event.device()] = format.pix().sizeimage();
  }
  if (const std::optional<QueueId> queue = QueueIdOf(event)) AddQueueCall(event, *queue, number);
}

bool StreamSurvey::IsPolling(const pb::Event& event) const {
  if (!MayBePolling(event)) return false;
  const auto found = asked_.find(PollingKey(event));
  return found != asked_.end() && found->second.again;
}

void StreamSurvey::AddQueueCall(const pb::Event& event, QueueId queue, uint64_t number) {
  const bool output =
      event.has_write() || (event.has_ioctl() && IsOutput(*BufferTypeOf(event.ioctl().before())));
  if (output && (OffersBuffer(event) || IsBlockingIo(event))) output_handles_.insert(queue.first);
  auto running = running_.find(queue);
  if (running == running_.end()) {
    // Read I/O has no call that starts it, and a gap or an inherited descriptor can hide that call.
    if (!Does(event, api::START) && !IsBlockingIo(event)) return;
    running = running_.emplace(queue, Running{streams_.size()}).first;
    streams_.push_back({.queue = queue,
                        .device = event.device(),
                        .output = output,
                        .start = number,
                        .last_wanted_frame = number,
                        .last_transfer = number});
  }
  if (Does(event, api::QUEUE) || IsBlockingIo(event)) AddTransfer(event, running->second, number);
  if (!ResetsQueue(event)) return;
  SurveyedStream& stream = streams_[running->second.stream];
  stream.stopped = true;
  stream.end = number;
  running_.erase(running);
}

void StreamSurvey::AddTransfer(const pb::Event& event, Running& running, uint64_t number) {
  SurveyedStream& stream = streams_[running.stream];
  stream.last_transfer = number;
  const api::Buffer& buffer = event.ioctl().after().buffer();
  stream.uses_requests |= (buffer.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0;
  if (Does(event, api::QUEUE)) {
    running.queued_as[event.ioctl().before().buffer().index()] = ++stream.queued;
    if (stream.frames <= wanted_frames_) stream.queued_before_unwanted = stream.queued;
    return;
  }
  if (!EndsFrame(event, running)) return;
  ++frames_;
  if (++stream.frames > wanted_frames_) return;
  stream.last_wanted_frame = number;
  stream.queued_for_wanted = std::max(stream.queued_for_wanted, running.queued_as[buffer.index()]);
}

// A program may read a frame in several parts. A short read ends a compressed frame.
bool StreamSurvey::EndsFrame(const pb::Event& event, Running& running) {
  if (!event.has_read()) return true;
  if (event.result() == 0) return false;
  running.partial_bytes += event.result();
  if (std::cmp_equal(event.result(), event.read().size()) &&
      running.partial_bytes < image_sizes_[event.device()]) {
    return false;
  }
  running.partial_bytes = 0;
  return true;
}

}  // namespace v4l2tape
