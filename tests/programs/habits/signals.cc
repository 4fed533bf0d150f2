// Calls that a signal interrupts, restarts, nests in or leaves.

#include <setjmp.h>
#include <sys/time.h>

#include "tests/programs/habits/habits.h"

namespace {

sigjmp_buf landing;

void DoNothing(int /*signal*/) {}

// Goes on with the stream, with the stack of the abandoned call overwritten.
[[gnu::noinline]] void ContinueOnUsedStack() {
  volatile char filler[8192];
  for (volatile char& byte : filler) byte = 1;
  camera.Queue(0);
  usleep(50000);
  int sum = 0;
  for (const volatile char& byte : filler) sum += byte;
  Show("intact bytes of the stack", sum);
}

void JumpOutOf(void (*call)()) {
  camera.StartAndEmpty();
  const int before = OpenDescriptors();
  Handle(SIGUSR1, [](int) { siglongjmp(landing, 1); });
  {
    const WhenBlocked helper(WhenBlocked::Signal);
    if (sigsetjmp(landing, 1) == 0) call();
  }
  ContinueOnUsedStack();
  camera.Take();
  Show("leaked descriptors", OpenDescriptors() - before);
  close(camera.fd);
  for (char* memory : camera.memory) munmap(memory, camera.frame_size);
  camera.Start();
  camera.Take();
}

void DequeueWithHandler(void (*handler)(int), int flags) {
  camera.StartAndEmpty();
  Handle(SIGUSR1, handler, flags);
  const WhenBlocked helper(WhenBlocked::Signal);
  camera.Take();
}

void StopStream(int /*signal*/) { MUST(camera.Switch(VIDIOC_STREAMOFF) == 0); }

}  // namespace

HABIT(jump_out_of_dequeue) {
  JumpOutOf([] { camera.Take(); });
}

HABIT(jump_out_of_poll) {
  JumpOutOf([] {
    pollfd node{camera.fd, POLLIN};
    poll(&node, 1, -1);
  });
}

HABIT(signal_ends_dequeue) {
  DequeueWithHandler(DoNothing, 0);
  camera.Queue(1);
  camera.Take();
}

HABIT(handler_stops_stream) { DequeueWithHandler(StopStream, 0); }

HABIT(handler_stops_stream_and_call_restarts) { DequeueWithHandler(StopStream, SA_RESTART); }

HABIT(handler_queues_and_call_restarts) {
  DequeueWithHandler([](int) { camera.Queue(2); }, SA_RESTART);
}

HABIT(handler_on_its_own_stack) {
  static char memory[64 << 10];
  stack_t stack{};
  stack.ss_sp = memory;
  stack.ss_size = sizeof memory;
  MUST(sigaltstack(&stack, nullptr) == 0);
  DequeueWithHandler([](int) { camera.Queue(2); }, SA_RESTART | SA_ONSTACK);
}

HABIT(signal_ends_poll_despite_restart) {
  camera.StartAndEmpty();
  Handle(SIGUSR1, DoNothing, SA_RESTART);
  const WhenBlocked helper(WhenBlocked::Signal);
  pollfd node{camera.fd, POLLIN};
  Show("poll", poll(&node, 1, -1));
}

HABIT(signal_that_only_ppoll_unblocks) {
  camera.StartAndEmpty();
  Handle(SIGUSR1, [](int) { camera.Queue(0); });
  sigset_t mask;
  sigfillset(&mask);
  MUST(sigprocmask(SIG_SETMASK, &mask, nullptr) == 0);
  raise(SIGUSR1);
  sigdelset(&mask, SIGUSR1);
  pollfd node{camera.fd, POLLIN};
  Show("ppoll", ppoll(&node, 1, nullptr, &mask));
  MUST(sigprocmask(SIG_BLOCK, nullptr, &mask) == 0);
  Show("still blocked", sigismember(&mask, SIGUSR1));
  camera.Take();
}

HABIT(stream_under_a_fast_timer) {
  camera.Start();
  Handle(SIGALRM, DoNothing, SA_RESTART);
  const itimerval often{{0, 2000}, {0, 2000}};
  MUST(setitimer(ITIMER_REAL, &often, nullptr) == 0);
  camera.TakeAndQueue(8);
}

HABIT(own_handler_for_sigsys) {
  Handle(SIGSYS, [](int number) { Show("signal", number); });
  raise(SIGSYS);
  camera.Open();
  ShowDriver(camera.fd);
}
