// Habits: legal things that programs do with a camera. Each prints what it sees, and must print the
// same on a real driver, under `mock` and in a replay. tests/test_habits.py runs them.
//
// They use only C's headers, so that they also build against musl.

#ifndef V4L2_TAPE_TESTS_PROGRAMS_HABITS_HABITS_H_
#define V4L2_TAPE_TESTS_PROGRAMS_HABITS_HABITS_H_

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
#include <sys/mman.h>
#include <unistd.h>

inline constexpr char kNode[] = "/dev/video0";

struct Habit {
  Habit(const char* habit_name, void (*habit_run)());

  const char* name;
  void (*run)();
  Habit* next;
};

#define HABIT(name)                             \
  static void Run_##name();                     \
  static Habit habit_##name(#name, Run_##name); \
  static void Run_##name()

// Ends the program if the condition does not hold.
#define MUST(condition) Must((condition), #condition)
void Must(bool holds, const char* what);

// Prints a call's result, or its errno if the result is negative.
void Show(const char* what, long result);

// Prints the name of the driver behind the descriptor.
void ShowDriver(int fd);

int OpenDescriptors();

// Runs a function on another thread, once the creating thread has blocked in its next call.
class WhenBlocked {
 public:
  explicit WhenBlocked(void (*function)());
  WhenBlocked(const WhenBlocked&) = delete;
  ~WhenBlocked();

  // Sends the creating thread SIGUSR1.
  static void Signal();

 private:
  pthread_t thread_;
};

// Returns when the thread has been asleep for a while.
void AwaitSleep(pid_t tid);
pid_t ThreadId();

void Handle(int signal, void (*handler)(int), int flags = 0);

// The capture queue of kNode, with a small format. Every habit uses the one in `camera`.
struct Camera {
  static constexpr unsigned kBuffers = 3;

  void Open(int flags = 0);
  void Allocate();
  void Map(const v4l2_buffer& buffer, void* place = nullptr);
  v4l2_buffer Queue(unsigned index) const;
  int Switch(unsigned long request) const;

  // Opens, maps, queues every buffer and starts the stream.
  void Start(int flags = 0);

  // Starts, and takes every buffer back. A dequeue or a wait then blocks until one is queued.
  void StartAndEmpty();

  // Dequeues, and prints whether a picture came. Returns the index, or -1.
  int Take();
  void TakeAndQueue(int frames);

  int fd = -1;
  size_t frame_size = 0;
  char* memory[kBuffers] = {};
};
extern Camera camera;

#endif  // V4L2_TAPE_TESTS_PROGRAMS_HABITS_HABITS_H_
