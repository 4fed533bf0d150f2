#include "fuzz/driver/kernel_log.h"

#include <fcntl.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "base/status.h"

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

// Cuts a line before the first word that can differ when the same bug occurs again: one with a
// digit, an address, or the name of a process.
std::string StablePart(absl::string_view line) {
  constexpr size_t kShortestAddress = 8;
  std::string part;
  for (const absl::string_view word : absl::StrSplit(line.substr(0, 120), ' ', absl::SkipEmpty())) {
    const absl::string_view letters = word.substr(0, word.find_first_of("0123456789"));
    const absl::string_view last = letters.substr(letters.find_last_of(":=([") + 1);
    const bool hex = std::all_of(last.begin(), last.end(), absl::ascii_isxdigit);
    if (letters.size() < word.size() || (hex && last.size() >= kShortestAddress)) break;
    absl::StrAppend(&part, part.empty() ? "" : " ", word);
    if (word == "process") break;
  }
  return part;
}

// Returns the kind of report that starts at this line, or "" if none does.
std::string OpeningOf(absl::string_view line) {
  if (absl::ConsumePrefix(&line, "BUG: KASAN: "))
    return absl::StrCat("KASAN ", line.substr(0, line.find(' ')));
  if (absl::StartsWith(line, "UBSAN: ")) return std::string(line.substr(0, line.rfind(':')));
  if (absl::StartsWith(line, "WARNING: ")) {
    return absl::StrContains(line, "+0x") ? "WARNING" : StablePart(line);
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
  return StablePart(line);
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

bool IsFatal(const Symptom& report) {
  return report.title.starts_with("oops") || report.title.starts_with("lockup");
}

Symptom HangIn(const std::string& call, const std::string& details) {
  return {"hang in " + call, "The call did not return.\n" + details};
}

absl::StatusOr<KernelLog> KernelLog::Open(Kernel& kernel) {
  KernelFd fd = kernel.Open("/dev/kmsg", O_RDONLY | O_NONBLOCK);
  errno = fd.error();
  if (!fd) return ErrnoError("cannot open /dev/kmsg");
  KernelLog log(kernel, std::move(fd));
  log.Skip();
  log.Rearm();
  return log;
}

void KernelLog::Skip() { kernel_->Call(SystemCall::kSeekToEnd, fd_.get()); }

std::string KernelLog::Read() {
  constexpr size_t kMostText = 1 << 20;
  std::string text;
  for (const std::string& record : kernel_->ReadPieces(fd_.get(), kMostText)) {
    const std::string line = record.substr(record.find(';') + 1);
    absl::StrAppend(&text, line.substr(0, line.find('\n')), "\n");
  }
  return text;
}

void KernelLog::Rearm() {
  const KernelFd file = kernel_->Open("/sys/kernel/debug/clear_warn_once", O_WRONLY);
  const Kernel::Block anything = kernel_->Allocate(1);
  kernel_->Call(SystemCall::kWrite, file.get(), AddressOf(anything), 1);
}

}  // namespace v4l2tape::fuzz
