#include "tracer/channel_reader.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "base/status.h"
#include "intercept/processes.h"
#include "tracer/capture_rules.h"

namespace v4l2tape {

namespace {

// Uses System V shared memory, which unlike a memfd is not subject to RLIMIT_FSIZE. The link's
// target is the segment's id.
absl::StatusOr<Mapping> ShareWithoutFile(const std::string& link) {
  const int id = shmget(IPC_PRIVATE, sizeof(wire::RecordChannel), 0600);
  void* address = shmat(id, nullptr, 0);
  if (address == MAP_FAILED) return ErrnoError("cannot make the shared memory");
  // Linux still lets processes attach the segment, and frees it when the last one detaches.
  shmctl(id, IPC_RMID, nullptr);
  Mapping memory(static_cast<char*>(address), {sizeof(wire::RecordChannel)});
  if (symlink(std::to_string(id).c_str(), link.c_str()) != 0)
    return ErrnoError("cannot make ", link);
  return memory;
}

// Uses a memfd rather than a file in the session folder. That folder may be on a disk, and every
// frame would then be written to the disk twice.
absl::StatusOr<Mapping> Share(const std::string& link, UniqueFd* file) {
  if (rlimit limit{};
      getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < sizeof(wire::RecordChannel))
    return ShareWithoutFile(link);
  *file = UniqueFd(memfd_create("v4l2-tape", MFD_CLOEXEC));
  if (!*file || ftruncate(file->get(), sizeof(wire::RecordChannel)) != 0)
    return ErrnoError("cannot make the shared memory");
  const std::string target = absl::StrCat("/proc/", getpid(), "/fd/", file->get());
  if (symlink(target.c_str(), link.c_str()) != 0 || access(link.c_str(), W_OK) != 0)
    return ErrnoError("cannot share memory through ", target);
  return MapFile(file->get(), sizeof(wire::RecordChannel), PROT_READ | PROT_WRITE);
}

}  // namespace

absl::StatusOr<ChannelReader> ChannelReader::Create(const std::string& folder, bool wants_pixels) {
  UniqueFd file;
  ASSIGN_OR_RETURN(Mapping memory, Share(folder + "/channel", &file));
  // Fault the pages in now. Otherwise the recorded program would pay for that on its first writes.
  madvise(memory.get(), sizeof(wire::RecordChannel), MADV_POPULATE_WRITE);
  ChannelReader reader(std::move(file), std::move(memory));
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
