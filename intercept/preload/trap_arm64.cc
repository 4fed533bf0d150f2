// trap_machine.h for arm64.

#include "intercept/preload/memory.h"
#include "intercept/preload/trap_machine.h"

#ifdef __aarch64__

// Makes a system call from an address that is not trapped, and continues at the address in x5.
extern "C" [[gnu::visibility("hidden")]] void CallAndJump();
asm(R"(
  .pushsection .text
  .globl CallAndJump, CallOnStack
  .hidden CallAndJump, CallOnStack
CallAndJump:
  svc #0
  ret x5
CallOnStack:
  stp x29, x30, [sp, #-16]!
  mov x29, sp
  mov sp, x2
  blr x1
  mov sp, x29
  ldp x29, x30, [sp], #16
  ret
  .popsection
)");

namespace v4l2tape::preload {

Restorer SignalRestorer() { return nullptr; }

SystemCall TrappedCall(const ucontext_t& context) {
  SystemCall call{static_cast<long>(context.uc_mcontext.regs[8])};
  for (int i = 0; i < 6; ++i) call.arguments[i] = static_cast<long>(context.uc_mcontext.regs[i]);
  return call;
}

void SetResult(ucontext_t& context, long result) { context.uc_mcontext.regs[0] = result; }

void RepeatAfterHandler(ucontext_t& context) {
  context.uc_mcontext.regs[5] = context.uc_mcontext.pc;
  context.uc_mcontext.pc = reinterpret_cast<uintptr_t>(&CallAndJump);
}

// A call counts unless an instruction just before it sets its number to that of some other call.
bool HasOwnSystemCalls(std::string_view code) {
  constexpr uint32_t kSvc = 0xd4000001;
  constexpr size_t kNearby = 8 * sizeof kSvc;
  const auto sets_other_number = [](uint32_t instruction) {
    const uint32_t number = instruction >> 5 & 0xffff;
    return (instruction & 0x7fe0001f) == 0x52800008 &&  // mov w8 or x8, #number
           number != SYS_ioctl && number != SYS_openat;
  };
  for (size_t at = kNearby; at + sizeof kSvc <= code.size(); at += sizeof kSvc) {
    if (LoadUnchecked<uint32_t>(&code[at]) != kSvc) continue;
    bool is_other = false;
    for (size_t before = at - kNearby; before < at; before += sizeof kSvc)
      is_other |= sets_other_number(LoadUnchecked<uint32_t>(&code[before]));
    if (!is_other) return true;
  }
  return false;
}

}  // namespace v4l2tape::preload

#endif  // __aarch64__
