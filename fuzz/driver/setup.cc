#include "fuzz/driver/setup.h"

#include <cstdlib>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"

namespace v4l2tape::fuzz {

Setup Setup::FromEnvironment() {
  const auto text = [](const char* name) {
    const char* value = getenv(name);
    return std::string(value == nullptr ? "" : value);
  };
  const auto list = [&](const char* name) -> std::vector<std::string> {
    return absl::StrSplit(text(name), ',', absl::SkipEmpty());
  };
  Setup setup{list("V4L2_TAPE_DEVICES"), list("V4L2_TAPE_ALLOW"), list("V4L2_TAPE_IGNORE"),
              text("V4L2_TAPE_FINDINGS")};
  const double seconds = strtod(text("V4L2_TAPE_TIMEOUT").c_str(), nullptr);
  if (seconds > 0 && seconds < 1e6) setup.hang_seconds = seconds;
  setup.guest = text("V4L2_TAPE_GUEST");
  setup.snapshot = text("V4L2_TAPE_SNAPSHOT");
  setup.triage_only = !text("V4L2_TAPE_TRIAGE_ONLY").empty();
  return setup;
}

void Setup::Export() const {
  setenv("V4L2_TAPE_DEVICES", absl::StrJoin(devices, ",").c_str(), 1);
  setenv("V4L2_TAPE_ALLOW", absl::StrJoin(allowed, ",").c_str(), 1);
  setenv("V4L2_TAPE_IGNORE", absl::StrJoin(ignored, ",").c_str(), 1);
  setenv("V4L2_TAPE_FINDINGS", findings.c_str(), 1);
  setenv("V4L2_TAPE_TIMEOUT", std::to_string(hang_seconds).c_str(), 1);
  setenv("V4L2_TAPE_GUEST", guest.c_str(), 1);
  setenv("V4L2_TAPE_SNAPSHOT", snapshot.c_str(), 1);
  setenv("V4L2_TAPE_TRIAGE_ONLY", triage_only ? "1" : "", 1);
}

}  // namespace v4l2tape::fuzz
