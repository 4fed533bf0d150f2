// The ways to start another process, or to change this one. The new process runs show_driver.

#include <limits.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "tests/programs/habits/habits.h"

namespace {

char name[] = "habits";
char show_driver[] = "show_driver";
char* const words[] = {name, show_driver, nullptr};
char* const no_variables[] = {nullptr};

const char* Self() {
  static char path[PATH_MAX];
  MUST(readlink("/proc/self/exe", path, sizeof path - 1) > 0);
  return path;
}

void Await(pid_t child) {
  int status = 0;
  MUST(waitpid(child, &status, 0) == child);
  Show("status", status);
}

void InChild(void (*function)()) {
  const pid_t child = fork();
  if (child != 0) return Await(child);
  function();
  MUST(false);
}

}  // namespace

HABIT(show_driver) {
  camera.Open();
  ShowDriver(camera.fd);
  Show("knows its own file", strstr(Self(), "/habits") != nullptr);
}

HABIT(exec_with_no_environment) {
  InChild([] { execve(Self(), words, no_variables); });
  InChild([] { execve("/proc/self/exe", words, no_variables); });
  InChild([] { fexecve(open(Self(), O_RDONLY | O_CLOEXEC), words, no_variables); });
  InChild([] { syscall(SYS_execveat, AT_FDCWD, Self(), words, no_variables, 0); });
  InChild([] {
#ifdef __GLIBC__
    execveat(open(Self(), O_PATH), "", words, no_variables, AT_EMPTY_PATH);
#else
    syscall(SYS_execveat, open(Self(), O_PATH), "", words, no_variables, AT_EMPTY_PATH);
#endif
  });
  pid_t child = 0;
  MUST(posix_spawn(&child, Self(), nullptr, nullptr, words, no_variables) == 0);
  Await(child);
}

HABIT(exec_in_awkward_places) {
  InChild([] {
    const int copy = memfd_create("habits", MFD_CLOEXEC);
    MUST(sendfile(copy, open(Self(), O_RDONLY), nullptr, 1 << 30) > 0);
    char habit[] = "show_driver_of_standard_input";
    char* const arguments[] = {name, habit, nullptr};
    fexecve(copy, arguments, environ);
  });
  InChild([] {
    const char* self = Self();
    const rlimit limit{32, 32};
    MUST(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    while (open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0) {
    }
    execv(self, words);
  });
}

HABIT(show_driver_of_standard_input) {
  ShowDriver(access("video0/name", R_OK) == 0 ? STDIN_FILENO : open(kNode, O_RDWR));
  Show("in the class folder", access("video0/name", R_OK) == 0);
}

HABIT(spawn_with_file_actions) {
  char habit[] = "show_driver_of_standard_input";
  char* const arguments[] = {name, habit, nullptr};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  MUST(posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, kNode, O_RDWR, 0) == 0);
  MUST(posix_spawn_file_actions_addchdir_np(&actions, "/sys/class/video4linux") == 0);
  pid_t child = 0;
  MUST(posix_spawn(&child, Self(), &actions, nullptr, arguments, environ) == 0);
  posix_spawn_file_actions_destroy(&actions);
  Await(child);
}

HABIT(shell_after_clearenv) {
  char command[PATH_MAX + 32];
  snprintf(command, sizeof command, "%s show_driver", Self());
  clearenv();
  // NOLINTBEGIN(bugprone-command-processor): these calls are what is tested.
  Show("system", system(command));
  FILE* child = popen(command, "w");
  // NOLINTEND(bugprone-command-processor)
  Show("popen", pclose(child));
  Show("the environment is still empty", environ == nullptr || environ[0] == nullptr);
  execv(Self(), words);
}

HABIT(child_takes_over_the_stream) {
  camera.Start();
  camera.TakeAndQueue(1);
  // This fork runs no fork handlers.
  const auto child = static_cast<pid_t>(syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0));
  if (child != 0) return Await(child);
  MUST(dup2(camera.fd, 40) == 40 && close(camera.fd) == 0);
  int ends[2];
  char byte = 0;
  MUST(pipe(ends) == 0 && ends[0] == camera.fd && write(ends[1], "x", 1) == 1);
  Show("read of a pipe with the same number", read(ends[0], &byte, 1));
  camera.fd = 40;
  camera.TakeAndQueue(2);
  _exit(0);
}

HABIT(child_is_killed_while_it_blocks) {
  camera.StartAndEmpty();
  const pid_t child = fork();
  if (child == 0) {
    const WhenBlocked helper([] { raise(SIGKILL); });
    camera.Take();
  }
  Await(child);
  camera.Queue(0);
  camera.Take();
}

HABIT(giving_up_root) {
  camera.Start();
  MUST(setgid(65534) == 0 && setuid(65534) == 0);
  camera.TakeAndQueue(2);
  ShowDriver(open(kNode, O_RDWR));
  for (char* memory : camera.memory) munmap(memory, camera.frame_size);
  close(camera.fd);
  execv(Self(), words);
}
