#include "live/drive/watchdog.h"

#include <unistd.h>

#include <csignal>
#include <utility>

namespace v4l2tape {

constexpr Nanos kCaught = -1;

Watchdog::Watchdog(Nanos limit, std::function<void()> on_hang)
    : thread_([this, limit, on_hang = std::move(on_hang)](const std::stop_token& stop) {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, nullptr);
        // Count ticks instead of reading the clock, so that time in which the process is stopped or
        // the machine is suspended does not count towards the limit.
        constexpr Nanos kTick = 50 * kMillisecond;
        Nanos watched = 0;
        for (Nanos spent = 0; !stop.stop_requested(); spent += kTick) {
          usleep(kTick / kMicrosecond);
          if (const Nanos entered = entered_; std::exchange(watched, entered) != entered) spent = 0;
          if (watched != 0 && spent > limit && entered_.compare_exchange_strong(watched, kCaught))
            on_hang();
        }
      }) {}

void Watchdog::Leave() {
  if (entered_.exchange(0) != kCaught) return;
  while (true) pause();
}

}  // namespace v4l2tape
