// Sets the trap (trap.h) in a dynamic program that also makes system calls of its own, such as a Go
// program with cgo, and wraps the libc functions through which it could then block or take SIGSYS.

#include <link.h>
#include <pthread.h>
#include <sys/auxv.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "intercept/preload/hooks.h"
#include "intercept/preload/process.h"
#include "intercept/preload/trap.h"
#include "intercept/preload/trap_machine.h"
#include "intercept/wire.h"

namespace v4l2tape::preload {
namespace {

#ifdef V4L2_TAPE_HAS_TRAP

// The first object of dl_iterate_phdr is the program.
int ExamineProgram(dl_phdr_info* program, size_t /*size*/, void* always) {
  constexpr size_t kLongestSearch = 8 << 20;  // Reading more would delay the start noticeably.
  uintptr_t begin = UINTPTR_MAX;
  uintptr_t end = 0;
  bool needed = *static_cast<bool*>(always);
  for (const ElfW(Phdr) & segment : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
    const uintptr_t start = program->dlpi_addr + segment.p_vaddr;
    begin = std::min(begin, start);
    end = std::max(end, start + segment.p_memsz);
    needed =
        needed ||
        ((segment.p_flags & PF_R) != 0 &&
         HasOwnSystemCalls({PointerTo(start), std::min<size_t>(segment.p_filesz, kLongestSearch)}));
  }
  if (needed) TrapSystemCalls(begin, end, PointerTo(getauxval(AT_EXECFN)));
  return 1;
}

void TrapIfNeeded() {
  const char* choice = getenv(wire::kTrapVariable);
  if (SessionFolder() == nullptr || (choice != nullptr && strcmp(choice, "never") == 0)) return;
  bool always = choice != nullptr && strcmp(choice, "always") == 0;
  dl_iterate_phdr(ExamineProgram, &always);
}

#endif  // V4L2_TAPE_HAS_TRAP

AT_LOAD(StartHooks) {
  hooks::Start();
#ifdef V4L2_TAPE_HAS_TRAP
  TrapIfNeeded();
#endif
}

int SetSigsysAction(const struct sigaction* given, struct sigaction* old) {
  SignalAction action{};
  if (given != nullptr) action = {given->sa_sigaction, static_cast<unsigned>(given->sa_flags)};
  SignalAction before;
  ExchangeProgramsAction(given != nullptr ? &action : nullptr, &before);
  if (old == nullptr) return 0;
  *old = {.sa_flags = static_cast<int>(before.flags)};
  old->sa_sigaction = before.handler;
  return 0;
}

}  // namespace

WRAP(int, sigaction, (int number, const struct sigaction* given, struct sigaction* old)) {
  if (IsTrapping() && number == SIGSYS) return SetSigsysAction(given, old);
  if (!IsTrapping() || given == nullptr) return NEXT(sigaction)(number, given, old);
  struct sigaction action = *given;
  sigdelset(&action.sa_mask, SIGSYS);
  return NEXT(sigaction)(number, &action, old);
}

WRAP(sighandler_t, signal, (int number, sighandler_t handler)) {
  if (!IsTrapping() || number != SIGSYS) return NEXT(signal)(number, handler);
  struct sigaction action = {};
  action.sa_handler = handler;
  SetSigsysAction(&action, &action);
  return action.sa_handler;
}

WRAP(int, sigprocmask, (int how, const sigset_t* mask, sigset_t* old)) {
  return NEXT(sigprocmask)(how, MaskWithoutTrap(mask).get(), old);
}

WRAP(int, pthread_sigmask, (int how, const sigset_t* mask, sigset_t* old)) {
  return NEXT(pthread_sigmask)(how, MaskWithoutTrap(mask).get(), old);
}

WRAP(int, sigsuspend, (const sigset_t* mask)) {
  return NEXT(sigsuspend)(MaskWithoutTrap(mask).get());
}

}  // namespace v4l2tape::preload
