// The protocol between the replay preload, inside the program, and the server in v4l2-tape.
//
// Nodes. The descriptor that a program gets for a node is a "node socket": a SOCK_SEQPACKET
// connection to the server. So it survives dup, fork, exec and SCM_RIGHTS, and the server sees when
// its last copy is closed. Its inode number is the handle of the open file.
//
// Attempts. A call on a node is made as one or more attempts, and an attempt never waits for the
// device. The preload blocks all signals, claims a Slot in the shared Channel, fills in an Attempt
// and sends a Ring on the node socket. The server then gives Orders through the slot, ending with
// kDone or kBlocked. The preload executes them without knowing any V4L2 struct. Descriptors travel
// over the node socket, one at a time.
//
// Blocking. With kBlocked the server has promised nothing and changed nothing. It has handed over
// the read end of a pipe, and closes the other end when another attempt is worth making. The
// preload waits for that with the program's own signal mask. So the call can be interrupted,
// restarted, nested in, cancelled or left by longjmp exactly where a call in the kernel can, and
// the server touches the program's memory only while the program is inside an attempt.
//
// Epoll. A node in an epoll set is represented there by an eventfd, which the server makes readable
// while the node is ready. That wakes a thread that already waits, and shows through nested sets.
//
// Uevents. In place of a NETLINK_KOBJECT_UEVENT socket, a program gets a SOCK_SEQPACKET connection
// to kUeventSocket. The preload sends a UeventGroups on it for each change of membership, and the
// server sends the messages that netlink would carry.
//
// The session folder holds:
//   socket       the server's listening socket for nodes
//   v4l2-tape-uevents, control   those for uevents, and for `ctl` (control_channel.h)
//   channel      the Channel
//   root/        the recorded files. A node is an empty regular file with the sticky bit set, whose
//                modification time is its device number: major << kMinorBits | minor.
//   listings/N   for the folder in root/ with inode N: its entries in order, each NUL-terminated.
//                It only grows, so an entry may be gone.
//   handles/N    for the node socket with inode N: a hard link to its node in root/, or an empty
//                file if the descriptor is a media request
//   names/N      for the node socket with inode N: a symbolic link to the path of its node
//   unreached/   a symbolic link to each program that was started but cannot be intercepted

#ifndef V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_
#define V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_

#include <sys/socket.h>

#include <atomic>
#include <cstring>

#include "base/clock.h"
#include "intercept/wire.h"

namespace v4l2tape::wire {

inline constexpr char kReplayVariable[] = "V4L2_TAPE_REPLAY";
inline constexpr size_t kMaxPiece = 64 << 10;
inline constexpr int kMinorBits = 20;

// How long each side watches the shared memory before it sleeps, if the other side is on another
// processor. Waking a sleeping processor takes about this long, and most answers take far less.
inline constexpr Nanos kSpinTime = 50 * kMicrosecond;

inline void PauseInSpin() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#endif
}

struct Attempt {
  enum Purpose : uint32_t {
    kCall,
    kLastTry,     // A signal or another descriptor has ended the program's wait.
    kWatch,       // The call's one WaitEntry has been added to an epoll set, changed or removed.
    kAccessMode,  // The result is the access mode that the node was opened with.
    kLockFile,    // Borrow an open file of the node's file in root/, which stands in for this one's
                  // locks.
  };
  Call call;
  Nanos began = 0;  // From the kBlocked order of this call's previous attempt, or else 0.
  // In a 32-bit program, the address of this struct; otherwise 0. The server reads it back to test
  // whether it can access the program's memory directly.
  uint32_t own_address = 0;
  Purpose purpose = kCall;
  uint32_t tid = 0;
  // The bytes in Slot::to_server: the path of an open, the entries of a wait, or as much of an
  // ioctl's argument as is readable.
  uint32_t size = 0;
  int32_t cpu = -1;
  uint32_t no_direct_writes = 0;
};
static_assert(sizeof(Attempt) == 88);

struct Order {
  enum Kind : uint32_t {
    kRead,     // Reply with the readable part of `size` bytes at `address`; at most kMaxPiece.
    kWrite,    // Only do the writes that come with every order.
    kLend,     // Send the descriptor `fd`.
    kInstall,  // Receive a descriptor for the program, and reply with its number.
    kBorrow,   // Receive a descriptor for this call: a buffer to map, a pipe, or an eventfd.
    kDone,
    kBlocked,
  };
  Kind kind = kDone;
  int32_t fd = -1;
  uint32_t handle = 0;  // For kInstall: the handle of a node socket, or 0 for another descriptor.
  uint32_t close_on_exec = 0;
  uint64_t address = 0;
  uint64_t size = 0;
  // For kDone, the call's result. An mmap that got no descriptor gets a System V segment's id, and
  // its size in `size`. For kBlocked, the value for Attempt::began.
  int64_t result = 0;
  int32_t error = 0;  // For kBlocked: EINTR if a signal may end the call, or else 0.
  // The bytes in Slot::to_preload: WriteHeads, each followed by its bytes.
  uint32_t write_size = 0;
};
static_assert(sizeof(Order) == 48);

struct WriteHead {
  static constexpr uint64_t kToPayload = UINT64_MAX;  // The bytes replace the entries of a wait.
  uint64_t address;
  uint64_t size;
};

struct alignas(64) Slot {
  enum Turn : uint32_t { kPreload, kServer, kServerWithPreloadAsleep };

  std::atomic<uint32_t> owner;  // The id of the thread that has claimed the slot, or 0.
  std::atomic<uint32_t> turn;   // A futex.
  uint32_t serial;              // Counts the attempts in this slot.
  int32_t reply;                // The size for kRead, or the descriptor for kInstall.
  Attempt attempt;
  Order order;
  char to_server[kMaxPiece];
  char to_preload[kMaxPiece];
};

struct Channel {
  static constexpr uint32_t kSlots = 64;

  std::atomic<uint32_t> rings;  // Counts the Rings, so that the server can spin on it.
  std::atomic<int32_t> server_cpu;
  Slot slots[kSlots];
};

// Every packet on a node socket. It names an attempt, and may carry a descriptor for it.
struct Ring {
  uint32_t slot = 0;
  uint32_t serial = 0;
  uint32_t has_fd = 0;
};

// The msghdr for one Ring.
class Packet {
 public:
  explicit Packet(Ring& ring) : part_{&ring, sizeof ring} {
    message_.msg_iov = &part_;
    message_.msg_iovlen = 1;
  }
  Packet(const Packet&) = delete;

  msghdr* ForSending(int fd) {
    if (fd < 0) return &message_;
    cmsghdr* control = CMSG_FIRSTHDR(ForReceiving());
    message_.msg_controllen = CMSG_SPACE(sizeof fd);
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
  int ReceivedFd() const { return FirstNumberOf(SCM_RIGHTS); }

  // After recvmsg on a socket with SO_PASSCRED, returns the sender, or -1.
  pid_t Sender() const { return FirstNumberOf(SCM_CREDENTIALS); }

 private:
  int FirstNumberOf(int type) const {
    int number = -1;
    for (size_t at = 0; at + CMSG_LEN(sizeof number) <= message_.msg_controllen;) {
      const auto* control = reinterpret_cast<const cmsghdr*>(control_ + at);
      if (control->cmsg_len < CMSG_LEN(sizeof number)) break;
      if (control->cmsg_type == type) std::memcpy(&number, CMSG_DATA(control), sizeof number);
      at += CMSG_ALIGN(control->cmsg_len);
    }
    return number;
  }

  iovec part_;
  msghdr message_{};
  alignas(cmsghdr) char control_[CMSG_SPACE(sizeof(ucred)) + CMSG_SPACE(sizeof(int))] = {};
};

inline constexpr char kNodeSocket[] = "socket";
inline constexpr char kUeventSocket[] = "v4l2-tape-uevents";

// The netlink groups of uevents, as masks. udev's messages start with kUdevPrefix and its NUL.
inline constexpr uint32_t kKernelGroup = 1;
inline constexpr uint32_t kUdevGroup = 2;
inline constexpr char kUdevPrefix[] = "libudev";

struct UeventGroups {
  uint32_t left = 0;
  uint32_t joined = 0;  // After those have been left.
};

// Makes a read that bypasses the preload fail at once, instead of blocking for ever.
inline constexpr struct { long seconds = 0, microseconds = 1; } kNodeSocketTimeout;

}  // namespace v4l2tape::wire

#endif  // V4L2_TAPE_REPLAY_SERVER_PROTOCOL_H_
