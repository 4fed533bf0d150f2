#include "fuzz/driver/kernel_log.h"

#include <fcntl.h>
#include <unistd.h>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace v4l2tape::fuzz {
namespace {

// Strips the timestamp and caller prefixes from a line such as "[ 1.5][ T7] text".
absl::string_view MessageOf(absl::string_view line) {
  while (absl::StartsWith(line, "[") && absl::StrContains(line, ']'))
    line.remove_prefix(line.find(']') + 1);
  return absl::StripAsciiWhitespace(line);
}

// Returns "f" for a line such as "... f+0x1/0x2 [module]". Compiler suffixes such as ".cold" are
// removed.
std::string FunctionIn(absl::string_view line) {
  const size_t plus = line.find("+0x");
  if (plus == absl::string_view::npos) return "";
  line = line.substr(0, plus);
  line.remove_prefix(line.find_last_of(" :") + 1);
  return std::string(line.substr(0, line.find('.')));
}

// Returns the kind of report that starts at this line, or "" if none does.
std::string OpeningOf(absl::string_view line) {
  if (absl::ConsumePrefix(&line, "BUG: KASAN: "))
    return absl::StrCat("KASAN ", line.substr(0, line.find(' ')));
  if (absl::StartsWith(line, "UBSAN: ")) return std::string(line.substr(0, line.rfind(':')));
  if (absl::StartsWith(line, "WARNING: ")) {
    return absl::StrContains(line, "+0x") ? "WARNING" : std::string(line.substr(0, 80));
  }
  if (absl::StartsWith(line, "INFO: task ")) return "hung task";
  if (absl::StrContains(line, "soft lockup") || absl::StrContains(line, "detected stall"))
    return "lockup";
  for (const char* start : {"BUG: kernel NULL", "BUG: unable to handle", "Unable to handle kernel",
                            "Oops:", "Internal error:", "general protection fault", "divide error",
                            "kernel BUG at", "Kernel panic"}) {
    if (absl::StartsWith(line, start)) return "oops";
  }
  if (!absl::StartsWith(line, "BUG")) return "";
  return std::string(line.substr(0, line.find_first_of("0123456789", 4)));
}

}  // namespace

std::vector<Symptom> ReportsIn(const std::string& log) {
  std::vector<Symptom> reports;
  bool located = true;
  bool fatal = false;  // An oops has been seen. All later lines belong to its report.
  for (const absl::string_view raw : absl::StrSplit(log, '\n')) {
    const absl::string_view line = MessageOf(raw);
    const std::string opening = fatal ? "" : OpeningOf(line);
    if (!opening.empty()) {
      reports.push_back({opening});
      fatal = opening == "oops";
      located = false;
    }
    if (reports.empty()) continue;
    absl::StrAppend(&reports.back().report, line, "\n");
    const bool place = !opening.empty() || absl::StartsWith(line, "RIP: ") ||
                       absl::StartsWith(line, "pc : ") || absl::StartsWith(line, "PC is at ");
    if (const std::string function = place && !located ? FunctionIn(line) : ""; !function.empty()) {
      reports.back().title += " in " + function;
      located = true;
    }
  }
  return reports;
}

absl::StatusOr<KernelLog> KernelLog::Open() {
  ASSIGN_OR_RETURN(UniqueFd fd, OpenFile("/dev/kmsg", O_RDONLY | O_NONBLOCK));
  KernelLog log(std::move(fd));
  log.Skip();
  return log;
}

void KernelLog::Skip() { lseek(fd_.get(), 0, SEEK_END); }

std::string KernelLog::Read() {
  constexpr size_t kMostText = 1 << 20;
  std::string text;
  char record[8192];
  while (text.size() < kMostText) {
    const ssize_t size = read(fd_.get(), record, sizeof record);
    if (size < 0 && errno == EPIPE) continue;  // Older records were overwritten.
    if (size <= 0) break;
    absl::string_view line(record, size);
    line.remove_prefix(line.find(';') + 1);
    absl::StrAppend(&text, line.substr(0, line.find('\n')), "\n");
  }
  return text;
}

void KernelLog::Rearm() {
  if (const auto file = OpenFile("/sys/kernel/debug/clear_warn_once", O_WRONLY); file.ok())
    WriteAll(file->get(), "1").IgnoreError();
}

}  // namespace v4l2tape::fuzz
