#include "replay/server/background_copy.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

namespace v4l2tape {
namespace {

class Copier {
 public:
  void Add(std::packaged_task<void()> job) {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
    changed_.notify_one();
  }

 private:
  void Work(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    while (changed_.wait(lock, stop, [this] { return !jobs_.empty(); })) {
      std::packaged_task<void()> job = std::move(jobs_.front());
      jobs_.pop_front();
      lock.unlock();
      job();
      lock.lock();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<std::packaged_task<void()>> jobs_;
  std::jthread thread_{[this](const std::stop_token& stop) { Work(stop); }};
};

}  // namespace

std::future<void> CopyInBackground(char* target, std::shared_ptr<const std::string> bytes) {
  static Copier copier;
  std::packaged_task<void()> job(
      [target, bytes = std::move(bytes)] { bytes->copy(target, bytes->size()); });
  std::future<void> done = job.get_future();
  copier.Add(std::move(job));
  return done;
}

}  // namespace v4l2tape
