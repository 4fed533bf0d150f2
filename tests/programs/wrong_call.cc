// Makes a few calls, and then one that depends on $INPUT, from the place that its argument names.
// test_backtrace.py finds the lines by their comments.

#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

namespace camera {

int node = -1;
int input = 0;

[[gnu::always_inline]] inline void SetInput(int index) {
  const int result = ioctl(node, VIDIOC_S_INPUT, &index);  // line: ioctl
  printf("errno %d\n", result == 0 ? 0 : errno);
}

[[gnu::noinline]] void Configure(int index) {
  SetInput(index);  // line: inlined
  fflush(stdout);
}

[[gnu::noinline]] void Recurse(int depth) {
  depth == 0 ? Configure(input) : Recurse(depth - 1);
  fflush(stdout);
}

[[gnu::noinline]] void AwaitEvent() {
  pollfd wanted = {node, POLLPRI, 0};
  if (input != 0) poll(&wanted, 1, -1);  // line: poll
  Configure(0);
}

void* Work(void* /*unused*/) {
  Configure(input);  // line: thread
  return nullptr;
}

void OnSignal(int /*number*/) {
  Configure(input);  // line: handler
  fflush(stdout);
}

void InThread(void* (*function)(void*)) {
  pthread_t thread;
  pthread_create(&thread, nullptr, function, nullptr);
  pthread_join(thread, nullptr);
}

// In a trace with several threads, the player holds a wrong wait before it reports it.
void* ReadInput(void* /*unused*/) {
  int index = 0;
  ioctl(node, VIDIOC_G_INPUT, &index);
  return nullptr;
}

}  // namespace camera

int main(int argc, char** argv) {
  const auto is = [&](const char* place) { return argc > 1 && strcmp(argv[1], place) == 0; };
  const char* input = getenv("INPUT");
  camera::input = input != nullptr && strcmp(input, "1") == 0 ? 1 : 0;
  camera::node = open("/dev/video0", O_RDWR);
  constexpr unsigned kIndices[] = {96, 97, 98, 0, 99, 0};
  for (const unsigned index : kIndices) {
    v4l2_input description = {.index = index};
    ioctl(camera::node, VIDIOC_ENUMINPUT, &description);
  }
  if (is("undumpable") && camera::input != 0) prctl(PR_SET_DUMPABLE, 0);
  if (is("masked")) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
  }
  if (is("thread") || is("masked")) {
    camera::InThread(camera::Work);
  } else if (is("deep")) {
    camera::Recurse(500);
  } else if (is("wait")) {
    camera::AwaitEvent();
    camera::InThread(camera::ReadInput);
  } else if (is("handler")) {
    signal(SIGUSR1, camera::OnSignal);
    raise(SIGUSR1);  // line: raise
  } else if (!is("early") || camera::input == 0) {
    camera::Configure(camera::input);  // line: main
  }
  return fflush(stdout);
}
