// What a preload knows about the process that it is in, and about the session (../session.h) that
// the process belongs to.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_PROCESS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_PROCESS_H_

#include <cstddef>
#include <cstdint>

#include "intercept/preload/text.h"

namespace v4l2tape::preload {

inline constexpr size_t kLongestSessionFolder = 1023;

// Reads what the program could change later. Call it when the process starts. The other functions
// also work before that.
void StartProcess();

// The session folder named in the environment, or null if there is none.
const char* SessionFolder();

// The path of a file in the session folder. The pieces of its name are short.
template <typename... Pieces>
auto InSession(const Pieces&... pieces) {
  return Joined<kLongestSessionFolder + 64>(SessionFolder(), "/", pieces...);
}

// Maps shared memory of the session (../shared_channel.h). Returns null if there is none.
void* AttachChannel(const char* name, size_t size);

// False in the child of a vfork, which shares its parent's memory and must not modify it.
bool OwnsMemory();

// Call it in the child of a fork.
void NoteFork();

struct Identity {
  uint32_t pid = 0;
  uint32_t tid = 0;
};

// The caller's process and thread ids, cached to avoid system calls. The child of a vfork may get
// the ids of its parent thread, which is suspended meanwhile.
Identity WhoAmI();

// The path of the static program that the loader runs in this process, or else null.
const char* LoadedProgram();
void SetLoadedProgram(const char* path);

// True for a V4L2 or media controller node.
bool IsMediaDevice(uint32_t mode, uint64_t device, const char* path);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_PROCESS_H_
