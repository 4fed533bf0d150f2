#include "fuzz/driver/guest.h"

#include <sched.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "base/status.h"

namespace v4l2tape::fuzz {

absl::StatusOr<std::unique_ptr<Guest>> Guest::Start(const std::string& command,
                                                    const std::string& snapshot, Nanos hang_limit) {
  auto guest = std::make_unique<Guest>();
  guest->command_ = command;
  guest->snapshot_ = snapshot;
  guest->hang_limit_ = hang_limit;
  ASSIGN_OR_RETURN(guest->memory_, MemoryFile::Holding(""));
  if (ftruncate(guest->memory_.fd.get(), SharedMemory::kSize) == 0)
    guest->shared_ = SharedMemory::Map(guest->memory_.fd.get());
  if (guest->shared_ == nullptr) return ErrnoError("cannot make the memory to share with a guest");
  RETURN_IF_ERROR(snapshot.empty() ? guest->Boot() : guest->Restore());
  return guest;
}

Guest::~Guest() {
  if (shared_ != nullptr) munmap(shared_, SharedMemory::kSize);
}

absl::Status Guest::Boot() {
  constexpr Nanos kLongestBoot = 300 * kSecond;
  ASSIGN_OR_RETURN(qemu_, Qemu::Start(command_, memory_, SharedMemory::kSize, ""));
  for (const Nanos deadline = Now() + kLongestBoot; shared_->version == 0; usleep(100'000)) {
    if (!qemu_->AwaitRunning().ok() || Now() > deadline)
      return qemu_->Failure("the guest did not start fuzz-executor");
  }
  if (shared_->version != SharedMemory::kVersion)
    return absl::FailedPreconditionError("the guest has the fuzz-executor of another v4l2-tape");
  ASSIGN_OR_RETURN(own_snapshot_, MemoryFile::Holding(""));
  snapshot_ = own_snapshot_.path_for_others();
  return qemu_->Save(snapshot_);
}

void Guest::Stop() {
  qemu_.reset();
  lost_ = true;
}

absl::Status Guest::Restore() {
  Stop();
  ASSIGN_OR_RETURN(qemu_, Qemu::Start(command_, memory_, SharedMemory::kSize, snapshot_));
  lost_ = false;
  console_mark_ = 0;
  return absl::OkStatus();
}

// Most calls take well under a millisecond, so this spins at first. It yields as it does, in case
// QEMU needs the same processor. Time in which this process is stopped counts as one short nap.
bool Guest::AwaitAnswer(uint32_t number) {
  const auto answered = [&] { return shared_->answered.load(std::memory_order_acquire) == number; };
  for (const Nanos end = Now() + kMillisecond; Now() < end; sched_yield()) {
    if (answered()) return true;
  }
  for (Nanos waited = 0; waited < hang_limit_ && !qemu_->HasEnded();) {
    const Nanos began = Now();
    usleep(waited < 20 * kMillisecond ? 100 : 1000);
    if (answered()) return true;
    waited += std::min(Now() - began, 50 * kMillisecond);
  }
  return false;
}

int64_t Guest::Make(const SystemCall& call) {
  if (lost_) return -ENODEV;
  shared_->call = call;
  lost_ = !AwaitAnswer(++shared_->asked);
  return lost_ ? -ENODEV : shared_->result;
}

Kernel::Block Guest::Allocate(size_t size) {
  constexpr size_t kAlignment = 16;
  if (size > sizeof shared_->arguments - used_) return nullptr;
  char* const start = shared_->arguments + used_;
  used_ += (size + kAlignment - 1) / kAlignment * kAlignment;
  ++blocks_;
  return {static_cast<char*>(memset(start, 0, size)), [this](char*) {
            if (--blocks_ == 0) used_ = 0;
          }};
}

std::vector<Symptom> Guest::ExplainLoss(const std::string& doing) {
  shared_->stack_wanted = true;
  for (const Nanos end = Now() + 2 * kSecond; shared_->stack_wanted && Now() < end;
       usleep(10'000)) {
    if (qemu_->HasEnded()) break;
  }
  const std::string console = qemu_->Console(console_mark_);
  std::vector<Symptom> reports = ReportsIn(console);
  if (!reports.empty() && IsFatal(reports.back())) return reports;
  reports.push_back(qemu_->HasEnded() ? Symptom{"machine stopped", console}
                                      : HangIn(doing, console));
  return reports;
}

pb::Uname Guest::Uname() {
  const Block block = Allocate(sizeof(utsname) + 1);
  Call(SystemCall::kDescribe, AddressOf(block));
  pb::Uname name;
  name.set_sysname(block.get() + offsetof(utsname, sysname));
  name.set_release(block.get() + offsetof(utsname, release));
  name.set_version(block.get() + offsetof(utsname, version));
  name.set_machine(block.get() + offsetof(utsname, machine));
  return name;
}

std::vector<pb::File> Guest::Files() {
  constexpr std::pair<const char*, const char*> kFoldersAndNameFiles[] = {
      {"/sys/class/video4linux/", "/name"}, {"/sys/bus/media/devices/", "/model"}};
  std::vector<pb::File> files;
  for (const auto& [folder, name_file] : kFoldersAndNameFiles) {
    std::vector<std::string> names = List(folder);
    std::sort(names.begin(), names.end());
    for (const std::string& name : names) {
      const std::pair<std::string, std::string> numbers =
          absl::StrSplit(ReadText(folder + name + "/dev"), ':');
      uint32_t major = 0, minor = 0;
      if (!absl::SimpleAtoi(numbers.first, &major) || !absl::SimpleAtoi(numbers.second, &minor))
        continue;
      pb::File& node = files.emplace_back();
      node.set_path("/dev/" + name);
      node.set_kind(pb::File::NODE);
      node.set_device_major(major);
      node.set_device_minor(minor);
      pb::File& label = files.emplace_back();
      label.set_path(folder + name + name_file);
      label.set_kind(pb::File::REGULAR);
      label.set_content(ReadText(label.path()));
    }
  }
  return files;
}

}  // namespace v4l2tape::fuzz
