#include "fuzz/driver/machine.h"

#include "base/status.h"
#include "fuzz/driver/guest_coverage.h"
#include "fuzz/driver/kcov.h"
#include "tracer/recorder.h"

namespace v4l2tape::fuzz {
namespace {

absl::StatusOr<std::unique_ptr<Coverage>> CoverageOf(Guest* guest) {
  if (guest == nullptr) return Kcov::Open();
  if (guest->List("/sys/module/v4l2_tape_guest/holders").empty())
    return absl::NotFoundError("no module of the guest is instrumented");
  return std::make_unique<GuestCoverage>(guest->coverage());
}

}  // namespace

absl::StatusOr<Machine> Machine::Open(const Setup& setup) {
  Machine machine;
  machine.header = HeaderFor({"v4l2-tape", "drive"});
  if (setup.guest.empty()) {
    ASSIGN_OR_RETURN(machine.nodes, NodeMap::Create(setup.devices));
    return machine;
  }
  ASSIGN_OR_RETURN(machine.guest, Guest::Start(setup.guest, setup.snapshot, setup.hang_limit()));
  ASSIGN_OR_RETURN(machine.nodes, NodeMap::Create(setup.devices, machine.guest->Files()));
  *machine.header.mutable_uname() = machine.guest->Uname();
  return machine;
}

std::vector<std::string> Machine::Observe() {
  std::vector<std::string> remarks;
  if (auto found = CoverageOf(guest.get()); found.ok()) {
    coverage = *std::move(found);
    modules = ModuleMap(kernel().ReadText("/proc/modules"),
                        guest ? "" : ReadFile("/proc/kallsyms", 1 << 16).value_or(""));
    remarks.emplace_back("kernel coverage guides the fuzzer");
  } else {
    remarks.push_back(
        absl::StrCat("new kinds of answer guide the fuzzer, as there is no coverage: ",
                     found.status().message()));
  }
  if (auto opened = KernelLog::Open(kernel()); opened.ok()) {
    log = *std::move(opened);
  } else {
    remarks.push_back(
        absl::StrCat("warning: the kernel's reports will be missed: ", opened.status().message()));
  }
  return remarks;
}

absl::Status Machine::Restore() {
  if (!guest) return absl::OkStatus();
  const bool had_log = std::exchange(log, std::nullopt).has_value();
  RETURN_IF_ERROR(guest->Restore());
  if (had_log) {
    ASSIGN_OR_RETURN(log, KernelLog::Open(kernel()));
  }
  return absl::OkStatus();
}

}  // namespace v4l2tape::fuzz
