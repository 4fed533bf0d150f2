// The ways to wait for a frame.

#include <sys/epoll.h>
#include <sys/select.h>

#include "tests/programs/habits/habits.h"

namespace {

constexpr int kBriefly = 50;

int epoll;

void Watch(int set, int fd, uint32_t events, uint64_t data, int operation = EPOLL_CTL_ADD) {
  epoll_event event{events, {.u64 = data}};
  MUST(epoll_ctl(set, operation, fd, &event) == 0);
}

void ShowEvent(int set, int timeout) {
  epoll_event events[4];
  const int count = epoll_wait(set, events, 4, timeout);
  Show("epoll", count);
  for (int i = 0; i < count; ++i)
    printf("  events %x, data %d\n", events[i].events, static_cast<int>(events[i].data.u64));
}

void StartWatching(uint32_t events) {
  camera.StartAndEmpty();
  epoll = epoll_create1(0);
  Watch(epoll, camera.fd, events, 7);
}

}  // namespace

HABIT(epoll_gets_a_node_while_it_waits) {
  camera.Start();
  epoll = epoll_create1(0);
  const WhenBlocked helper([] { Watch(epoll, camera.fd, EPOLLIN, 7); });
  ShowEvent(epoll, -1);
  camera.Take();
}

HABIT(epoll_edge_triggered) {
  StartWatching(EPOLLIN | EPOLLET);
  for (unsigned index = 0; index < 2; ++index) {
    camera.Queue(index);
    ShowEvent(epoll, -1);
    ShowEvent(epoll, kBriefly);
    camera.Take();
  }
}

HABIT(epoll_level_triggered) {
  StartWatching(EPOLLIN);
  ShowEvent(epoll, kBriefly);
  camera.Queue(0);
  ShowEvent(epoll, -1);
  ShowEvent(epoll, 0);
  camera.Take();
  ShowEvent(epoll, 0);
}

HABIT(epoll_one_shot) {
  StartWatching(EPOLLIN | EPOLLONESHOT);
  camera.Queue(0);
  ShowEvent(epoll, -1);
  ShowEvent(epoll, kBriefly);
  Watch(epoll, camera.fd, EPOLLIN | EPOLLONESHOT, 8, EPOLL_CTL_MOD);
  ShowEvent(epoll, -1);
  camera.Take();
}

HABIT(epoll_after_removal) {
  StartWatching(EPOLLIN);
  epoll_event event{EPOLLIN};
  Show("add twice", epoll_ctl(epoll, EPOLL_CTL_ADD, camera.fd, &event));
  Show("remove", epoll_ctl(epoll, EPOLL_CTL_DEL, camera.fd, nullptr));
  camera.Queue(0);
  pollfd set{epoll, POLLIN};
  Show("poll of the set", poll(&set, 1, 100));
  ShowEvent(epoll, 0);
  camera.Take();
}

HABIT(epoll_in_epoll) {
  StartWatching(EPOLLIN);
  const int outer = epoll_create1(0);
  Watch(outer, epoll, EPOLLIN, 9);
  for (unsigned index = 0; index < 2; ++index) {
    ShowEvent(outer, kBriefly);
    camera.Queue(index);
    ShowEvent(outer, -1);
    ShowEvent(epoll, 0);
    camera.Take();
  }
}

HABIT(epoll_in_poll) {
  StartWatching(EPOLLIN);
  pollfd set{epoll, POLLIN};
  Show("poll", poll(&set, 1, kBriefly));
  const WhenBlocked helper([] { camera.Queue(0); });
  Show("poll", poll(&set, 1, -1));
  ShowEvent(epoll, 0);
  Show("poll", poll(&set, 1, 0));
  camera.Take();
  Show("poll", poll(&set, 1, 0));
}

HABIT(epoll_through_a_duplicate) {
  StartWatching(EPOLLIN);
  camera.Queue(0);
  ShowEvent(dup(epoll), -1);
  camera.Take();
}

HABIT(epoll_starves_nobody) {
  StartWatching(EPOLLIN);
  int ends[2];
  MUST(pipe(ends) == 0 && write(ends[1], "x", 1) == 1);
  Watch(epoll, ends[0], EPOLLIN, 3);
  camera.Queue(0);
  for (const int wanted : (const int[]){7, 3, 7}) {
    epoll_event event{};
    while (static_cast<int>(event.data.u64) != wanted) MUST(epoll_wait(epoll, &event, 1, -1) == 1);
    Show("data", wanted);
  }
  camera.Take();
}

HABIT(poll_ends_for_another_descriptor) {
  camera.StartAndEmpty();
  static int ends[2];
  MUST(pipe(ends) == 0);
  const WhenBlocked helper([] { MUST(write(ends[1], "x", 1) == 1); });
  pollfd both[] = {{camera.fd, POLLIN}, {ends[0], POLLIN}, {-1, POLLIN}};
  Show("poll", poll(both, 3, -1));
  printf("%x %x %x\n", both[0].revents, both[1].revents, both[2].revents);
}

HABIT(select_with_a_large_limit) {
  camera.Start();
  struct {
    fd_set set;
    char after[4096];
  } memory;
  memset(&memory, 0xff, sizeof memory);
  FD_ZERO(&memory.set);
  FD_SET(camera.fd, &memory.set);
  Show("select", select(1 << 20, &memory.set, nullptr, nullptr, nullptr));
  Show("the byte after the set", memory.after[0] & 0xff);
  camera.Take();
}

HABIT(waits_with_bad_addresses) {
  void* volatile nowhere = mmap(nullptr, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  camera.Open();
  Show("poll", poll(static_cast<pollfd*>(nowhere), 1, 0));
  Show("select", select(8, static_cast<fd_set*>(nowhere), nullptr, nullptr, nullptr));
}

HABIT(select_with_odd_timeouts) {
  camera.StartAndEmpty();
  for (const long microseconds : (const long[]){-1, 30000}) {
    fd_set set;
    FD_ZERO(&set);
    FD_SET(camera.fd, &set);
    timeval timeout{0, microseconds};
    Show("select", select(camera.fd + 1, &set, nullptr, nullptr, &timeout));
  }
}
