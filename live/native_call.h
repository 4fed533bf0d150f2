// One ioctl on a real node: its argument laid out in this process's memory, and read back.
//
//   NativeCall call(RequestFor(api::VIDIOC_G_FMT, kOwnAbi), argument, NativeCall::kProvideAll);
//   if (call.Make(fd) == 0) answer = call.Read(decode_context);
//
// The addresses in the argument are never used: each pointer gets memory of its own. The exception
// is the `userptr` of a buffer, which the caller must have made its own.

#ifndef V4L2_TAPE_LIVE_NATIVE_CALL_H_
#define V4L2_TAPE_LIVE_NATIVE_CALL_H_

#include <map>
#include <optional>
#include <vector>

#include "intercept/wire.h"
#include "schema/abi/decode_context.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

inline constexpr Abi kOwnAbi{sizeof(void*), offsetof(wire::Int64Probe, second), sizeof(time_t)};

// In the first page, which no process has mapped.
inline constexpr uint64_t kBadAddress = 8;

class NativeCall : private MemoryReader {
 public:
  enum Pointers {
    kProvideAll,
    kKeepNull,
    kKeepNullAndBad,  // A pointer with nothing behind it is made a bad one.
  };

  NativeCall(Request request, api::Argument argument, Pointers pointers);

  // Passes this number in place of the argument's address.
  void set_value(uint64_t value) { address_ = value; }

  // Returns an errno or 0.
  int Make(int fd);

  int result() const { return result_; }
  bool changed() const { return blocks_ != blocks_before_; }

  // The argument as it is now.
  std::optional<api::Argument> Read(const DecodeContext& decode_context);

 private:
  uint64_t Allocate(uint64_t size);
  void Provide(Message* message, const Scope* outer);
  std::string Read(uint64_t address, size_t size) override;

  Request request_;
  Pointers pointers_;
  std::map<uint64_t, std::vector<char>> blocks_;
  std::map<uint64_t, std::vector<char>> blocks_before_;
  uint64_t allocated_ = 0;
  uint64_t address_ = 0;
  int result_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_NATIVE_CALL_H_
