#include "tracer/channel_reader.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "base/status.h"
#include "intercept/processes.h"
#include "tracer/capture_rules.h"

namespace v4l2tape {

absl::StatusOr<ChannelReader> ChannelReader::Create(const std::string& folder, bool wants_pixels) {
  ASSIGN_OR_RETURN(SharedChannel shared,
                   SharedChannel::Create(folder + "/" + wire::kChannelInSession,
                                         sizeof(wire::RecordChannel), SharedChannel::kBusy));
  // Fault the pages in now. Otherwise the recorded program would pay for that on its first writes.
  madvise(shared.memory.get(), sizeof(wire::RecordChannel), MADV_POPULATE_WRITE);
  ChannelReader reader(std::move(shared));
  reader.channel().reader_pid = getpid();
  reader.channel().wants_pixels = wants_pixels ? 1 : 0;
  reader.Pulse();
  for (const Abi abi : {kLp64, kArmTime32, kI386Time32}) {
    reader.channel().rules[wire::RulesIndex(abi.pointer_size, abi.int64_alignment)] =
        CaptureRulesFor(abi);
  }
  return reader;
}

bool ChannelReader::Peek(wire::Message* message, std::string_view* payload) {
  Ring& ring = channel().ring;
  for (slot_ = ring.Oldest(); !slot_.complete; slot_ = ring.Oldest()) {
    if (slot_.cells == 0 || (patient_ && IsAlive(static_cast<pid_t>(slot_.writer)))) return false;
    // Skip the message, but check again first: the writer may have completed it just before dying.
    if (!ring.Oldest().complete) Release();
  }
  if (slot_.cells == 0) return false;
  std::memcpy(message, slot_.bytes, sizeof *message);
  const size_t room = slot_.cells * Ring::kCellSize - sizeof *message;
  *payload = {slot_.bytes + sizeof *message, std::min<size_t>(message->size, room)};
  return true;
}

void ChannelReader::Release() {
  channel().ring.Release(slot_);
  Pulse();
}

void ChannelReader::Sleep(Nanos longest) {
  wire::RecordChannel& shared = channel();
  shared.reader_asleep = 1;
  const timespec timeout = ToTimespec(shared.ring.IsFilling() ? 100 * kMicrosecond : longest);
  syscall(SYS_futex, &shared.reader_asleep, FUTEX_WAIT, 1, &timeout);
  shared.reader_asleep = 0;
}

}  // namespace v4l2tape
