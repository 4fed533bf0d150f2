#include "replay/server/call_site.h"

#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/file.h"
#include "intercept/processes.h"
#include "replay/server/backtrace.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

std::string ReportSection(const std::string& heading, const std::vector<std::string>& lines) {
  if (lines.empty()) return "";
  return absl::StrCat("\n  ", heading, ":\n    ", absl::StrJoin(lines, "\n    "));
}

std::string BacktraceSection(LiveThread thread) {
  const std::string heading =
      absl::StrCat("backtrace of ", Printable(BaseName(ExecutableOf(thread.tid))), " (", thread.pid,
                   "/", thread.tid, ")");
  const absl::StatusOr<std::vector<std::string>> frames = BacktraceOf(thread);
  return frames.ok() ? ReportSection(heading, *frames)
                     : absl::StrCat("\n  no backtrace: ", frames.status().message());
}

}  // namespace

std::string CallSiteText(std::optional<LiveThread> thread, const RecentCalls& recent) {
  return (thread ? BacktraceSection(*thread) : "") +
         ReportSection("last answered calls, oldest first", recent.Lines(thread ? thread->tid : 0));
}

}  // namespace v4l2tape
