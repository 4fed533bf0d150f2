#include "tracer/channel_reader.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "base/status.h"
#include "intercept/processes.h"
#include "tracer/capture_rules.h"

namespace v4l2tape {

absl::StatusOr<ChannelReader> ChannelReader::Create(const std::string& folder, bool wants_pixels,
                                                    size_t ring_size) {
  ASSIGN_OR_RETURN(SharedChannel shared,
                   SharedChannel::Create(folder + "/" + wire::kChannelInSession,
                                         sizeof(wire::RecordChannel), SharedChannel::kBusy));
  ChannelReader reader(std::move(shared));
  Ring& ring = reader.channel().ring;
  ring.Shrink(ring_size);
  // Fault the pages in now. Otherwise the recorded program would pay for that on its first writes.
  madvise(&reader.channel(),
          sizeof(wire::RecordChannel) - (Ring::kCells - ring.cells()) * Ring::kCellSize,
          MADV_POPULATE_WRITE);
  if (struct stat own{}; stat("/proc/self/ns/pid", &own) == 0)
    reader.channel().pid_namespaces[0] = static_cast<uint32_t>(own.st_ino);
  reader.channel().reader_pid = getpid();
  reader.channel().wants_pixels = wants_pixels ? 1 : 0;
  reader.Pulse();
  for (const Abi abi : {kLp64, kArmTime32, kI386Time32}) {
    reader.channel().rules[wire::RulesIndex(abi.pointer_size, abi.int64_alignment)] =
        CaptureRulesFor(abi);
  }
  return reader;
}

// Passing over a slot loses nothing, so the wait need only be longer than a copy usually takes.
bool ChannelReader::IsOverdue(const Ring::Slot& incomplete) {
  constexpr Nanos kLongestWrite = 20 * kMillisecond;
  if (incomplete.position >= watched_head_) {
    watched_head_ = channel().ring.head();
    watched_since_ = Now();
  }
  const bool holds_up_others = channel().ring.head() > incomplete.position + incomplete.cells;
  return !patient_ || (holds_up_others && Now() > watched_since_ + kLongestWrite);
}

void ChannelReader::FreeCellsOfDeadWriters() {
  if (passed_over_.empty() || Now() < next_look_at_writers_) return;
  next_look_at_writers_ = Now() + kSecond;
  std::erase_if(passed_over_, [&](const auto& each) {
    const auto& [writer, slot] = each;
    if (writer >= Ring::kForeignWriter || IsAlive(static_cast<pid_t>(writer))) return false;
    channel().ring.Free(slot);
    return true;
  });
}

bool ChannelReader::Peek(wire::Message* message, std::string_view* payload) {
  Ring& ring = channel().ring;
  for (slot_ = ring.Oldest(); !slot_.complete; slot_ = ring.Oldest()) {
    if (slot_.cells == 0 || !IsOverdue(slot_)) return false;
    if (ring.PassOver(slot_)) passed_over_.emplace(slot_.writer, slot_);
    Pulse();
  }
  // A writer that sends again has either come back to its slot and left it, or never will.
  while (!passed_over_.empty()) {
    const auto earlier = passed_over_.extract(slot_.writer);
    if (!earlier) break;
    ring.Free(earlier.mapped());
  }
  std::memcpy(message, slot_.bytes, sizeof *message);
  const size_t room = slot_.cells * Ring::kCellSize - sizeof *message;
  *payload = {slot_.bytes + sizeof *message, std::min<size_t>(message->size, room)};
  return true;
}

void ChannelReader::Release() {
  channel().ring.Release(slot_);
  Pulse();
}

bool ChannelReader::Sleep(Nanos longest) {
  FreeCellsOfDeadWriters();
  wire::RecordChannel& shared = channel();
  shared.reader_asleep = 1;
  const timespec timeout = ToTimespec(shared.ring.IsHalfFull() ? 100 * kMicrosecond : longest);
  const bool timed_out =
      syscall(SYS_futex, &shared.reader_asleep, FUTEX_WAIT, 1, &timeout) != 0 && errno == ETIMEDOUT;
  const bool was_woken = shared.reader_asleep.exchange(0) == 0 || !timed_out;
  return shared.has_new_path.exchange(0) == 0 && !was_woken && !shared.ring.IsHalfFull();
}

}  // namespace v4l2tape
