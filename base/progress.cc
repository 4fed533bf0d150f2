#include "base/progress.h"

#include <unistd.h>

#include <algorithm>
#include <iostream>

#include "absl/strings/str_cat.h"
#include "base/clock.h"

namespace v4l2tape {
namespace {

bool enabled = false;
bool shown = false;
Nanos next_update = 0;

}  // namespace

void EnableProgress(bool wanted) {
  enabled = wanted && isatty(STDERR_FILENO) != 0;
  next_update = Now() + kSecond / 2;
}

void ShowProgress(std::string_view what, uint64_t done, uint64_t total) {
  constexpr size_t kWidth = 60;  // A carriage return cannot erase a line that has wrapped.
  if (!enabled || total == 0 || Now() < next_update) return;
  next_update = Now() + kSecond / 10;
  shown = true;
  std::cerr << absl::StrCat("\r", std::string(what.substr(0, kWidth)), ": ", done * 100 / total,
                            "%\033[K");
}

void ClearProgress() {
  if (!shown) return;
  shown = false;
  std::cerr << "\r\033[K";
}

}  // namespace v4l2tape
