// habits NAME runs one habit, and habits with no argument lists them.

#include "tests/programs/habits/habits.h"

#include <dirent.h>
#include <sys/syscall.h>

namespace {

Habit* habits;
pthread_t blocked_thread;
pid_t blocked_tid;

bool IsAsleep(pid_t tid) {
  char text[256] = {};
  snprintf(text, sizeof text, "/proc/self/task/%d/stat", tid);
  const int fd = open(text, O_RDONLY);
  MUST(read(fd, text, sizeof text - 1) > 0);
  close(fd);
  return strstr(text, ") S ") != nullptr;
}

}  // namespace

Camera camera;

Habit::Habit(const char* habit_name, void (*habit_run)())
    : name(habit_name), run(habit_run), next(habits) {
  habits = this;
}

void Must(bool holds, const char* what) {
  if (holds) return;
  perror(what);
  _exit(1);
}

void Show(const char* what, long result) {
  result < 0 ? printf("%s: errno %d\n", what, errno) : printf("%s: %ld\n", what, result);
}

void ShowDriver(int fd) {
  v4l2_capability capability;
  MUST(ioctl(fd, VIDIOC_QUERYCAP, &capability) == 0);
  printf("driver: %s\n", reinterpret_cast<char*>(capability.driver));
}

int OpenDescriptors() {
  DIR* folder = opendir("/proc/self/fd");
  int count = 0;
  while (readdir(folder) != nullptr) ++count;
  closedir(folder);
  return count;
}

pid_t ThreadId() { return static_cast<pid_t>(syscall(SYS_gettid)); }

void AwaitSleep(pid_t tid) {
  for (int times = 0; times < 10; times = IsAsleep(tid) ? times + 1 : 0) usleep(5000);
}

WhenBlocked::WhenBlocked(void (*function)()) {
  blocked_thread = pthread_self();
  blocked_tid = ThreadId();
  const auto run = [](void* given) -> void* {
    AwaitSleep(blocked_tid);
    reinterpret_cast<void (*)()>(given)();
    return nullptr;
  };
  MUST(pthread_create(&thread_, nullptr, run, reinterpret_cast<void*>(function)) == 0);
}

WhenBlocked::~WhenBlocked() { pthread_join(thread_, nullptr); }

void WhenBlocked::Signal() { pthread_kill(blocked_thread, SIGUSR1); }

void Handle(int signal, void (*handler)(int), int flags) {
  struct sigaction action = {};
  action.sa_handler = handler;
  action.sa_flags = flags;
  sigfillset(&action.sa_mask);
  MUST(sigaction(signal, &action, nullptr) == 0);
}

void Camera::Open(int flags) {
  fd = open(kNode, O_RDWR | flags);
  MUST(fd >= 0);
  v4l2_format format{V4L2_BUF_TYPE_VIDEO_CAPTURE, {.pix = {320, 180, V4L2_PIX_FMT_YUYV}}};
  MUST(ioctl(fd, VIDIOC_S_FMT, &format) == 0);
  frame_size = format.fmt.pix.sizeimage;
  v4l2_streamparm rate{V4L2_BUF_TYPE_VIDEO_CAPTURE, {.capture = {.timeperframe = {1, 60}}}};
  MUST(ioctl(fd, VIDIOC_S_PARM, &rate) == 0);
}

void Camera::Allocate() {
  v4l2_requestbuffers request{kBuffers, V4L2_BUF_TYPE_VIDEO_CAPTURE, V4L2_MEMORY_MMAP};
  MUST(ioctl(fd, VIDIOC_REQBUFS, &request) == 0 && request.count >= kBuffers);
}

void Camera::Map(const v4l2_buffer& buffer, void* place) {
  void* address = mmap(place, buffer.length, PROT_READ | PROT_WRITE,
                       MAP_SHARED | (place != nullptr ? MAP_FIXED : 0), fd, buffer.m.offset);
  MUST(address != MAP_FAILED);
  memory[buffer.index] = static_cast<char*>(address);
}

v4l2_buffer Camera::Queue(unsigned index) const {
  v4l2_buffer buffer{
      .index = index, .type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_MMAP};
  MUST(ioctl(fd, VIDIOC_QBUF, &buffer) == 0);
  return buffer;
}

int Camera::Switch(unsigned long request) const {
  int type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  return ioctl(fd, request, &type);
}

void Camera::Start(int flags) {
  Open(flags);
  Allocate();
  for (unsigned i = 0; i < kBuffers; ++i) {
    v4l2_buffer buffer{.index = i, .type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_MMAP};
    MUST(ioctl(fd, VIDIOC_QUERYBUF, &buffer) == 0);
    Map(buffer);
    Queue(i);
  }
  MUST(Switch(VIDIOC_STREAMON) == 0);
}

void Camera::StartAndEmpty() {
  Start();
  for (unsigned i = 0; i < kBuffers; ++i) MUST(Take() >= 0);
}

int Camera::Take() {
  v4l2_buffer buffer{.type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_MMAP};
  if (ioctl(fd, VIDIOC_DQBUF, &buffer) != 0) {
    Show("dequeue", -1);
    return -1;
  }
  // No byte of a YUYV picture is 0.
  char* last = memory[buffer.index] + buffer.bytesused - 1;
  printf("buffer %u: %u bytes, %s\n", buffer.index, buffer.bytesused,
         *last != 0 ? "picture" : "empty");
  *last = 0;
  return static_cast<int>(buffer.index);
}

void Camera::TakeAndQueue(int frames) {
  for (int i = 0; i < frames; ++i) Queue(Take());
}

int main(int argc, char** argv) {
  setvbuf(stdout, nullptr, _IOLBF, 0);
  for (const Habit* habit = habits; habit != nullptr; habit = habit->next) {
    if (argc < 2) puts(habit->name);
    if (argc < 2 || strcmp(argv[1], habit->name) != 0) continue;
    habit->run();
    return 0;
  }
  return argc < 2 ? 0 : 2;
}
