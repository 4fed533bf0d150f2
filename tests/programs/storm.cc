// Does all at once what could trip a recorder: many threads, reuse of descriptors, forks in
// mid-stream, and closing every descriptor.

#include <poll.h>
#include <sys/wait.h>

#include <atomic>
#include <thread>

#include "tests/programs/node.h"

namespace {

std::atomic<long> queries;
std::atomic<bool> stopping;

bool Query(int fd) {
  v4l2_capability capability{};
  return Try(fd, VIDIOC_QUERYCAP, &capability) == 0 && capability.driver[0] != '\0';
}

void Churn(const std::string& node) {
  while (!stopping) {
    const int fd = OpenNode(node);
    for (int i = 0; i < 16; ++i, ++queries) Require(Query(fd), "VIDIOC_QUERYCAP");
    close(fd);
    const int other = OpenNode("/dev/zero");
    char byte = 1;
    Require(read(other, &byte, 1) == 1 && byte == 0 && !Query(other), "a reused descriptor");
    close(other);
    usleep(2000);
  }
}

void Fork(const std::string& node) {
  const int fd = OpenNode(node);
  for (; !stopping; queries += 2) {
    if (fork() == 0) {
      const bool inherited = Query(fd);
      closefrom(0);
      _exit(inherited && Query(open(node.c_str(), O_RDWR)) ? 0 : 1);
    }
    int status = -1;
    Require(wait(&status) > 0 && status == 0, "the child");
    usleep(50000);
  }
}

}  // namespace

void Storm(const Words& words) {
  const std::string& node = words.at(0);
  std::vector<std::thread> threads;
  threads.emplace_back(Fork, node);
  while (threads.size() < 9) threads.emplace_back(Churn, node);
  for (pollfd input{STDIN_FILENO, POLLIN, 0}; poll(&input, 1, 20) == 0; fflush(stdout)) {
    Stream({node, "1", "1", "poll"});
    printf("%ld\n", queries.load());
  }
  stopping = true;
  for (std::thread& thread : threads) thread.join();
  closefrom(STDERR_FILENO + 1);
  Require(Query(OpenNode(node)), "VIDIOC_QUERYCAP");
  printf("%ld\n", ++queries);
}
