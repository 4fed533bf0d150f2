// The ways to move frames, and what else a descriptor allows.

#include <sys/file.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include "tests/programs/habits/habits.h"

#ifdef __GLIBC__
#include <dlfcn.h>
#endif

HABIT(map_after_queueing) {
  camera.Open();
  camera.Allocate();
  for (unsigned i = 0; i < Camera::kBuffers; ++i) camera.Map(camera.Queue(i));
  MUST(camera.Switch(VIDIOC_STREAMON) == 0);
  camera.TakeAndQueue(4);
}

HABIT(map_at_a_fixed_place) {
  camera.Open();
  camera.Allocate();
  constexpr size_t kStep = 1 << 20;
  auto* area = static_cast<char*>(
      mmap(nullptr, Camera::kBuffers * kStep, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  for (unsigned i = 0; i < Camera::kBuffers; ++i) camera.Map(camera.Queue(i), area + i * kStep);
  Show("in place", camera.memory[1] == area + kStep);
  MUST(camera.Switch(VIDIOC_STREAMON) == 0);
  camera.TakeAndQueue(2);
}

HABIT(read_in_parts) {
  camera.Open();
  auto* frame = static_cast<char*>(malloc(camera.frame_size));
  const iovec parts[] = {{frame, 100}, {nullptr, 0}, {frame + 100, camera.frame_size - 100}};
  Show("readv", readv(camera.fd, parts, 3));
  Show("picture", frame[0] != 0 && frame[camera.frame_size - 1] != 0);
  Show("preadv", preadv(camera.fd, parts, 3, 0));
  Show("pread", pread(camera.fd, frame, camera.frame_size, 0));
  Show("lseek", lseek(camera.fd, 0, SEEK_SET));
  free(frame);
}

HABIT(access_modes) {
  const int reading = open(kNode, O_RDONLY);
  const int writing = open(kNode, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
  for (const int fd : (const int[]){reading, writing}) {
    Show("status flags", fcntl(fd, F_GETFL) & (O_ACCMODE | O_NONBLOCK));
    Show("descriptor flags", fcntl(fd, F_GETFD));
  }
  char byte = 0;
  Show("write", write(reading, &byte, 1));
  Show("read", read(writing, &byte, 1));
  Show("mmap", mmap(nullptr, 4096, PROT_WRITE, MAP_SHARED, reading, 0) == MAP_FAILED ? -1 : 0);
  Show("as a folder", open(kNode, O_RDONLY | O_DIRECTORY));
  Show("exclusively", open(kNode, O_RDWR | O_CREAT | O_EXCL, 0600));
}

HABIT(switch_to_nonblocking) {
  camera.StartAndEmpty();
  int on = 1;
  MUST(ioctl(camera.fd, FIONBIO, &on) == 0);
  camera.Take();
  MUST(fcntl(camera.fd, F_SETFL, 0) == 0);
  camera.Queue(0);
  camera.Take();
}

HABIT(no_descriptor_to_spare) {
  camera.StartAndEmpty();
  Handle(
      SIGALRM, [](int) { camera.Queue(0); }, SA_RESTART);
  const auto count = static_cast<rlim_t>(camera.fd) + 1;
  const rlimit limit{count, count};
  MUST(setrlimit(RLIMIT_NOFILE, &limit) == 0);
  pollfd node{camera.fd, POLLIN};
  Show("poll", poll(&node, 1, 30));
  alarm(1);
  camera.Take();
}

HABIT(descriptor_sent_over_a_socket) {
  camera.Start();
  MUST(open(kNode, O_RDWR) >= 0);
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  char byte = 0;
  iovec part{&byte, 1};
  alignas(cmsghdr) char room[CMSG_SPACE(sizeof(int))] = {};
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  message.msg_control = room;
  message.msg_controllen = sizeof room;
  cmsghdr* control = CMSG_FIRSTHDR(&message);
  control->cmsg_len = CMSG_LEN(sizeof(int));
  control->cmsg_level = SOL_SOCKET;
  control->cmsg_type = SCM_RIGHTS;
  memcpy(CMSG_DATA(control), &camera.fd, sizeof(int));
  MUST(sendmsg(ends[0], &message, 0) == 1);
  MUST(recvmsg(ends[1], &message, 0) == 1 && close(camera.fd) == 0);
  memcpy(&camera.fd, CMSG_DATA(control), sizeof(int));
  camera.TakeAndQueue(2);
}

HABIT(locks) {
  const int first = open(kNode, O_RDWR);
  const int second = open(kNode, O_RDWR);
  Show("flock", flock(first, LOCK_EX));
  Show("flock of another open file", flock(second, LOCK_EX | LOCK_NB));
  Show("lockf", lockf(first, F_LOCK, 0));
  if (fork() == 0) {
    Show("lockf in another process", lockf(open(kNode, O_RDWR), F_TLOCK, 0));
    _exit(0);
  }
  wait(nullptr);
  close(first);
  Show("flock after the close", flock(second, LOCK_EX | LOCK_NB));
}

HABIT(stdio_streams) {
  FILE* stream = fopen(kNode, "r+");
  ShowDriver(fileno(stream));
  Show("fclose", fclose(stream));
  MUST(freopen(kNode, "r", stdin) == stdin);
  ShowDriver(STDIN_FILENO);
  Show("fclose", fclose(stdin));
  int ends[2];
  char byte = 0;
  MUST(pipe(ends) == 0 && write(ends[1], "x", 1) == 1);
  Show("read of a pipe with the same number", read(STDIN_FILENO, &byte, 1));
}

HABIT(syscall_function) {
  camera.Start();
  const long fd = syscall(SYS_openat, AT_FDCWD, kNode, O_RDWR);
  v4l2_capability capability;
  Show("ioctl", syscall(SYS_ioctl, fd, VIDIOC_QUERYCAP, &capability));
  pollfd node{camera.fd, POLLIN};
  Show("ppoll", syscall(SYS_ppoll, &node, 1, nullptr, nullptr, 8));
  Show("access", syscall(SYS_faccessat, AT_FDCWD, kNode, R_OK));
  camera.Take();
}

#if defined(__GLIBC__) && !defined(STATIC)
HABIT(libc_opened_by_name) {
  void* libc = dlopen("libc.so.6", RTLD_NOW);
  const auto own_open = reinterpret_cast<int (*)(const char*, int)>(dlsym(libc, "open"));
  const auto own_ioctl = reinterpret_cast<int (*)(int, unsigned long, void*)>(dlsym(libc, "ioctl"));
  v4l2_capability capability;
  Show("ioctl", own_ioctl(own_open(kNode, O_RDWR), VIDIOC_QUERYCAP, &capability));
  Show("an error is pending", dlerror() != nullptr);
  Show("missing is found", dlsym(libc, "missing") != nullptr);
  Show("an error is pending", dlerror() != nullptr);
  Show("the next ioctl is the default", dlsym(RTLD_NEXT, "ioctl") == dlsym(RTLD_DEFAULT, "ioctl"));
}
#endif
