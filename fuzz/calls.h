// Builds the calls of fuzz inputs.

#ifndef V4L2_TAPE_FUZZ_CALLS_H_
#define V4L2_TAPE_FUZZ_CALLS_H_

#include <string>
#include <vector>

#include "base/clock.h"
#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

// Any non-null value will do: the code that makes the call substitutes a real address.
inline constexpr uint64_t kSomeAddress = 0x10000;
inline constexpr uint32_t kStreamBuffers = 3;

// A call that has only its node and handle. The parameters named `file` take such a call.
pb::Event CallOn(const std::string& node, uint32_t handle);
pb::Event Opening(const std::string& node, uint32_t handle);
pb::Event IoctlOn(const pb::Event& file, api::Ioctl name, const api::Argument& argument);

void Insert(pb::Trace* input, int position, const pb::Event& call);
uint32_t UnusedHandle(const pb::Trace& input);

// The bytes of one buffer, in all its planes.
uint64_t FrameSize(const api::Format& format);

// Allocates and queues buffers of each type, starts the streams, and dequeues `frames` of each. The
// buffers are MMAP, or USERPTR if `user_memory` gives their length.
std::vector<pb::Event> StreamCalls(const pb::Event& file, const std::vector<api::BufType>& types,
                                   uint32_t frames, uint32_t user_memory = 0);

// One of each call that changes the state of a queue, or takes its buffers away.
std::vector<pb::Event> QueueCalls(const pb::Event& file, api::BufType type);

// Whether running the input is likely to wait for frames.
bool MakesFrames(const pb::Trace& input);
// Removes the calls that do. With `start`, streams still start, but get no buffers.
void DropFrames(pb::Trace* input, bool start);

// A racing call is made on a second thread. It starts `head_start` before the call that follows it,
// and its answer is not known.
bool CanRace(const pb::Event& call);
void MakeRacing(pb::Event* call, Nanos head_start);
bool IsRacing(const pb::Event& call);
Nanos HeadStartOf(const pb::Event& call);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_CALLS_H_
