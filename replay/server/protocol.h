// What the replaying preload and v4l2-tape say to each other.
//
// The preload opens a SOCK_SEQPACKET connection for each call and sends a Greeting. v4l2-tape then
// gives Orders, which the preload carries out without knowing any struct, until kDone.
//
// The session folder holds:
//   socket       where v4l2-tape listens
//   root/        the recorded files. A node is a sticky regular file whose size is its number.
//   listings/N   for the folder in root/ with inode N: its names in order, each ended by a zero
//   names/N      for the same: a link whose text is the node's path
//   handles/N    for the stand-in descriptor with inode N: a hard link to its node, or a plain file

#ifndef V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_
#define V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_

#include <sys/socket.h>

#include <cstring>

#include "intercept/wire.h"

namespace v4l2tape::wire {

inline constexpr char kReplayVariable[] = "V4L2_TAPE_REPLAY";
inline constexpr size_t kMaxPiece = 64 << 10;
inline constexpr int kMinorBits = 20;

struct Greeting {
  Call call;
  uint32_t tid = 0;
  uint32_t own_address = 0;  // In a 32-bit program.
};

struct Order {
  enum Kind : uint32_t {
    kRead,     // Reply with the readable part of `size` bytes at `address`; at most kMaxPiece.
    kWrite,    // The next packet is `size` bytes for `address`. There is no reply.
    kLend,     // Reply with the descriptor `fd` attached.
    kInstall,  // Keep the attached descriptor, and reply with its number.
    kDone,     // Carries the descriptor to map for an mmap, and the entries of a wait.
  };
  Kind kind = kDone;
  int32_t fd = -1;
  uint32_t handle = 0;  // kInstall: 0 for a descriptor that is no stand-in.
  uint32_t close_on_exec = 0;
  uint64_t address = 0;
  uint64_t size = 0;
  int64_t result = 0;
  int32_t error = 0;
  uint32_t unused = 0;
};
static_assert(sizeof(Order) == 48);

struct Reply {
  // Not a reply: a signal or another descriptor has ended the program's wait. The call may already
  // be on its way to an answer, so the preload still follows orders until kDone.
  uint32_t cancel = 0;
  int32_t fd = -1;
};

// A packet of a fixed head, a payload, and perhaps a descriptor.
class Packet {
 public:
  Packet(const void* head, size_t head_size, const void* payload, size_t payload_size)
      : parts_{{const_cast<void*>(head), head_size}, {const_cast<void*>(payload), payload_size}} {
    message_.msg_iov = parts_;
    message_.msg_iovlen = 2;
  }
  Packet(const Packet&) = delete;

  msghdr* ForSending(int fd) {
    if (fd < 0) return &message_;
    cmsghdr* control = CMSG_FIRSTHDR(ForReceiving());
    control->cmsg_len = CMSG_LEN(sizeof fd);
    control->cmsg_level = SOL_SOCKET;
    control->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(control), &fd, sizeof fd);
    return &message_;
  }

  msghdr* ForReceiving() {
    message_.msg_control = control_;
    message_.msg_controllen = sizeof control_;
    return &message_;
  }

  // After receiving: the descriptor, which the caller now owns, or -1.
  int ReceivedFd() const {
    int fd = -1;
    const cmsghdr* control = CMSG_FIRSTHDR(&message_);
    if (control != nullptr && control->cmsg_type == SCM_RIGHTS &&
        control->cmsg_len >= CMSG_LEN(sizeof fd)) {
      std::memcpy(&fd, CMSG_DATA(control), sizeof fd);
    }
    return fd;
  }

 private:
  iovec parts_[2];
  msghdr message_{};
  alignas(cmsghdr) char control_[CMSG_SPACE(sizeof(int))] = {};
};

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_
