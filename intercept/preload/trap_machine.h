// The parts of the trap (trap.h) that differ between processors.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_MACHINE_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_MACHINE_H_

#include <linux/audit.h>
#include <ucontext.h>

#include <string_view>

#include "intercept/preload/libc.h"

#if defined(__x86_64__) || defined(__aarch64__)
#define V4L2_TAPE_HAS_TRAP

// Calls the function with the argument, on the stack that ends at `top`.
extern "C" [[gnu::visibility("hidden")]] void CallOnStack(void* argument, void (*function)(void*),
                                                          char* top);

namespace v4l2tape::preload {

#ifdef __x86_64__
inline constexpr uint32_t kAuditArchitecture = AUDIT_ARCH_X86_64;
#else
inline constexpr uint32_t kAuditArchitecture = AUDIT_ARCH_AARCH64;
#endif

// The function that a signal handler returns to. It is null where the kernel has its own.
using Restorer = void (*)();
Restorer SignalRestorer();

// These take the context of a SIGSYS.
SystemCall TrappedCall(const ucontext_t& context);
void SetResult(ucontext_t& context, long result);

// Has the thread make the call, which takes at most five arguments, from an address that is not
// trapped, once the handler has returned.
void RepeatAfterHandler(ucontext_t& context);

// Whether machine code has a system call that can reach a node.
bool HasOwnSystemCalls(std::string_view code);

}  // namespace v4l2tape::preload

#endif

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_TRAP_MACHINE_H_
