// Waits for an hour in each way that libc has, and prints how long each took by CLOCK_MONOTONIC.
// With the argument `together`, it makes short waits while another thread sleeps for longer.

#include <linux/futex.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

#include <chrono>
#include <condition_variable>
#include <csignal>
#include <functional>
#include <future>
#include <mutex>
#include <thread>

#include "tests/programs/node.h"

namespace {

using namespace std::chrono_literals;

constexpr int kHour = 3600;
constexpr timespec kLength = {kHour, 0};

timespec InAnHour(clockid_t clock) {
  timespec time;
  clock_gettime(clock, &time);
  time.tv_sec += kHour;
  return time;
}

void Measure(const char* name, const std::function<bool()>& wait) {
  const auto start = std::chrono::steady_clock::now();
  const time_t calendar = time(nullptr);
  Require(wait(), name);
  printf("%s %.3f %d\n", name,
         std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count(),
         static_cast<int>(time(nullptr) - calendar));
  fflush(stdout);
}

bool AwaitAlarm() {
  sigset_t alarm;
  sigemptyset(&alarm);
  sigaddset(&alarm, SIGALRM);
  return sigwaitinfo(&alarm, nullptr) == SIGALRM;
}

void Sleeps() {
  Measure("sleep", [] { return sleep(kHour) == 0; });
  Measure("usleep", [] { return usleep(kHour * 1'000'000U) == 0; });
  Measure("nanosleep", [] { return nanosleep(&kLength, nullptr) == 0; });
  Measure("clock_nanosleep", [] {
    const timespec end = InAnHour(CLOCK_REALTIME);
    return clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &end, nullptr) == 0;
  });
  Measure("child", [] {
    if (fork() == 0) _exit(execlp("env", "env", "-i", "sleep", "3600", nullptr));
    int status = 0;
    return wait(&status) > 0 && status == 0;
  });
  Measure("interrupted", [] {
    const pthread_t sleeper = pthread_self();
    signal(SIGUSR1, [](int) {});
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, SIGUSR1);
    pthread_sigmask(SIG_UNBLOCK, &one, nullptr);
    const std::jthread other([&] {
      sleep(kHour);
      pthread_kill(sleeper, SIGUSR1);
    });
    return sleep(3 * kHour) == 2 * kHour;
  });
}

void Timeouts() {
  Measure("poll", [] { return poll(nullptr, 0, kHour * 1000) == 0; });
  Measure("ppoll", [] {
    sigset_t all;
    sigfillset(&all);
    return ppoll(nullptr, 0, &kLength, &all) == 0;
  });
  Measure("select", [] {
    timeval time{kHour, 0};
    return select(0, nullptr, nullptr, nullptr, &time) == 0 && time.tv_sec == 0;
  });
  Measure("epoll_wait", [] {
    epoll_event event;
    return epoll_wait(epoll_create1(0), &event, 1, kHour * 1000) == 0;
  });
  Measure("sigtimedwait", [] {
    sigset_t none;
    sigemptyset(&none);
    return sigtimedwait(&none, nullptr, &kLength) == -1 && errno == EAGAIN;
  });
}

void Locks() {
  static std::mutex mutex;
  Measure("condition_variable", [] {
    std::unique_lock lock(mutex);
    return std::condition_variable().wait_for(lock, 1h) == std::cv_status::timeout;
  });
  Measure("pthread_cond_timedwait", [] {
    const std::lock_guard lock(mutex);
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
    const timespec end = InAnHour(CLOCK_REALTIME);
    return pthread_cond_timedwait(&condition, mutex.native_handle(), &end) == ETIMEDOUT;
  });
  Measure("woken_before_its_timeout", [] {
    return std::async(std::launch::async, sleep, kHour).wait_for(2h) == std::future_status::ready;
  });
  Measure("timed_mutex", [] {
    std::timed_mutex held;
    const std::lock_guard lock(held);
    return !std::async(std::launch::async, [&] { return held.try_lock_for(1h); }).get();
  });
  Measure("sem_timedwait", [] {
    sem_t semaphore;
    const timespec end = InAnHour(CLOCK_REALTIME);
    return sem_init(&semaphore, 0, 0) == 0 && sem_timedwait(&semaphore, &end) == -1 &&
           errno == ETIMEDOUT;
  });
  Measure("futex", [] {
    int word = 0;
    return syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &kLength) == -1 && errno == ETIMEDOUT;
  });
}

void Timers() {
  Measure("timerfd", [] {
    const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
    const itimerspec every{{kHour / 4, 0}, {kHour / 4, 0}};
    timerfd_settime(fd, 0, &every, nullptr);
    uint64_t total = 0;
    for (uint64_t count = 0; total < 4 && read(fd, &count, sizeof count) > 0;) total += count;
    return total == 4 && close(fd) == 0;
  });
  Measure("alarm", [] { return alarm(7) == 0 && alarm(kHour) == 7 && AwaitAlarm(); });
  Measure("timer_create", [] {
    timer_t timer;
    const itimerspec once{.it_value = InAnHour(CLOCK_MONOTONIC)};
    return timer_create(CLOCK_MONOTONIC, nullptr, &timer) == 0 &&
           timer_settime(timer, TIMER_ABSTIME, &once, nullptr) == 0 && AwaitAlarm();
  });
}

// Prints how often the clock had moved on to another thread's deadline when a wait returned.
void CountLateReturns(const char* name, const std::function<void()>& wait_a_second) {
  int late = 0;
  for (int i = 0; i < 100; ++i) {
    const std::jthread other([] { sleep(2); });
    const auto start = std::chrono::steady_clock::now();
    wait_a_second();
    late += std::chrono::steady_clock::now() - start == 1s ? 0 : 1;
  }
  printf("%s %d\n", name, late);
}

void WaitsBesideAnotherSleeper() {
  const auto futex = [](int value, time_t seconds, int error) {
    const int word = 0;
    const timespec length{seconds, 0};
    Require(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, value, &length) == -1 && errno == error,
            "futex");
  };
  CountLateReturns("futex", [&] { futex(0, 1, ETIMEDOUT); });
  CountLateReturns("futex_with_no_time", [&] {
    sleep(1);
    futex(1, 0, EAGAIN);
    futex(0, 0, ETIMEDOUT);
  });
  CountLateReturns("timerfd", [] {
    const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
    const itimerspec once{.it_value = {1, 0}};
    uint64_t count = 0;
    Require(timerfd_settime(fd, 0, &once, nullptr) == 0 && read(fd, &count, sizeof count) > 0 &&
                close(fd) == 0,
            "timerfd");
  });
}

}  // namespace

int main(int argc, char** argv) {
  if (argc > 1 && std::string_view(argv[1]) == "together") {
    WaitsBesideAnotherSleeper();
    return 0;
  }
  sigset_t all;
  sigfillset(&all);
  sigdelset(&all, SIGTERM);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  Sleeps();
  Timeouts();
  Locks();
  Timers();
}
