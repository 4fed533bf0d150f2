#include "tracer/preload/report.h"

#include <linux/futex.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "base/clock.h"
#include "intercept/preload/memory.h"
#include "tracer/preload/description.h"

namespace v4l2tape::preload {
namespace {

std::atomic<uint32_t> announced_pid;

void WakeReader(wire::RecordChannel& shared) {
  if (shared.reader_asleep != 0 && shared.reader_asleep.exchange(0) != 0) {
    const KeepErrno keep;
    Syscall(SYS_futex, &shared.reader_asleep, FUTEX_WAKE, 1);
  }
}

// Waits for room in the ring. Gives up if the recording has ended, or the recorder's heartbeat has
// not changed for half a second. It counts sleeps instead of reading the clock, which also advances
// while the whole machine is frozen.
[[gnu::noinline]] Ring::Slot AwaitSlot(wire::RecordChannel& shared, size_t size, uint32_t tid) {
  constexpr Nanos kLongestStall = 500 * kMillisecond;
  constexpr Nanos kLongestPause = 20 * kMillisecond;
  const KeepErrno keep;
  uint32_t last_pulse = shared.pulse;
  Nanos waited = 0;
  for (Nanos stall = 0; shared.closed == 0 && last_pulse != shared.stalled_pulse;) {
    WakeReader(shared);
    // Each sleep costs the program a context switch, so a long wait takes few. The ring is full
    // enough to keep the recorder busy meanwhile.
    const Nanos pause = std::clamp(2 * waited, kMillisecond, kLongestPause);
    SleepFor(pause);
    waited += pause;
    // More of a frame follows, so it waits for room for several messages.
    if (size < Ring::kMaxMessageSize || waited > kLongestPause || !shared.ring.IsHalfFull()) {
      const Ring::Slot slot = shared.ring.Claim(size, tid, Ring::Room::kUsual);
      if (slot.bytes != nullptr) return slot;
    }
    const uint32_t pulse = shared.pulse;
    stall = pulse == std::exchange(last_pulse, pulse) ? stall + pause : 0;
    if (stall >= kLongestStall) shared.stalled_pulse = last_pulse;
  }
  return {};
}

[[gnu::noinline]] void AnnounceProcess(Reporter& reporter) {
  Scratch scratch;
  if (scratch.bytes() == nullptr) return;
  reporter.Send({.report = wire::Report::kProcess, .time = Now(), .result = sizeof(void*) * 8},
                DescribeProcess(scratch.bytes()));
}

// A read that faults maps the neighbouring pages too, while a write that faults maps only its own.
void MapPagesOf(const char* bytes, size_t size) {
  const volatile char* const first = bytes;
  [[maybe_unused]] const char ends[] = {first[0], first[size - 1]};
}

// Removes whole words of zeros from the end, and returns the number of bytes removed.
uint32_t RemoveLastZeros(std::string_view& bytes) {
  size_t size = bytes.size();
  const auto word = [&](size_t back) { return LoadUnchecked<uint64_t>(&bytes[size - back]); };
  // Bytes that the program has not set must not decide anything, or valgrind would report that.
  if (size < 32 || IsMemoryTracked()) return 0;
  while (size >= 32 && (word(8) | word(16) | word(24) | word(32)) == 0) size -= 32;
  while (size >= 8 && word(8) == 0) size -= 8;
  const size_t removed = bytes.size() - size;
  bytes.remove_suffix(removed);
  return removed;
}

}  // namespace

Reporter::Reporter() {
  if (shared_ != nullptr) serial_ = ++shared_->last_serial;
}

// A lost call is counted only here, after it has taken effect, so that its gap appears in the trace
// where its event would have.
Reporter::~Reporter() {
  if (lost_ && shared_ != nullptr) ++shared_->lost_calls;
}

bool Reporter::TrySend(wire::Message& message, std::string_view first,
                       std::string_view second) const {
  if (lost_ || shared_ == nullptr || shared_->closed != 0) return false;
  const size_t first_size = std::min(first.size(), wire::kMaxPayload);
  message.size = std::min(first.size() + second.size(), wire::kMaxPayload);
  message.pid = self_.pid;
  message.tid = self_.tid;
  message.serial = serial_;
  const size_t size = sizeof message + message.size;
  const uint32_t writer = self_.tid < wire::kIdsInNamespace
                              ? self_.tid
                              : self_.tid % wire::kIdsInNamespace | Ring::kForeignWriter;
  Ring::Slot slot;
  do {
    slot = shared_->ring.Claim(size, writer, Ring::Room::kUsual);
    if (slot.bytes == nullptr) slot = AwaitSlot(*shared_, size, writer);
    // If the recorder has stalled, use the rest of the ring, but not for pixels.
    if (slot.bytes == nullptr && message.report != wire::Report::kPixels)
      slot = shared_->ring.Claim(size, writer);
    if (slot.bytes == nullptr) return false;
    MapPagesOf(slot.bytes, size);
    message.lost_calls = shared_->lost_calls;
    *reinterpret_cast<wire::Message*>(slot.bytes) = message;
    char* const payload = slot.bytes + sizeof message;
    CopyUnchecked(payload, first.data(), first_size);
    if (!second.empty())
      CopyUnchecked(payload + first_size, second.data(), message.size - first_size);
  } while (!shared_->ring.Complete(slot));
  // The file should be copied soon, as it may change. This ends the reader's wait for a pause.
  if (message.report == wire::Report::kPath) shared_->has_new_path = 1;
  // Until then, calls may wait: see burst_gate.h.
  if (shared_->ring.IsHalfFull()) WakeReader(*shared_);
  return true;
}

void Reporter::Send(wire::Message message, std::string_view first, std::string_view second) {
  const bool hint = message.report == wire::Report::kPath || message.report == wire::Report::kExec;
  if (!TrySend(message, first, second) && !hint) lost_ = true;
}

void Reporter::Enter(const wire::Call& call, std::string_view rest, wire::Report report) {
  if (announced_pid != self_.pid) {
    const KeepErrno keep;
    AnnounceProcess(*this);
    if (!lost_) announced_pid = self_.pid;
  }
  const uint32_t zeros = RemoveLastZeros(rest);
  Send({.report = report, .time = Now(), .zeros = zeros}, BytesOf(&call), rest);
}

void Reporter::Leave(wire::Message outcome, std::string_view argument) {
  outcome.zeros = RemoveLastZeros(argument);
  Send(outcome, argument);
}

void Reporter::SendBytes(wire::Message message, const char* bytes, size_t size) {
  for (size_t at = 0; at < size; at += wire::kMaxPayload) {
    message.offset = at;
    if (TrySend(message, {bytes + at, std::min(size - at, wire::kMaxPayload)}, {})) continue;
    lost_ |= message.report != wire::Report::kPixels;
    return;
  }
  // Only now, so that on one core the reader does not interrupt the copy.
  if (message.report == wire::Report::kPixels && size != 0 && shared_->ring.IsFilling())
    WakeReader(*shared_);
}

}  // namespace v4l2tape::preload
