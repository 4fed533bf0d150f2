#include "tracer/dev_watch.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

namespace v4l2tape {

DevWatch::DevWatch()
    : events_(inotify_init1(IN_CLOEXEC | IN_NONBLOCK)), stop_(eventfd(0, EFD_CLOEXEC)) {
  if (!events_ || !stop_ || inotify_add_watch(events_.get(), "/dev", IN_CREATE | IN_DELETE) < 0)
    return;
  inotify_add_watch(events_.get(), "/run/udev/data", IN_CREATE | IN_MOVED_TO);
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  thread_ = std::thread([this] { Run(); });
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

DevWatch::~DevWatch() {
  if (!thread_.joinable()) return;
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

void DevWatch::Run() {
  pollfd polled[] = {{stop_.get(), POLLIN, 0}, {events_.get(), POLLIN, 0}};
  while (TEMP_FAILURE_RETRY(poll(polled, 2, -1)) > 0 && polled[0].revents == 0) Collect();
}

void DevWatch::Collect() {
  const std::lock_guard lock(mutex_);
  char bytes[4096];
  for (ssize_t size = 0; events_ && (size = read(events_.get(), bytes, sizeof bytes)) > 0;) {
    inotify_event event{};
    for (const char* at = bytes; at < bytes + size; at += sizeof event + event.len) {
      std::memcpy(&event, at, sizeof event);
      const bool is_deletion = (event.mask & IN_DELETE) != 0;
      if (changes_.empty() || changes_.back().deleted.empty() == is_deletion)
        changes_.push_back({Now()});
      const std::string path = std::string("/dev/") + (event.len != 0 ? at + sizeof event : "");
      if (is_deletion) changes_.back().deleted.insert(path);
      if (!is_deletion && path.starts_with("/dev/video")) changes_.back().made.insert(path);
    }
    oldest_ = changes_.front().time;
  }
}

bool DevWatch::HasDeleted(const std::set<std::string>& paths) {
  const std::lock_guard lock(mutex_);
  for (const Change& change : changes_) {
    for (const std::string& path : paths) {
      if (change.deleted.contains(path)) return true;
    }
  }
  return false;
}

std::optional<DevWatch::Change> DevWatch::TakeIf(bool only_deletions) {
  const std::lock_guard lock(mutex_);
  if (changes_.empty() || (only_deletions && changes_.front().deleted.empty())) return std::nullopt;
  Change change = std::move(changes_.front());
  changes_.pop_front();
  oldest_ = changes_.empty() ? INT64_MAX : changes_.front().time;
  return change;
}

}  // namespace v4l2tape
