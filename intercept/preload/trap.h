// Catches the system calls that a program makes without a shared libc: those of Go, of static
// programs and of inline assembly. Only x86-64 and arm64 have this.
//
// A seccomp filter turns each call of interest that comes from the program's own code into SIGSYS.
// The handler passes it to Dispatch (system_calls.h), and so to the same hooks as a libc wrapper
// would. Everything happens inside the process, so it needs no privilege and no tracer, and the
// program does not depend on another process staying alive.
//
// The kernel kills a thread that makes a trapped call while SIGSYS is blocked or has no handler. So
// SIGSYS is removed from every signal mask that the program sets, and a handler that it installs
// for SIGSYS is only remembered, and called for the signals that are not ours.
//
// A filter stays across exec. It matches only the addresses of this program's code, where a later
// program has either no system call or a trap of its own.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_H_

#include <csignal>
#include <span>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {

// Traps the calls that come from the addresses in [begin, end). If the system forbids it, says so
// on standard error, naming `program`.
void TrapSystemCalls(uintptr_t begin, uintptr_t end, const char* program);

bool IsTrapping();

// The traits (wire.h) that all calls of this program have.
uint32_t ProgramTraits();

// The calls on signals that must be changed while the trap is set.
std::span<const SystemCallHandler> SignalSystemCalls();

// The kernel's struct sigaction.
struct SignalAction {
  void (*handler)(int, siginfo_t*, void*);
  unsigned long flags;
  void (*restorer)();
  uint64_t mask;
};

// Sets and gets the action that the program believes SIGSYS to have. Either pointer may be null.
void ExchangeProgramsAction(const SignalAction* action, SignalAction* old);

// A signal mask of the program's, without SIGSYS if the trap is set.
class MaskWithoutTrap {
 public:
  explicit MaskWithoutTrap(const sigset_t* mask) : mask_(mask) {
    if (mask != nullptr && IsTrapping()) Copy();
  }
  MaskWithoutTrap(const MaskWithoutTrap&) = delete;

  const sigset_t* get() const { return mask_; }

 private:
  void Copy();

  const sigset_t* mask_;
  sigset_t copy_;
};

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_H_
