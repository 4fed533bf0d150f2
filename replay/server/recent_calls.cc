#include "replay/server/recent_calls.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {

void RecentCalls::Add(pb::Event&& call, int error) {
  call.set_error(error);
  calls_[added_++ % calls_.size()] = std::move(call);
}

std::vector<std::string> RecentCalls::Lines(pid_t tid) const {
  constexpr size_t kLongestCall = 160;
  const size_t count = std::min(added_, calls_.size());
  bool name_threads = false;
  for (size_t i = 0; i < count; ++i) name_threads |= static_cast<pid_t>(calls_[i].tid()) != tid;
  std::vector<std::string> lines;
  for (size_t i = added_ - count; i < added_; ++i) {
    const pb::Event& call = calls_[i % calls_.size()];
    std::string& line = lines.emplace_back();
    if (name_threads) absl::StrAppend(&line, call.pid(), "/", call.tid(), " ");
    if (!call.device().empty()) absl::StrAppend(&line, Printable(call.device()), " ");
    const std::string text = CallText(call);
    absl::StrAppend(&line, text.substr(0, kLongestCall), text.size() > kLongestCall ? "..." : "");
    if (call.error() != 0) absl::StrAppend(&line, " = ", ErrnoName(call.error()));
  }
  return lines;
}

}  // namespace v4l2tape
