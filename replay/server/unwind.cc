#include "replay/server/unwind.h"

#include <sys/ptrace.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/clock.h"
#include "base/status.h"
#include "replay/server/process_modules.h"

namespace v4l2tape {
namespace {

// Keeps a thread stopped under ptrace, from Stop until its own destruction.
class PtraceStop {
 public:
  explicit PtraceStop(LiveThread thread) : thread_(thread) {}
  PtraceStop(const PtraceStop&) = delete;
  ~PtraceStop() {
    if (attached_) ptrace(PTRACE_DETACH, thread_.tid, nullptr, signal_);
  }

  absl::Status Stop() {
    const ThreadState state = StateOf(thread_);
    if (!state.alive) return absl::UnavailableError("the thread has ended");
    if (state.debugger != 0) return absl::UnavailableError("a debugger is attached");
    attached_ = ptrace(PTRACE_SEIZE, thread_.tid, nullptr, nullptr) == 0;
    if (!attached_ || ptrace(PTRACE_INTERRUPT, thread_.tid, nullptr, nullptr) != 0)
      return ErrnoError("ptrace was refused");
    for (const Nanos end = Now() + 2 * kSecond; Now() < end; usleep(200)) {
      int status = 0;
      const pid_t changed = waitpid(thread_.tid, &status, __WALL | WNOHANG);
      if (changed == 0) continue;
      if (changed < 0 || !WIFSTOPPED(status)) return absl::UnavailableError("the thread has ended");
      if (status >> 16 != PTRACE_EVENT_STOP) signal_ = WSTOPSIG(status);
      return absl::OkStatus();
    }
    return absl::UnavailableError("the thread did not stop");
  }

 private:
  LiveThread thread_;
  bool attached_ = false;
  long signal_ = 0;  // One that the thread was about to receive, and must still get.
};

// The general registers in DWARF's order, and then the instruction pointer.
#ifdef __aarch64__
using Registers = std::array<Dwarf_Word, 33>;
#else
using Registers = std::array<Dwarf_Word, 17>;
#endif

struct StackWalk {
  pid_t tid;
  size_t limit;
  std::vector<uint64_t> addresses;
  std::optional<Registers> interrupted;  // Set if the walk has ended at a signal frame.
};

bool PeekWord(pid_t tid, uint64_t address, Dwarf_Word* word) {
  errno = 0;
  *word = ptrace(PTRACE_PEEKDATA, tid, address, nullptr);
  return errno == 0;
}

// If the frame is the return from a signal handler, gives the registers of the interrupted code.
// libdw cannot step over the one of intercept/preload/trap.h or of musl, which have no unwind data.
std::optional<Registers> InterruptedRegisters([[maybe_unused]] pid_t tid,
                                              [[maybe_unused]] Dwfl_Frame* frame,
                                              [[maybe_unused]] uint64_t pc) {
#ifdef __x86_64__
  constexpr Dwarf_Word kSigreturn = 0x0f0000000fc0c748;  // mov $15, %rax; syscall
  constexpr unsigned kStackPointer = 7;
  constexpr std::array kOrder = {REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI,
                                 REG_RBP, REG_RSP, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                 REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
  Dwarf_Word code = 0;
  Dwarf_Word context = 0;
  if (!PeekWord(tid, pc, &code) || code != kSigreturn ||
      dwfl_frame_reg(frame, kStackPointer, &context) != 0) {
    return std::nullopt;
  }
  const uint64_t saved = context + offsetof(ucontext_t, uc_mcontext.gregs);
  Registers registers;
  for (size_t i = 0; i < registers.size(); ++i) {
    if (!PeekWord(tid, saved + kOrder[i] * sizeof(greg_t), &registers[i])) return std::nullopt;
  }
  return registers;
#elif defined(__aarch64__)
  constexpr Dwarf_Word kSigreturn = 0xd4000001d2801168;  // mov x8, #139; svc #0
  constexpr unsigned kStackPointer = 31;
  Dwarf_Word code = 0;
  Dwarf_Word stack = 0;
  if (!PeekWord(tid, pc, &code) || code != kSigreturn ||
      dwfl_frame_reg(frame, kStackPointer, &stack) != 0)
    return std::nullopt;
  // The stack pointer and the instruction pointer follow the other registers.
  const uint64_t saved = stack + sizeof(siginfo_t) + offsetof(ucontext_t, uc_mcontext.regs);
  Registers registers;
  for (size_t i = 0; i < registers.size(); ++i) {
    if (!PeekWord(tid, saved + i * sizeof(Dwarf_Word), &registers[i])) return std::nullopt;
  }
  return registers;
#else
  return std::nullopt;
#endif
}

int TakeStackFrame(Dwfl_Frame* frame, void* argument) {
  auto& walk = *static_cast<StackWalk*>(argument);
  Dwarf_Addr pc = 0;
  if (walk.addresses.size() >= walk.limit || !dwfl_frame_pc(frame, &pc, nullptr) || pc == 0)
    return DWARF_CB_ABORT;
  walk.interrupted = InterruptedRegisters(walk.tid, frame, pc);
  if (walk.interrupted) return DWARF_CB_ABORT;
  bool is_exact = false;  // Otherwise `pc` is a return address, which may be on the next line.
  dwfl_frame_pc(frame, &pc, &is_exact);
  walk.addresses.push_back(is_exact ? pc : pc - 1);
  return DWARF_CB_OK;
}

// Continues a walk that has ended at a signal frame.
absl::Status WalkInterruptedCode(StackWalk& walk) {
  struct Origin {
    pid_t tid;
    Registers registers;
  } origin{walk.tid, *std::exchange(walk.interrupted, std::nullopt)};
  static constexpr Dwfl_Thread_Callbacks kCallbacks = {
      .next_thread = [](Dwfl*, void* given, void** for_thread) -> pid_t {
        return std::exchange(*for_thread, given) == nullptr ? static_cast<Origin*>(given)->tid : 0;
      },
      .memory_read =
          [](Dwfl*, Dwarf_Addr address, Dwarf_Word* word, void* given) {
            return PeekWord(static_cast<Origin*>(given)->tid, address, word);
          },
      .set_initial_registers =
          [](Dwfl_Thread* thread, void* given) {
            const Registers& registers = static_cast<Origin*>(given)->registers;
            dwfl_thread_state_register_pc(thread, registers.back());
            return dwfl_thread_state_registers(thread, 0, registers.size(), registers.data());
          }};
  // A Dwfl takes its source of registers only once, so this needs another.
  ASSIGN_OR_RETURN(const ProcessModules modules, OpenModulesOf(walk.tid));
  if (!dwfl_attach_state(modules.get(), nullptr, walk.tid, &kCallbacks, &origin))
    return absl::UnavailableError(dwfl_errmsg(-1));
  const size_t first = walk.addresses.size();
  dwfl_getthread_frames(modules.get(), walk.tid, TakeStackFrame, &walk);
  if (walk.addresses.size() == first) {
    walk.interrupted.reset();
    return absl::OkStatus();
  }
  // A trapped system call leaves the instruction pointer after itself.
#ifdef __aarch64__
  constexpr uint32_t kSyscall = 0xd4000001;
#else
  constexpr uint16_t kSyscall = 0x050f;
#endif
  if (Dwarf_Word code = 0; PeekWord(walk.tid, walk.addresses[first] - sizeof kSyscall, &code) &&
                           static_cast<decltype(kSyscall)>(code) == kSyscall) {
    --walk.addresses[first];
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<uint64_t>> Unwind(Dwfl* modules, LiveThread thread, size_t limit) {
  PtraceStop stop(thread);
  RETURN_IF_ERROR(stop.Stop());
  if (const int error = dwfl_linux_proc_attach(modules, thread.tid, /*assume_ptrace_stopped=*/true))
    return absl::UnavailableError(error > 0 ? strerror(error) : dwfl_errmsg(-1));
  StackWalk walk{thread.tid, limit};
  // libdw often reports an error at the outermost frame, so only an empty result counts as one.
  dwfl_getthread_frames(modules, thread.tid, TakeStackFrame, &walk);
  while (walk.interrupted) RETURN_IF_ERROR(WalkInterruptedCode(walk));
  if (walk.addresses.empty()) return absl::UnavailableError("the stack cannot be read");
  return std::move(walk.addresses);
}

}  // namespace v4l2tape
