// Threads that are cancelled, that have little stack, or that act on another's blocked call.

#include <dirent.h>
#include <limits.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/stat.h>

#include "tests/programs/habits/habits.h"

namespace {

pid_t worker_tid;

pthread_t StartWorker(void (*work)(), const pthread_attr_t* attributes = nullptr) {
  pthread_t thread;
  const auto run = [](void* given) -> void* {
    __atomic_store_n(&worker_tid, ThreadId(), __ATOMIC_SEQ_CST);
    reinterpret_cast<void (*)()>(given)();
    return nullptr;
  };
  MUST(pthread_create(&thread, attributes, run, reinterpret_cast<void*>(work)) == 0);
  while (__atomic_load_n(&worker_tid, __ATOMIC_SEQ_CST) == 0) usleep(1000);
  return thread;
}

void Join(pthread_t thread) {
  void* result = nullptr;
  MUST(pthread_join(thread, &result) == 0);
  Show("cancelled", result == PTHREAD_CANCELED);
}

void CancelIn(void (*call)()) {
  camera.StartAndEmpty();
  const int before = OpenDescriptors();
  const pthread_t thread = StartWorker(call);
  AwaitSleep(worker_tid);
  pthread_cancel(thread);
  Join(thread);
  Show("leaked descriptors", OpenDescriptors() - before);
  camera.Queue(0);
  camera.Take();
}

}  // namespace

HABIT(cancel_in_poll) {
  CancelIn([] {
    pollfd node{camera.fd, POLLIN};
    poll(&node, 1, -1);
  });
}

HABIT(cancel_in_select) {
  CancelIn([] {
    fd_set set;
    FD_ZERO(&set);
    FD_SET(camera.fd, &set);
    select(camera.fd + 1, &set, nullptr, nullptr, nullptr);
  });
}

HABIT(cancel_in_epoll) {
  static const int epoll = epoll_create1(0);
  CancelIn([] {
    epoll_event event{EPOLLIN};
    MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, camera.fd, &event) == 0);
    epoll_wait(epoll, &event, 1, -1);
  });
}

HABIT(cancel_at_once_in_dequeue) {
  CancelIn([] {
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
    camera.Take();
  });
}

HABIT(dequeue_is_no_cancellation_point) {
  camera.StartAndEmpty();
  static int result = -1;
  const pthread_t thread = StartWorker([] {
    v4l2_buffer buffer{.type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_MMAP};
    result = ioctl(camera.fd, VIDIOC_DQBUF, &buffer);
    pthread_testcancel();
  });
  AwaitSleep(worker_tid);
  pthread_cancel(thread);
  AwaitSleep(worker_tid);
  camera.Queue(0);
  Join(thread);
  Show("dequeue", result);
}

HABIT(read_is_a_cancellation_point) {
  camera.Open();
  Join(StartWorker([] {
    char byte;
    pthread_cancel(pthread_self());
    MUST(read(camera.fd, &byte, 1) == -2);
  }));
  ShowDriver(camera.fd);
}

HABIT(stack_of_16_kib) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  // glibc on arm64 allows no less than 128 KiB.
  MUST(pthread_attr_setstacksize(&attributes, 16 << 10) == 0 ||
       pthread_attr_setstacksize(&attributes, 128 << 10) == 0);
  const auto work = [] {
    struct stat status;
    Show("stat", stat("/dev/../dev/video0", &status));
    DIR* folder = opendir("/sys/class/video4linux");
    while (readdir(folder) != nullptr) {
    }
    closedir(folder);
    camera.Start();
    pollfd node{camera.fd, POLLIN};
    Show("poll", poll(&node, 1, -1));
    camera.TakeAndQueue(2);
  };
  Join(StartWorker(work, &attributes));
}

HABIT(another_thread_stops_the_stream) {
  camera.StartAndEmpty();
  const WhenBlocked helper([] { camera.Switch(VIDIOC_STREAMOFF); });
  camera.Take();
}

HABIT(another_thread_closes_the_descriptor) {
  camera.StartAndEmpty();
  const WhenBlocked helper([] {
    const int closed = camera.fd;
    camera.fd = dup(closed);
    close(closed);
    camera.Queue(1);
  });
  camera.Take();
}

HABIT(many_short_lived_threads) {
  camera.Open();
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  static int done;
  for (int i = 0; i < 80; ++i) {
    StartWorker(
        [] {
          v4l2_capability capability;
          MUST(ioctl(camera.fd, VIDIOC_QUERYCAP, &capability) == 0);
          __atomic_add_fetch(&done, 1, __ATOMIC_SEQ_CST);
        },
        &attributes);
  }
  while (__atomic_load_n(&done, __ATOMIC_SEQ_CST) < 80) usleep(1000);
  usleep(20000);
  ShowDriver(camera.fd);
}
