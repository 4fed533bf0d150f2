// trap_machine.h for x86-64.

#include "intercept/preload/trap_machine.h"

#ifdef __x86_64__

// Unwinders and debuggers recognise a signal frame by exactly these two instructions, and gdb also
// by this symbol name.
extern "C" [[gnu::visibility("hidden")]] void ReturnFromTrap() asm("__restore_rt");
// Makes a system call from an address that is not trapped, and continues at the address in r9.
extern "C" [[gnu::visibility("hidden")]] void CallAndJump();
asm(R"(
  .pushsection .text
  .globl __restore_rt, CallAndJump, CallOnStack
  .hidden __restore_rt, CallAndJump, CallOnStack
  nop
__restore_rt:
  movq $15, %rax
  syscall
CallAndJump:
  syscall
  jmp *%r9
CallOnStack:
  push %rbp
  mov %rsp, %rbp
  mov %rdx, %rsp
  call *%rsi
  leave
  ret
  .popsection
)");

namespace v4l2tape::preload {

Restorer SignalRestorer() { return ReturnFromTrap; }

SystemCall TrappedCall(const ucontext_t& context) {
  const greg_t* r = context.uc_mcontext.gregs;
  return {r[REG_RAX], {r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]}};
}

void SetResult(ucontext_t& context, long result) { context.uc_mcontext.gregs[REG_RAX] = result; }

void RepeatAfterHandler(ucontext_t& context) {
  greg_t* r = context.uc_mcontext.gregs;
  r[REG_R9] = r[REG_RIP];
  r[REG_RIP] = reinterpret_cast<greg_t>(&CallAndJump);
}

// The two bytes of a `syscall` instruction also occur by chance, so this asks for one of the
// instructions that prepare such a call just before them.
bool HasOwnSystemCalls(std::string_view code) {
  using namespace std::string_view_literals;
  constexpr size_t kNearby = 32;
  for (size_t at = kNearby; (at = code.find('\x05', at + 1)) != std::string_view::npos;) {
    if (code[at - 1] != '\x0f') continue;
    const std::string_view before(&code[at - 1 - kNearby], kNearby);
    const auto has = [&](std::string_view bytes) { return before.find(bytes) != before.npos; };
    const bool returns = at + 1 < code.size() && code[at + 1] == '\xc3';
    if (has("\xb8\x10\0\0\0"sv) ||                 // mov $SYS_ioctl, %eax
        before.ends_with("\xb8\x01\x01\0\0"sv) ||  // mov $SYS_openat, %eax
        (has("\x48\x89\xf8"sv) && returns)) {      // mov %rdi, %rax, in a function for any call
      return true;
    }
  }
  return false;
}

}  // namespace v4l2tape::preload

#endif  // __x86_64__
