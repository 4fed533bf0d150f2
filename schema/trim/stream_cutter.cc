#include "schema/trim/stream_cutter.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "schema/abi/call_kinds.h"
#include "schema/trim/node_filter.h"

namespace v4l2tape {
namespace {

// How many of the buffers that were queued after the stream's start stay in the trace.
uint64_t QueueingsToKeep(const SurveyedStream& stream, uint64_t wanted_frames) {
  const uint64_t same_ending =
      stream.queued - std::min(stream.queued, stream.frames - wanted_frames);
  // The totals say little about a program that was killed, or whose calls are partly missing.
  const bool ending_known = stream.stopped && !stream.has_gap;
  return std::max(same_ending,
                  ending_known ? stream.queued_for_wanted : stream.queued_before_unwanted);
}

}  // namespace

StreamCutter::StreamCutter(const StreamSurvey& survey, uint64_t wanted_frames)
    : survey_(survey), wanted_frames_(wanted_frames) {
  for (const SurveyedStream& stream : survey.streams()) by_node_[stream.device];
}

bool StreamCutter::Keeps(pb::Event& event, uint64_t number) {
  if (finishing_ != nullptr) Enter(*std::exchange(finishing_, nullptr), Phase::kFinished);
  StartStreams(number);
  if (event.has_wait()) return KeepsWait(event);
  if (event.has_hotplug()) return true;
  if (event.has_gap()) return !event.gap().only_traffic() || !all_.IsCut();
  if (SpecOf(event.ioctl().name()).blocks() == api::FOR_EVENT) return KeepsEventDequeue(event);
  const std::optional<QueueId> queue = QueueIdOf(event);
  const auto running = queue ? running_.find(*queue) : running_.end();
  if (running == running_.end()) return KeepsOther(event);
  Progress& progress = running->second;
  if (number == progress.stream->end) {
    running_.erase(running);
    return true;
  }
  if (number == progress.stream->last_transfer) finishing_ = &progress;
  return progress.stream->output || progress.stream->frames <= wanted_frames_ ||
         KeepsQueueCall(event, number, progress);
}

void StreamCutter::StartStreams(uint64_t number) {
  if (next_stream_ == survey_.streams().size()) return;
  const SurveyedStream& stream = survey_.streams()[next_stream_];
  if (stream.start != number) return;
  ++next_stream_;
  opened_in_cut_.erase(stream.queue.first);
  Progress& progress = running_[stream.queue] = {.stream = &stream, .phase = Phase::kFinished};
  if (stream.frames > wanted_frames_)
    progress.queueings_left = QueueingsToKeep(stream, wanted_frames_);
  Enter(progress, Phase::kWanted);
}

void StreamCutter::Enter(Progress& progress, Phase phase) {
  for (Phases* phases : {&all_, &by_node_[progress.stream->device]}) {
    phases->wanted += (phase == Phase::kWanted) - (progress.phase == Phase::kWanted);
    phases->cut += (phase == Phase::kCut) - (progress.phase == Phase::kCut);
  }
  progress.phase = phase;
  if (all_.cut == 0) opened_in_cut_.clear();
}

// A node with no stream of its own, such as a sensor's, follows the streams of the others.
bool StreamCutter::IsCut(const std::string& device) const {
  const auto node = by_node_.find(device);
  return (node == by_node_.end() ? all_ : node->second).IsCut();
}

bool StreamCutter::KeepsQueueCall(const pb::Event& event, uint64_t number, Progress& progress) {
  const bool past_wanted = number > progress.stream->last_wanted_frame || wanted_frames_ == 0;
  uint32_t index = event.ioctl().before().buffer().index();
  bool keeps = true;
  bool unwanted_frame = false;
  if (IsBlockingIo(event)) {
    index = event.ioctl().after().buffer().index();
    unwanted_frame = past_wanted && Succeeded(event);
    keeps = !unwanted_frame && progress.phase != Phase::kCut;
  } else if (OffersBuffer(event)) {
    keeps = !progress.dropped_buffers.contains(index) &&
            (Succeeded(event) ? progress.queueings_left != 0 : progress.phase != Phase::kCut);
    if (keeps && Succeeded(event) && Does(event, api::QUEUE)) --progress.queueings_left;
  } else if (Does(event, api::DESCRIBE)) {
    keeps = !progress.dropped_buffers.contains(index) && KeepsOther(event);
  }
  if (!keeps && MovesBuffer(event) && Succeeded(event)) progress.dropped_buffers.insert(index);
  if (progress.phase == Phase::kWanted && number >= progress.stream->last_wanted_frame &&
      (progress.queueings_left == 0 || unwanted_frame)) {
    Enter(progress, Phase::kCut);
  }
  return keeps;
}

bool StreamCutter::KeepsWait(pb::Event& event) const {
  const auto is_cut = [&](const pb::Wait::Entry& entry) { return IsCut(entry.device()); };
  const auto& entries = event.wait().entries();
  if (event.unfinished() || std::none_of(entries.begin(), entries.end(), is_cut)) return true;
  return HideReadiness(event, is_cut) &&
         std::any_of(entries.begin(), entries.end(),
                     [](const pb::Wait::Entry& entry) { return entry.ready() != 0; });
}

bool StreamCutter::KeepsEventDequeue(const pb::Event& event) {
  const api::Event& answer = event.ioctl().after().event();
  const bool per_frame =
      answer.type() == api::V4L2_EVENT_VSYNC || answer.type() == api::V4L2_EVENT_FRAME_SYNC;
  const bool announced = announced_events_.erase(event.handle()) != 0;
  if (!announced && IsCut(event.device()) && (per_frame || FoundNothingReady(event))) return false;
  if (Succeeded(event) && answer.pending() != 0) announced_events_.insert(event.handle());
  return true;
}

bool StreamCutter::KeepsOther(const pb::Event& event) {
  if (event.has_munmap())
    return dropped_mappings_.erase({event.pid(), event.munmap().address()}) == 0;
  if (event.has_close()) return dropped_dups_.erase({event.pid(), event.fd()}) == 0;
  if (!IsCut(event.device())) return true;
  // A file that is opened in a cut is being set up, even if it asks for something twice.
  if (event.has_open()) opened_in_cut_.insert(event.handle());
  if (opened_in_cut_.contains(event.handle()) || !survey_.IsPolling(event)) return true;
  if (event.has_mmap()) dropped_mappings_.emplace(event.pid(), event.mmap().address());
  if (event.has_dup()) dropped_dups_.emplace(event.pid(), event.result());
  return false;
}

}  // namespace v4l2tape
