// The protocol between the replay preload, inside the program, and the server in v4l2-tape.
//
// The preload opens a SOCK_SEQPACKET connection for each call and sends a Greeting. The server then
// sends Orders, ending with kDone. The preload executes them without knowing any V4L2 struct.
//
// The descriptor that a program gets for a node is a "node socket": one end of a socket pair whose
// other end the server holds. Its inode number is the handle of the open file.
//
// The session folder holds:
//   socket       the server's listening socket
//   root/        the recorded files. A node is a regular file with the sticky bit set, whose size
//                is its device number: major << kMinorBits | minor.
//   listings/N   for the folder in root/ with inode N: its entries in order, each NUL-terminated
//   handles/N    for the node socket with inode N: a hard link to its node in root/, or an empty
//                file if the descriptor is a media request
//   names/N      for the node socket with inode N: a symbolic link to the path of its node

#ifndef V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_
#define V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_

#include <sys/socket.h>

#include <cstring>

#include "intercept/wire.h"

namespace v4l2tape::wire {

inline constexpr char kReplayVariable[] = "V4L2_TAPE_REPLAY";
inline constexpr size_t kMaxPiece = 64 << 10;
inline constexpr int kMinorBits = 20;

// The first packet of a connection. Its payload is the path of an open, or the entries of a wait.
struct Greeting {
  Call call;
  uint32_t tid = 0;
  // In a 32-bit program, the address of this struct; otherwise 0. The server reads it back to test
  // whether it can access the program's memory directly.
  uint32_t own_address = 0;
};

struct Order {
  enum Kind : uint32_t {
    kRead,     // Reply with the readable part of `size` bytes at `address`; at most kMaxPiece.
    kWrite,    // The next packet is `size` bytes for `address`. There is no reply.
    kLend,     // Reply with the descriptor `fd` attached.
    kInstall,  // Keep the attached descriptor, and reply with its number.
    kDone,  // Ends the call. Carries the descriptor to map for an mmap, or the entries of a wait.
  };
  Kind kind = kDone;
  int32_t fd = -1;
  uint32_t handle = 0;  // For kInstall: the handle of a node socket, or 0 for another descriptor.
  uint32_t close_on_exec = 0;
  uint64_t address = 0;
  uint64_t size = 0;
  int64_t result = 0;
  int32_t error = 0;
  uint32_t unused = 0;
};
static_assert(sizeof(Order) == 48);

struct Reply {
  // If nonzero, this packet is a cancellation instead of a reply: a signal or another descriptor
  // has ended the program's wait. The server may already be answering the call, so the preload
  // still executes orders until kDone.
  uint32_t cancel = 0;
  int32_t fd = -1;
};

// The msghdr for one packet: a fixed-size head, a payload, and optionally one SCM_RIGHTS
// descriptor.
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

  // After recvmsg, returns the attached descriptor, which the caller now owns, or -1.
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
