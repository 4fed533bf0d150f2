#include "replay/player/elastic_calls.h"

#include <poll.h>

#include <algorithm>
#include <climits>

#include "replay/player/timing.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"

namespace v4l2tape {
namespace {

constexpr uint64_t kMostElasticBytes = uint64_t{1} << 30;

bool NeedsStrictOrder(const pb::Event& event) {
  constexpr uint32_t kMemoryToMemory = api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE;
  const api::Argument& asked = event.ioctl().before();
  const std::optional<api::BufType> type = BufferTypeOf(asked);
  return Succeeded(event) &&
         (event.has_write() || (type && IsOutput(*type) && !IsQuery(event)) ||
          (event.ioctl().after().capability().device_caps() & kMemoryToMemory) != 0 ||
          (asked.buffer().flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0);
}

bool ReadsControls(const pb::Event& event) {
  return Is(event, api::VIDIOC_G_CTRL) || Is(event, api::VIDIOC_G_EXT_CTRLS);
}

}  // namespace

Step PackedStep::Unpack() const {
  Step step{.number = number, .thread = thread, .required = false};
  step.event.ParseFromString(event);
  return step;
}

absl::Status ElasticCalls::status() const {
  if (bytes_ <= kMostElasticBytes) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      "the trace's streams are too long for --tolerant; `v4l2-tape trim` shortens them");
}

PackedStep ElasticCalls::Pack(const Step& step) {
  PackedStep packed{step.number, step.thread, step.event.SerializeAsString()};
  bytes_ += sizeof(PlacedAnswer) + packed.event.size();
  return packed;
}

PlacedAnswer ElasticCalls::Place(const Step& step) {
  PlacedAnswer answer{.step = Pack(step), .changes = changes_[step.event.device()]};
  if (const auto& stream = latest_streams_[step.event.device()]; stream && !stream->ended) {
    answer.stream = stream;
    answer.frames = stream->frames;
  }
  return answer;
}

ElasticStream* ElasticCalls::Running(QueueId key) {
  const auto found = streams.find(key);
  if (found == streams.end() || found->second.empty() || found->second.back()->ended)
    return nullptr;
  return found->second.back().get();
}

// Starts and ends streams.
void ElasticCalls::Follow(const Step& step) {
  const pb::Event& event = step.event;
  const std::optional<QueueId> key = CaptureQueueIdOf(event.handle(), event);
  if (!key) return;
  ElasticStream* running = Running(*key);
  if (running == nullptr && Succeeded(event) && (Does(event, api::START) || event.has_read())) {
    streams[*key].push_back(latest_streams_[event.device()] =
                                std::make_shared<ElasticStream>(ElasticStream{
                                    .device = event.device(),
                                    .first_number = step.number,
                                    .start = event.has_read() ? event.time_ns() : EndOf(event),
                                    .by_read = event.has_read()}));
    ++running_streams_;
    bytes_ += sizeof(ElasticStream);
  }
  if (running == nullptr || !ResetsQueue(event) || event.error() == EBUSY) return;
  running->ended = true;
  --running_streams_;
  // A call that the stop has woken may have returned before the stop did. It is no incident.
  std::vector<ElasticStream::Item>& items = running->items;
  while (!items.empty() && items.back().kind >= ElasticStream::Item::kFailure &&
         running->start + items.back().time > event.time_ns()) {
    items.pop_back();
  }
}

bool ElasticCalls::Keep(Step& step) {
  const pb::Event& event = step.event;
  if (!status().ok()) return false;
  if (event.has_wait()) return KeepWait(step);
  if (NeedsStrictOrder(event)) strict_handles_.insert(event.handle());
  if (event.ioctl().new_handle() != 0) strict_handles_.insert(event.ioctl().new_handle());
  if (!IsElastic(event.handle())) return false;
  Follow(step);
  const bool delivered = !WasInterrupted(event) && !FoundNothingReady(event);
  if (ReadyEvents(event) == POLLPRI) {
    ++polls;
    if (delivered) events[event.handle()].push_back(Place(step));
    return true;
  }
  const auto& node_stream = latest_streams_[event.device()];
  if (ReadsControls(event) || (IsQuery(event) && node_stream && !node_stream->ended)) {
    ++polls;
    if (delivered) KeepQuery(step);
    return true;
  }
  const std::optional<QueueId> key = CaptureQueueIdOf(event.handle(), event);
  ElasticStream* stream = key ? Running(*key) : nullptr;
  if (stream != nullptr && IsBlockingIo(event)) {
    if (delivered) KeepDelivery(step, *stream);
    return true;
  }
  if (stream != nullptr && Does(event, api::QUEUE)) {
    if (Succeeded(event)) stream->queueing = event;
    if (!Succeeded(event) && delivered)
      stream->failed_queueings.emplace_back(stream->frames, Pack(step));
    return true;
  }
  // A try before the first frame of a read, or a dequeue that raced with the end of its stream.
  if (key && IsBlockingIo(event) && streams.contains(*key)) step.required = false;
  if (ChangesDevice(event)) ++changes_[event.device()];
  return event.has_read() && !delivered;
}

void ElasticCalls::KeepDelivery(const Step& step, ElasticStream& stream) {
  using Item = ElasticStream::Item;
  const bool damaged =
      (step.event.ioctl().after().buffer().flags() & api::V4L2_BUF_FLAG_ERROR) != 0;
  const Item::Kind kind = !Succeeded(step.event) ? Item::kFailure
                          : damaged              ? Item::kDamagedFrame
                                                 : Item::kFrame;
  stream.items.push_back({kind, EndOf(step.event) - stream.start, Pack(step)});
  stream.frames += kind != Item::kFailure ? 1 : 0;
}

bool ElasticCalls::KeepWait(const Step& step) {
  const pb::Event& event = step.event;
  const auto& entries = event.wait().entries();
  // A short timeout is the period of a polling loop. A long one that expired shows a stall.
  const bool stalled =
      Succeeded(event) && event.result() == 0 && event.wait().timeout_ns() >= kWatchdogTimeout;
  bool any_elastic = false;
  for (const pb::Wait::Entry& entry : entries) {
    if (!IsElastic(entry.handle())) continue;
    any_elastic = true;
    if ((entry.ready() & POLLHUP) != 0)
      hangups.try_emplace(entry.handle(), step.number, entry.ready());
    if ((entry.events() & POLLIN) == 0 || (!stalled && (entry.ready() & POLLHUP) == 0)) continue;
    for (auto it = streams.lower_bound({entry.handle(), INT_MIN});
         it != streams.end() && it->first.first == entry.handle(); ++it) {
      if (ElasticStream* stream = Running(it->first)) {
        stream->items.push_back(
            {ElasticStream::Item::kFailedWait, EndOf(event) - stream->start, Pack(step)});
      }
    }
  }
  return any_elastic;
}

void ElasticCalls::KeepQuery(const Step& step) {
  static const DecodeContext& nothing_known = *new DecodeContext;
  const pb::Event& event = step.event;
  std::vector<PolledQuery>& known = queries[{event.handle(), event.ioctl().name()}];
  auto query = std::find_if(known.rbegin(), known.rend(), [&](const PolledQuery& each) {
    return IsSameCall(each.question, event, nothing_known);
  });
  if (query == known.rend()) {
    known.push_back({event});
    query = known.rbegin();
    bytes_ += event.SpaceUsedLong();
  }
  PlacedAnswer answer = Place(step);
  if (!query->answers.empty() && answer.stream) {
    const pb::Event last = query->answers.back().step.Unpack().event;
    if (last.error() == event.error() &&
        last.ioctl().after().SerializeAsString() == event.ioctl().after().SerializeAsString()) {
      bytes_ -= sizeof answer + answer.step.event.size();
      return;
    }
  }
  query->answers.push_back(std::move(answer));
}

}  // namespace v4l2tape
