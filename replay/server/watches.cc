#include "replay/server/watches.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>

#include "base/status.h"

namespace v4l2tape {

void Watches::Watch::Show(uint32_t ready) {
  reported &= ready;
  const bool has_news = (ready & ~reported) != 0;
  if (std::exchange(readable, has_news) == has_news) return;
  eventfd_t count = 0;
  has_news ? eventfd_write(eventfd.get(), 1) : eventfd_read(eventfd.get(), &count);
}

absl::StatusOr<int> Watches::Set(const wire::WaitEntry& entry, const Call& wait) {
  const Key key(entry.handle, entry.position);
  watches_.erase(key);
  if (entry.events == EPOLLONESHOT) return -1;
  Watch watch{wait, entry.events, UniqueFd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))};
  if (!watch.eventfd) return ErrnoError("cannot watch a node");
  ASSIGN_OR_RETURN(const uint32_t ready, device_.ReadyEventsOf(wait, /*added=*/true));
  watch.Show(ready);
  return watches_.emplace(key, std::move(watch)).first->second.eventfd.get();
}

void Watches::Close(uint32_t handle) {
  std::erase_if(watches_, [&](const auto& each) { return each.first.first == handle; });
}

void Watches::Prepare(std::span<const wire::WaitEntry> entries, Call* wait) const {
  wait->reported.clear();
  for (const wire::WaitEntry& entry : entries) {
    const auto found = watches_.find({entry.handle, entry.position});
    wait->reported.push_back(found == watches_.end() ? 0 : found->second.reported);
  }
}

void Watches::Report(std::span<wire::WaitEntry> entries, size_t room) {
  std::multimap<uint64_t, wire::WaitEntry*> by_last_report;
  for (wire::WaitEntry& entry : entries) {
    const auto found = watches_.find({entry.handle, entry.position});
    if (entry.ready == 0 || found == watches_.end()) continue;
    // The program has taken the eventfd's edge, so Update must give it a new one.
    found->second.readable = false;
    eventfd_t count = 0;
    eventfd_read(found->second.eventfd.get(), &count);
    by_last_report.emplace(found->second.last_report, &entry);
  }
  for (const auto& [last_report, entry] : by_last_report) {
    if (room == 0) {
      entry->ready = 0;
      continue;
    }
    --room;
    const auto found = watches_.find({entry->handle, entry->position});
    if (found == watches_.end()) continue;
    Watch& watch = found->second;
    watch.last_report = ++reports_;
    if ((watch.events & EPOLLET) != 0) watch.reported = entry->ready;
    if ((watch.events & EPOLLONESHOT) != 0) watches_.erase(found);
  }
}

void Watches::NoteChange(const std::string& node) {
  for (auto& [key, watch] : watches_) {
    if (watch.wait.event.wait().entries(0).device() == node) watch.reported = 0;
  }
}

absl::Status Watches::Update() {
  for (auto& [key, watch] : watches_) {
    ASSIGN_OR_RETURN(const uint32_t ready, device_.ReadyEventsOf(watch.wait, /*added=*/false));
    watch.Show(ready);
  }
  return absl::OkStatus();
}

}  // namespace v4l2tape
