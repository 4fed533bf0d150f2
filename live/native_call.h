// Makes one ioctl on a real node. It encodes the argument message as C structs, and
// decodes them again after the call.
//
//   NativeCall call(RequestFor(api::VIDIOC_G_FMT, kOwnAbi), argument, NativeCall::kProvideAll);
//   if (call.Make(fd) == 0) answer = call.Read(decode_context);
//
// The addresses in the message are never used: each pointer gets newly allocated memory. The
// exception is the `userptr` of a buffer, which the caller must already have set to memory that the
// kernel's calls can use.

#ifndef V4L2_TAPE_LIVE_NATIVE_CALL_H_
#define V4L2_TAPE_LIVE_NATIVE_CALL_H_

#include <map>
#include <optional>
#include <string>

#include "intercept/wire.h"
#include "live/kernel.h"
#include "schema/abi/decode_context.h"
#include "schema/abi/ioctls.h"
#include "schema/abi/memory.h"

namespace v4l2tape {

inline constexpr Abi kOwnAbi{sizeof(void*), offsetof(wire::Int64Probe, second), sizeof(time_t)};

// An address that always gives EFAULT: it is in the first page, which is never mapped.
inline constexpr uint64_t kBadAddress = 8;

class NativeCall : private MemoryReader {
 public:
  // How to fill in the pointers in the argument.
  enum Pointers {
    // Allocate memory for every pointer whose element count is not 0.
    kProvideAll,
    // A pointer that is null in the message stays null.
    kKeepNull,
    kKeepNullAndBad,  // Like kKeepNull, and a pointer with no data in the message gets kBadAddress.
  };

  NativeCall(Request request, api::Argument argument, Pointers pointers,
             Kernel& kernel = Kernel::Own());

  // Passes this number to the ioctl in place of the argument's address.
  void set_value(uint64_t value) { address_ = value; }

  // Makes the ioctl. Returns 0 or an errno.
  int Make(int fd);

  int result() const { return result_; }
  bool changed() const;

  // Decodes the argument from its current memory. After Make, that is the driver's answer.
  std::optional<api::Argument> Read(const DecodeContext& decode_context);

 private:
  struct Block {
    std::string_view bytes() const { return {memory.get(), size}; }

    Kernel::Block memory;
    size_t size = 0;
    std::string before_call;
  };

  uint64_t Allocate(uint64_t size);
  void Provide(Message* message, const Scope* outer);
  std::string Read(uint64_t address, size_t size) override;

  Request request_;
  Pointers pointers_;
  Kernel& kernel_;
  std::map<uint64_t, Block> blocks_;
  uint64_t allocated_ = 0;
  uint64_t address_ = 0;
  int result_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_LIVE_NATIVE_CALL_H_
