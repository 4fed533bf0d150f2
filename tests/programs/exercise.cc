// Uses the parts of the API that no packaged program does. Written for vivid.
//
//   exercise MODE [WORD...] [+ MODE [WORD...]]...

#include <linux/media.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <functional>
#include <map>
#include <thread>

#include "tests/programs/node.h"

namespace {

void SetBrightness(int fd, int value) {
  v4l2_control control{V4L2_CID_BRIGHTNESS, value};
  MUST(fd, VIDIOC_S_CTRL, &control);
}

void PrintDriver(int fd) {
  v4l2_capability capability{};
  MUST(fd, VIDIOC_QUERYCAP, &capability);
  printf("driver %s\n", capability.driver);
}

// Reads, changes and reads again each control that has a payload or 64 bits.
void Controls(const Words& words) {
  const int fd = OpenNode(words.at(0));
  constexpr uint32_t kNext = V4L2_CTRL_FLAG_NEXT_CTRL | V4L2_CTRL_FLAG_NEXT_COMPOUND;
  for (v4l2_query_ext_ctrl query{kNext}; Try(fd, VIDIOC_QUERY_EXT_CTRL, &query) == 0;
       query.id |= kNext) {
    const bool payload = (query.flags & V4L2_CTRL_FLAG_HAS_PAYLOAD) != 0;
    if (!payload && query.type != V4L2_CTRL_TYPE_INTEGER64) continue;
    v4l2_ext_control control{.id = query.id};
    v4l2_ext_controls list{.count = 1, .controls = &control};
    const int too_small = Try(fd, VIDIOC_G_EXT_CTRLS, &list);
    std::vector<char> bytes(control.size);
    if (payload) control.ptr = bytes.data();
    MUST(fd, VIDIOC_G_EXT_CTRLS, &list);
    if (query.type == V4L2_CTRL_TYPE_STRING) memcpy(bytes.data(), "tape", 5);
    if (!payload) control.value64 = int64_t{Knob("HIGH", 5)} << 32;
    const int set = Try(fd, VIDIOC_S_EXT_CTRLS, &list);
    MUST(fd, VIDIOC_G_EXT_CTRLS, &list);
    printf("%s: errors %d and %d, %zu bytes, %llx\n", query.name, too_small, set, bytes.size(),
           payload ? Hash(bytes.data(), bytes.size()) : control.value64);
  }
  v4l2_ext_control pair[] = {{.id = V4L2_CID_BRIGHTNESS}, {.id = V4L2_CID_BASE + 999}};
  v4l2_ext_controls list{.count = 2, .controls = pair};
  const int error = Try(fd, VIDIOC_TRY_EXT_CTRLS, &list);
  printf("unknown control: error %d at %u\n", error, list.error_idx);
  list.controls = reinterpret_cast<v4l2_ext_control*>(16);  // NOLINT(performance-no-int-to-ptr)
  printf("bad inner pointer: %d\n", Try(fd, VIDIOC_G_EXT_CTRLS, &list));
  printf("null argument: %d\n", Try(fd, VIDIOC_QUERYCAP, nullptr));

  uint8_t blocks[256] = {};
  v4l2_edid edid{.pad = 3, .blocks = 2, .edid = blocks};
  MUST(fd, VIDIOC_G_EDID, &edid);
  printf("EDID: %u blocks, %x\n", edid.blocks, Hash(blocks, sizeof blocks));
}

void Topology(const Words& words) {
  const int fd = OpenNode(words.at(0));
  media_v2_topology topology{};
  MUST(fd, MEDIA_IOC_G_TOPOLOGY, &topology);
  std::vector<media_v2_entity> entities(topology.num_entities);
  topology.ptr_entities = reinterpret_cast<uintptr_t>(entities.data());
  MUST(fd, MEDIA_IOC_G_TOPOLOGY, &topology);
  printf("%zu entities, the first %s\n", entities.size(), entities.at(0).name);
}

// One thread waits for the event that another one causes.
void Events(const Words& words) {
  const int fd = OpenNode(words.at(0));
  const int other = OpenNode(words[0]);
  SetBrightness(other, 100);
  v4l2_event_subscription subscription{V4L2_EVENT_CTRL, V4L2_CID_BRIGHTNESS};
  MUST(fd, VIDIOC_SUBSCRIBE_EVENT, &subscription);
  pollfd watch{fd, POLLPRI, 0};
  printf("ready before the change: %d\n", poll(&watch, 1, 0));
  std::thread changer([&] {
    usleep(200000);
    puts("changing");
    SetBrightness(other, 128);
  });
  Require(poll(&watch, 1, -1) == 1 && watch.revents == POLLPRI, "poll");
  v4l2_event event{};
  MUST(fd, VIDIOC_DQEVENT, &event);
  printf("brightness %d at %lld+%ld\n", event.u.ctrl.value,
         static_cast<long long>(event.timestamp.tv_sec), event.timestamp.tv_nsec);
  changer.join();
}

void Transfer(const Words& words) {
  std::vector<char> bytes(100000);
  const int camera = OpenNode(words.at(0));
  const int screen = OpenNode(words.at(1));
  for (int i = 0; i < 3; ++i) {
    const ssize_t got = read(camera, bytes.data(), bytes.size());
    bytes[1] = static_cast<char>(Knob("PIXEL", 0));
    printf("read %zd, %x; wrote %zd\n", got, Hash(bytes.data(), bytes.size()),
           write(screen, bytes.data(), bytes.size()));
  }
  close(camera);
  close(screen);
}

// Runs the jobs at once, in threads that start in the recorded order unless a knob says otherwise.
void Race(const std::function<std::string(int)>& job) {
  std::string lines[2];
  std::vector<std::thread> threads;
  for (const int i : {Knob("FIRST", 0), 1 - Knob("FIRST", 0)}) {
    threads.emplace_back([&, i] { lines[i] = job(i); });
    usleep(30000);
  }
  for (std::thread& thread : threads) thread.join();
  printf("%s%s", lines[0].c_str(), lines[1].c_str());
}

void TwoCameras(const Words& words) {
  Race([&](int i) { return Stream({words.at(i), i == 0 ? "1" : "9", "1", "poll"}); });
}

// Both threads open one node and begin alike.
void TwoHandles(const Words& words) {
  Race([&](int i) {
    const int fd = OpenNode(words.at(0));
    v4l2_capability capability{};
    MUST(fd, VIDIOC_QUERYCAP, &capability);
    v4l2_input input{.index = static_cast<uint32_t>(i)};
    MUST(fd, VIDIOC_ENUMINPUT, &input);
    return reinterpret_cast<char*>(input.name) + std::string("\n");
  });
}

// One open file, used through a duplicate, in a child, and after an exec.
void Family(const Words& words) {
  const int fd = dup(OpenNode(words.at(0)));
  fflush(stdout);
  if (fork() == 0) {
    PrintDriver(fd);
    fflush(stdout);
    execl("/proc/self/exe", "exercise", "descriptor", std::to_string(fd).c_str(), nullptr);
    _exit(1);
  }
  wait(nullptr);
  PrintDriver(fd);
}

// The kernel answers these for any file. They stand in for a driver's private ioctls.
void Private(const Words& words) {
  const int fd = OpenNode(words.at(0));
  uint8_t uuid[17] = {};
  const int error = Try(fd, _IOR(0x15, 0, uuid), uuid);
  printf("uuid: error %d, %x\n", error, Hash(uuid, sizeof uuid));
  int on = 1;
  MUST(fd, FIONBIO, &on);
  printf("non-blocking: %d\n", fcntl(fd, F_GETFL) & O_NONBLOCK);
}

// Blocks in VIDIOC_DQEVENT. With a second word, SIGINT and SIGTERM end only the call.
void Block(const Words& words) {
  static volatile sig_atomic_t caught = 0;
  struct sigaction action {};
  action.sa_handler = [](int) { caught = caught + 1; };
  if (words.size() > 1) {
    for (const int number : {SIGINT, SIGTERM}) sigaction(number, &action, nullptr);
  }
  const int fd = OpenNode(words.at(0));
  PrintDriver(fd);
  fflush(stdout);
  v4l2_event event{};
  printf("interrupted: %d\n", Try(fd, VIDIOC_DQEVENT, &event));
  usleep(300000);
  printf("signals: %d\n", caught);
  PrintDriver(fd);
}

void Crash(const Words& words) {
  PrintDriver(OpenNode(words.at(0)));
  fflush(stdout);
  raise(SIGSEGV);
}

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  const std::map<std::string, std::function<void(const Words&)>> modes = {
      {"block", Block},
      {"controls", Controls},
      {"crash", Crash},
      {"descriptor", [](const Words& words) { PrintDriver(std::stoi(words.at(0))); }},
      {"events", Events},
      {"family", Family},
      {"fragile", Fragile},
      {"private", Private},
      {"storm", Storm},
      {"stream", [](const Words& words) { fputs(Stream(words).c_str(), stdout); }},
      {"topology", Topology},
      {"transfer", Transfer},
      {"two-cameras", TwoCameras},
      {"two-handles", TwoHandles}};
  prctl(PR_SET_DUMPABLE, Knob("DUMPABLE", 1));
  const Words words(argv + 1, argv + argc);
  for (auto mode = words.begin(); mode < words.end();) {
    const auto end = std::find(mode, words.end(), "+");
    modes.at (*mode)(Words(mode + 1, end));
    mode = end == words.end() ? end : end + 1;
  }
}
