// The machine whose drivers are fuzzed: a guest, or the one that this process runs on.

#ifndef V4L2_TAPE_FUZZ_DRIVER_MACHINE_H_
#define V4L2_TAPE_FUZZ_DRIVER_MACHINE_H_

#include <memory>
#include <optional>

#include "fuzz/driver/coverage.h"
#include "fuzz/driver/guest.h"
#include "fuzz/driver/module_map.h"
#include "fuzz/driver/setup.h"
#include "live/drive/node_map.h"

namespace v4l2tape::fuzz {

struct Machine {
  // Finds the nodes, and starts the guest if there is to be one.
  static absl::StatusOr<Machine> Open(const Setup& setup);

  // Starts to read the kernel's log and to collect coverage. Returns remarks for the user.
  std::vector<std::string> Observe();

  // Puts a guest back as it was after its boot. Does nothing on this process's own machine.
  absl::Status Restore();

  Kernel& kernel() const { return guest ? *guest : Kernel::Own(); }
  bool lost() const { return guest && guest->lost(); }

  std::unique_ptr<Guest> guest;
  NodeMap nodes;
  pb::Header header;
  ModuleMap modules;
  std::unique_ptr<Coverage> coverage;
  std::optional<KernelLog> log;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_MACHINE_H_
