#include "intercept/preload/trap.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <ucontext.h>

#include "intercept/preload/hooks.h"
#include "intercept/preload/memory.h"
#include "intercept/preload/process.h"
#include "intercept/preload/system_calls.h"
#include "intercept/preload/trap_machine.h"

namespace v4l2tape::preload {
namespace {

constexpr uint64_t kSigsysBit = uint64_t{1} << (SIGSYS - 1);

std::atomic<bool> trapping;
SignalAction programs_action;

long SetMask(const SystemCall& call) {
  if (call.Int(0) != SIG_BLOCK && call.Int(0) != SIG_SETMASK) return call.Make();
  return call.With(1, MaskWithoutTrap(call.Pointer<sigset_t>(1)).get()).Make();
}

long Suspend(const SystemCall& call) {
  return call.With(0, MaskWithoutTrap(call.Pointer<sigset_t>(0)).get()).Make();
}

long SetAction(const SystemCall& call) {
  const auto* given = call.Pointer<const SignalAction>(1);
  auto* old = call.Pointer<SignalAction>(2);
  if (given != nullptr && ReadableBytes(AddressOf(given), sizeof *given) != sizeof *given)
    return Fail(EFAULT);
  if (call.Int(0) == SIGSYS) {
    if (old != nullptr && !IsWritable(AddressOf(old), sizeof *old)) return Fail(EFAULT);
    ExchangeProgramsAction(given, old);
    return 0;
  }
  if (given == nullptr) return call.Make();
  SignalAction action = *given;
  action.mask &= ~kSigsysBit;
  return call.With(1, &action).Make();
}

constexpr SystemCallHandler kSignalHandlers[] = {
    {SYS_rt_sigprocmask, SetMask}, {SYS_rt_sigsuspend, Suspend}, {SYS_rt_sigaction, SetAction}};

#ifdef V4L2_TAPE_HAS_TRAP

// Tells this preload's traps from those of a nested v4l2-tape, and from the program's own.
int Cookie() { return hooks::kNodesAreReal ? 0x7452 : 0x7450; }

// Does with a SIGSYS that is not ours what the program has asked for.
void PassOn(siginfo_t* info, void* context) {
  const auto handler = reinterpret_cast<uintptr_t>(programs_action.handler);
  if (handler == reinterpret_cast<uintptr_t>(SIG_IGN)) return;
  if (handler != reinterpret_cast<uintptr_t>(SIG_DFL))
    return programs_action.handler(SIGSYS, info, context);
  Syscall(SYS_rt_sigaction, SIGSYS, &programs_action, nullptr, sizeof(uint64_t));
  Syscall(SYS_tkill, ThreadId(), SIGSYS);
}

[[gnu::noinline]] void HandleTrap(void* raw_context) {
  const KeepErrno keep;
  auto* context = static_cast<ucontext_t*>(raw_context);
  const SystemCall call = TrappedCall(*context);
  // An exiting thread of musl unmaps its own stack, which this handler is running on.
  if (call.number == SYS_munmap &&
      AddressOf(context) - call.arguments[0] < static_cast<uint64_t>(call.arguments[1])) {
    return RepeatAfterHandler(*context);
  }
  const long result = Dispatch(call);
  SetResult(*context, result == -1 ? -errno : result);
  // Returning from the handler restores the mask in the context, which would undo the call.
  if (call.number == SYS_rt_sigprocmask && call.arguments[1] != 0 && result == 0)
    Syscall(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &context->uc_sigmask, sizeof(uint64_t));
}

void OnSigsys(int /*signal*/, siginfo_t* info, void* context) {
  constexpr int kFromSeccomp = 1;  // SYS_SECCOMP, which glibc's headers lack.
  if (info->si_code != kFromSeccomp || info->si_errno != Cookie()) return PassOn(info, context);
  // The alternate stack must not be left: the next signal would be delivered over this one's frame.
  const stack_t& alternate = static_cast<ucontext_t*>(context)->uc_stack;
  if (AddressOf(context) - AddressOf(alternate.ss_sp) < alternate.ss_size || OwnsMemory())
    return HandleTrap(context);
  // The child of a vfork may have very little stack: musl's posix_spawn gives it 5 KiB. Its calls
  // are short, and after an exec it could give nothing back, so a few stacks are used in turn.
  alignas(16) static char stacks[16][128 << 10];
  static std::atomic<size_t> turn;
  CallOnStack(context, HandleTrap, std::end(stacks[turn++ % std::size(stacks)]));
}

// The handler runs with the program's own signal mask, so a call that blocks in it is interrupted
// and restarted as the program's call would be. It uses the alternate stack only if the program's
// handler would: Go needs that, but another program's alternate stack may be too small.
void InstallHandler(SignalAction* old) {
  const unsigned long has_restorer = SignalRestorer() != nullptr ? 0x04000000 : 0;
  const SignalAction action{
      OnSigsys, SA_SIGINFO | SA_NODEFER | has_restorer | (programs_action.flags & SA_ONSTACK),
      SignalRestorer(), 0};
  Syscall(SYS_rt_sigaction, SIGSYS, &action, old, sizeof(uint64_t));
}

class Filter {
 public:
  Filter(uintptr_t begin, uintptr_t end) {
    constexpr uint32_t kAddress = offsetof(seccomp_data, instruction_pointer);
    Load(offsetof(seccomp_data, arch));
    AllowUnless(BPF_JEQ, kAuditArchitecture);
    // Dispatch on the number first: the kernel then skips the filter for all other calls.
    Load(offsetof(seccomp_data, nr));
    const size_t first_test = size_;
    for (const auto handlers : {CommonSystemCalls(), hooks::MoreSystemCalls(),
                                std::span<const SystemCallHandler>(kSignalHandlers)}) {
      for (const SystemCallHandler& handler : handlers)
        Add(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<uint32_t>(handler.number), 0, 0));
    }
    Add(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 0, 0));
    for (size_t i = first_test; i < size_; ++i) code_[i].jt = size_ - i;
    Return(SECCOMP_RET_ALLOW);

    // The address is in range if (high, low) >= begin and (high, low) <= end.
    Load(kAddress + 4);
    AllowUnless(BPF_JGE, begin >> 32);
    Add(BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, static_cast<uint32_t>(begin >> 32), 3, 0));
    Load(kAddress);
    AllowUnless(BPF_JGE, begin);
    Load(kAddress + 4);
    AllowIf(BPF_JGT, end >> 32);
    Add(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<uint32_t>(end >> 32), 0, 3));
    Load(kAddress);
    AllowIf(BPF_JGT, end);

    // clone3 can reset the child's signal handlers. Its callers fall back to clone, which cannot.
    Load(offsetof(seccomp_data, nr));
    Add(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 0, 1));
    Return(SECCOMP_RET_ERRNO | ENOSYS);
    Add(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mmap, 0, 3));
    Load(offsetof(seccomp_data, args[3]));
    AllowIf(BPF_JSET, MAP_ANONYMOUS);
    Return(SECCOMP_RET_TRAP | Cookie());
  }

  bool Install() {
    const sock_fprog program{static_cast<unsigned short>(size_), code_};
    const auto install = [&] {
      return Syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                     &program) == 0 ||
             Syscall(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
    };
    // Without CAP_SYS_ADMIN, a process must first give up gaining privileges through exec.
    return install() ||
           (errno == EACCES && Syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1) == 0 && install());
  }

 private:
  void Add(sock_filter instruction) { code_[size_++] = instruction; }
  void Load(uint32_t offset) { Add(BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset)); }
  void Return(uint32_t action) { Add(BPF_STMT(BPF_RET | BPF_K, action)); }
  void AllowIf(uint16_t test, uint32_t value) {
    Add(BPF_JUMP(BPF_JMP | test | BPF_K, value, 0, 1));
    Return(SECCOMP_RET_ALLOW);
  }
  void AllowUnless(uint16_t test, uint32_t value) {
    Add(BPF_JUMP(BPF_JMP | test | BPF_K, value, 1, 0));
    Return(SECCOMP_RET_ALLOW);
  }

  sock_filter code_[160];
  size_t size_ = 0;
};

#endif  // V4L2_TAPE_HAS_TRAP

}  // namespace

#ifdef V4L2_TAPE_HAS_TRAP
void TrapSystemCalls(uintptr_t begin, uintptr_t end, const char* program) {
  const KeepErrno keep;
  // The handler stays even if the filter is refused: an ancestor's filter may cover this code.
  InstallHandler(&programs_action);
  Syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &kSigsysBit, nullptr, sizeof kSigsysBit);
  trapping = true;
  if (Filter(begin, end).Install()) return;
  const Joined<1024> message(
      "v4l2-tape: cannot catch the system calls of ", std::string_view(program).substr(0, 256),
      ", so it will not be recorded or served: this system refuses seccomp filters (errno ", errno,
      "). Allow the seccomp system call: Docker's --security-opt seccomp=unconfined, systemd's "
      "SystemCallFilter=seccomp, or the kernel's CONFIG_SECCOMP_FILTER\n");
  Syscall(SYS_write, STDERR_FILENO, message.c_str(), message.size());
}
#endif

bool IsTrapping() { return trapping; }

// A program that wants SIGSYS on an alternate stack has stacks of its own, too small for a handler.
uint32_t ProgramTraits() {
  return trapping && (programs_action.flags & SA_ONSTACK) != 0 ? wire::kAnyThread : 0;
}

std::span<const SystemCallHandler> SignalSystemCalls() {
  return {kSignalHandlers, trapping ? std::size(kSignalHandlers) : 0};
}

void ExchangeProgramsAction(const SignalAction* action, SignalAction* old) {
  const SignalAction before = programs_action;
  if (action != nullptr && OwnsMemory()) {
    programs_action = *action;
#ifdef V4L2_TAPE_HAS_TRAP
    InstallHandler(nullptr);
#endif
  }
  if (old != nullptr) *old = before;
}

void MaskWithoutTrap::Copy() {
  // The kernel's mask is only the first 64 bits of libc's.
  uint64_t bits = 0;
  if (ReadableBytes(AddressOf(mask_), sizeof bits) != sizeof bits) return;
  CopyUnchecked(&bits, mask_, sizeof bits);
  bits &= ~kSigsysBit;
  copy_ = {};
  CopyUnchecked(&copy_, &bits, sizeof bits);
  mask_ = &copy_;
}

}  // namespace v4l2tape::preload
