#include "tracer/channel_reader.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "base/status.h"
#include "tracer/capture_rules.h"
#include "tracer/processes.h"

namespace v4l2tape {

absl::StatusOr<ChannelReader> ChannelReader::Create(const std::string& folder) {
  // Not a file in the folder: that may lie on a disk, which would then get every frame twice.
  UniqueFd file(memfd_create("v4l2-tape", MFD_CLOEXEC));
  if (!file || ftruncate(file.get(), sizeof(wire::RecordChannel)) != 0) {
    return ErrnoError("cannot make the shared memory");
  }
  const std::string target = absl::StrCat("/proc/", getpid(), "/fd/", file.get());
  const std::string link = folder + "/channel";
  if (symlink(target.c_str(), link.c_str()) != 0 || access(link.c_str(), W_OK) != 0) {
    return ErrnoError("cannot share memory through ", target);
  }
  ASSIGN_OR_RETURN(Mapping memory,
                   MapFile(file.get(), sizeof(wire::RecordChannel), PROT_READ | PROT_WRITE));
  ChannelReader reader(std::move(file), std::move(memory));
  reader.channel().reader_pid = getpid();
  for (const Abi abi : {kLp64, kArmTime32, kI386Time32}) {
    reader.channel().rules[wire::RulesIndex(abi.pointer_size, abi.int64_alignment)] =
        CaptureRulesFor(abi);
  }
  return reader;
}

bool ChannelReader::Read(wire::Message* message, std::string* payload) {
  Ring& ring = channel().ring;
  while (true) {
    Ring::Slot slot = ring.Oldest();
    if (slot.bytes == nullptr || slot.cells == 0) return false;
    if (!slot.complete) {
      if (patient_ && IsAlive(static_cast<pid_t>(slot.writer))) return false;
      slot = ring.Oldest();  // The writer may have finished just before it died.
    }
    if (slot.complete) {
      std::memcpy(message, slot.bytes, sizeof *message);
      const size_t room = slot.cells * Ring::kCellSize - sizeof *message;
      payload->assign(slot.bytes + sizeof *message, std::min<size_t>(message->size, room));
    }
    ring.Release(slot);
    if (slot.complete) return true;
  }
}

void ChannelReader::Sleep(Nanos longest) {
  wire::RecordChannel& shared = channel();
  shared.reader_asleep = 1;
  const timespec timeout = ToTimespec(shared.ring.IsFilling() ? 100 * kMicrosecond : longest);
  syscall(SYS_futex, &shared.reader_asleep, FUTEX_WAIT, 1, &timeout);
  shared.reader_asleep = 0;
}

}  // namespace v4l2tape
