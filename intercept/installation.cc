#include "intercept/installation.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>

#include <cstdlib>
#include <filesystem>

#include "absl/strings/strip.h"
#include "base/file.h"
#include "intercept/launcher/layout.h"

namespace v4l2tape {
namespace {

std::filesystem::path OwnFolder() {
  return std::filesystem::path(ReadLink("/proc/self/exe")).parent_path();
}

bool HasPackagedGlibc() { return OwnFolder().filename() == launcher::kGlibc; }

bool WasLaunched() { return HasPackagedGlibc() || OwnFolder().filename() == launcher::kPrograms; }

}  // namespace

std::string InstalledLibraryFolder() {
  return WasLaunched() ? OwnFolder().parent_path() : OwnFolder().parent_path() / "lib/v4l2-tape";
}

std::string OwnProgram() {
  if (!WasLaunched()) return ReadLink("/proc/self/exe");
  return (OwnFolder() / "../../../bin/v4l2-tape").lexically_normal();
}

std::string SystemLibraryFolder() {
  std::filesystem::path file;
  std::error_code error;
  if (HasPackagedGlibc()) {
    file = std::filesystem::canonical(launcher::kSystemLoader, error);
  } else if (Dl_info libc{}; dladdr(gnu_get_libc_version(), &libc) != 0) {
    file = libc.dli_fname;
  }
  const std::string folder = file.empty() ? "lib" : file.parent_path();
  return std::string(absl::StripPrefix(absl::StripPrefix(folder, "/usr"), "/"));
}

void RestoreEnvironment() {
  const char* preloads = getenv(launcher::kPreloadsVariable);
  if (preloads == nullptr) return;
  setenv("LD_PRELOAD", preloads, /*replace=*/1);
  unsetenv(launcher::kPreloadsVariable);
}

}  // namespace v4l2tape
