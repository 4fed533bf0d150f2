#include "profile/buffer_ledger.h"

#include <algorithm>
#include <utility>

#include "schema/abi/call_kinds.h"
#include "schema/limits.h"

namespace v4l2tape {

void BufferLedger::Follow(const pb::Event& call, const api::Argument& answer) {
  const api::Argument& asked = call.ioctl().before();
  switch (SpecOf(call.ioctl().name()).buffers()) {
    case api::ALLOCATE:
      return Allocate(answer.requestbuffers().memory(), answer.requestbuffers().count());
    case api::ADD:
      return Add(answer.create_buffers().memory(),
                 {answer.create_buffers().index(), answer.create_buffers().count()});
    case api::REMOVE:
      return Remove({asked.remove_buffers().index(), asked.remove_buffers().count()});
    case api::PREPARE:
      return Prepare(asked.buffer().index());
    case api::QUEUE: {
      const auto found = buffers_.find(asked.buffer().index());
      if (found == buffers_.end()) return;
      Queue(found->first, (asked.buffer().flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0);
      if (call.time_ns() < std::exchange(found->second.dequeued_early_ns, -1))
        Dequeue(found->first);
      return;
    }
    case api::DEQUEUE: {
      const auto found = buffers_.find(answer.buffer().index());
      if (found == buffers_.end()) return;
      if (found->second.state != State::kQueued) found->second.dequeued_early_ns = EndOf(call);
      return Dequeue(found->first);
    }
    case api::START:
      return Start();
    case api::STOP:
      return Stop();
    default:
      return;
  }
}

void BufferLedger::FollowPartial(const pb::Event& call, const api::Argument& answer) {
  const api::Buffer& offered = call.ioctl().before().buffer();
  if (OffersBuffer(call) && !Has(offered.index())) Add(offered.memory(), {offered.index(), 1});
  Follow(call, answer);
}

void BufferLedger::Allocate(api::Memory memory, uint32_t count) {
  *this = {};
  memory_ = memory;
  Add(memory, {0, count});
}

void BufferLedger::Add(api::Memory memory, Range range) {
  if (range.count == 0) return;
  if (empty()) ever_queued_ = false;
  memory_ = memory;
  Remove(range);  // A faulty driver may give out an index that is in use.
  const uint64_t end = std::min(uint64_t{range.first} + range.count, uint64_t{1} << 32);
  for (uint64_t index = range.first; index < end && size() < kMaxBuffers; ++index)
    buffers_[index] = {};
}

void BufferLedger::Remove(Range range) {
  const auto within = [&](uint32_t index) {
    return index >= range.first && index - range.first < range.count;
  };
  std::erase_if(buffers_, [&](const auto& buffer) { return within(buffer.first); });
  std::erase_if(queued_, within);
}

void BufferLedger::Prepare(uint32_t index) {
  if (IsDequeued(index)) buffers_[index].state = State::kPrepared;
}

void BufferLedger::Queue(uint32_t index, bool in_request) {
  const auto found = buffers_.find(index);
  if (found == buffers_.end()) return;
  found->second.in_request = in_request;
  ever_queued_ = true;
  if (std::exchange(found->second.state, State::kQueued) != State::kQueued)
    queued_.push_back(index);
}

void BufferLedger::Dequeue(uint32_t index) {
  const auto found = buffers_.find(index);
  if (found == buffers_.end()) return;
  found->second.state = State::kDequeued;
  found->second.ever_dequeued = true;
  std::erase(queued_, index);
}

void BufferLedger::Stop() {
  streaming_ = ever_queued_ = false;
  queued_.clear();
  for (auto& [index, buffer] : buffers_) buffer.state = State::kDequeued;
}

const BufferLedger::Buffer* BufferLedger::Find(uint32_t index) const {
  const auto found = buffers_.find(index);
  return found == buffers_.end() ? nullptr : &found->second;
}

BufferLedger::Range BufferLedger::FreeRange(uint32_t count, uint32_t limit) const {
  Range longest;
  for (uint32_t first = 0; first < limit && longest.count < count;) {
    const auto next = buffers_.lower_bound(first);
    const uint32_t end = next == buffers_.end() ? limit : std::min(next->first, limit);
    if (end - first > longest.count) longest = {first, std::min(end - first, count)};
    if (end == limit) break;
    first = end + 1;
  }
  return longest;
}

}  // namespace v4l2tape
