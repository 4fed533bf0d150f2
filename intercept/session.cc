#include "intercept/session.h"

#include <sys/statvfs.h>
#include <unistd.h>

#include <filesystem>
#include <map>

#include "absl/strings/escaping.h"
#include "absl/strings/strip.h"
#include "base/status.h"
#include "intercept/installation.h"
#include "intercept/program_file.h"
#include "intercept/shared_channel.h"
#include "intercept/wire.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

namespace fs = std::filesystem;

// Prefers /dev/shm to /tmp. The session folder holds hundreds of tiny files, and creating them on a
// disk would take a third of a replay's start-up time.
const char* PlaceForSmallFiles() {
  constexpr const char* kInMemory = "/dev/shm";
  constexpr uint64_t kRoom = 32 << 20;
  struct statvfs space {};
  const bool usable = access(kInMemory, W_OK | X_OK) == 0 && statvfs(kInMemory, &space) == 0 &&
                      uint64_t{space.f_bavail} * space.f_frsize >= kRoom;
  return usable ? kInMemory : "/tmp";
}

// A command that root starts may change to any user, and must still reach the session. So root's
// session is in a subfolder that anyone may enter who knows its random name. Only the command's own
// processes are told that.
absl::StatusOr<std::string> FolderIn(const TempDir& temporary) {
  if (geteuid() != 0) return temporary.path();
  // /dev/urandom, unlike getrandom, does not hold up a service that starts early in the boot.
  ASSIGN_OR_RETURN(const std::string random, ReadFile("/dev/urandom", 12));
  std::string folder = absl::StrCat(temporary.path(), "/", absl::BytesToHexString(random));
  if (mkdir(folder.c_str(), 0755) != 0 || chmod(temporary.path().c_str(), 0711) != 0)
    return ErrnoError("cannot make a folder in ", temporary.path());
  return folder;
}

// The path of an installed preload, without its suffix.
absl::StatusOr<std::string> InstalledStem(const std::string& role) {
  std::string stem = absl::StrCat(InstalledLibraryFolder(), "/libv4l2-tape-", role);
  if (access((stem + ".so").c_str(), R_OK) != 0) {
    return ErrnoError("the installation is incomplete: cannot read ", stem, ".so");
  }
  return stem;
}

absl::Status LinkPreload(const std::string& stem, const std::string& folder,
                         const char* in_session) {
  // Each likely expansion of $LIB, and the library to link there. If a name appears twice, the
  // first entry wins. The literal "$LIB" is for musl's loader, which does not expand it.
  const std::string narrow = sizeof(void*) == 4 ? ".so" : "32.so";
  const std::map<std::string, std::string> libraries = {{SystemLibraryFolder(), ".so"},
                                                        {"lib64", ".so"},
                                                        {"$LIB", wire::kMuslSuffix},
                                                        {"lib/x86_64-linux-gnu", ".so"},
                                                        {"lib/aarch64-linux-gnu", ".so"},
                                                        {"lib32", narrow},
                                                        {"lib", narrow},
                                                        {"lib/i386-linux-gnu", narrow},
                                                        {"lib/arm-linux-gnueabihf", narrow}};
  for (const auto& [name, suffix] : libraries) {
    const fs::path link = fs::path(folder) / name / BaseName(in_session);
    std::error_code error;
    fs::create_directories(link.parent_path(), error);
    if (symlink((stem + suffix).c_str(), link.c_str()) != 0) {
      return ErrnoError("cannot make ", link.string());
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Session> Session::Create(const std::string& role, const std::string& variable) {
  ASSIGN_OR_RETURN(const std::string stem, InstalledStem(role));
  const char* const trap = getenv(wire::kTrapVariable);
  if (const std::string_view choice = trap != nullptr ? trap : "";
      !choice.empty() && choice != "always" && choice != "never") {
    return absl::FailedPreconditionError(absl::StrCat(wire::kTrapVariable, " is '", Printable(trap),
                                                      "': choose always or never, or unset it"));
  }
  const ScopedUmask readable_by_all;
  ASSIGN_OR_RETURN(TempDir temporary, TempDir::Create(PlaceForSmallFiles()));
  ASSIGN_OR_RETURN(std::string folder, FolderIn(temporary));
  if (folder.find_first_of(" :$") != std::string::npos) {
    return absl::FailedPreconditionError(
        absl::StrCat("LD_PRELOAD cannot name a path with a space, colon or dollar sign, as ",
                     folder, " has; set TMPDIR to another folder"));
  }
  RETURN_IF_ERROR(LinkPreload(stem, folder, wire::kPreloadInSession));
  // Only 64-bit processors have a loader. Elsewhere the link leads nowhere.
  const std::string loader = absl::StrCat(folder, "/", wire::kLoaderInSession);
  if (symlink((stem + wire::kLoaderSuffix).c_str(), loader.c_str()) != 0)
    return ErrnoError("cannot make ", loader);
  return Session(std::move(temporary), std::move(folder), variable);
}

absl::Status Session::AddClockPreload() {
  has_clock_ = true;
  ASSIGN_OR_RETURN(const std::string stem, InstalledStem("clock"));
  return LinkPreload(stem, folder_, wire::kClockPreloadInSession);
}

void Session::LeavePreloadLinks() {
  SharedChannel::Remove(absl::StrCat(folder_, "/", wire::kChannelInSession));
  temporary_.Keep();
}

Launch Session::LaunchOf(const std::vector<std::string>& words) const {
  const std::string program = FindProgram(words.front()).value_or("");
  const ProgramKind kind = KindOf(program);
  Launch launch{words.front(), words, Environment()};
  // Its dynamic loader might refuse to run it with a preload that is not for it.
  if (kind == ProgramKind::kForeignDynamic) {
    std::erase_if(launch.environment,
                  [](const std::string& entry) { return entry.starts_with("LD_PRELOAD="); });
    if (const char* theirs = getenv("LD_PRELOAD"))
      launch.environment.push_back(absl::StrCat("LD_PRELOAD=", theirs));
  }
  const std::string loader = absl::StrCat(folder_, "/", wire::kLoaderInSession);
  if (kind == ProgramKind::kStatic && access(loader.c_str(), X_OK) == 0) {
    launch.program = loader;
    launch.environment.push_back(absl::StrCat(variable_, wire::kProgramSuffix, "=", program));
  }
  return launch;
}

std::vector<std::string> Session::Environment() const {
  const auto before = [](const char* name, const std::string& ours) {
    const char* theirs = getenv(name);
    return theirs == nullptr || *theirs == '\0' ? ours : absl::StrCat(ours, ":", theirs);
  };
  std::string preloads = absl::StrCat(folder_, "/", wire::kPreloadInSession);
  if (has_clock_) absl::StrAppend(&preloads, ":", folder_, "/", wire::kClockPreloadInSession);
  const std::map<std::string, std::string> changed = {
      {"LD_PRELOAD", before("LD_PRELOAD", preloads)},
      // AddressSanitizer otherwise aborts if another library is loaded before its runtime.
      {"ASAN_OPTIONS", before("ASAN_OPTIONS", "verify_asan_link_order=0")},
      {variable_, folder()}};
  std::vector<std::string> entries;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string text = *entry;
    if (!changed.contains(text.substr(0, text.find('=')))) entries.push_back(text);
  }
  for (const auto& [name, value] : changed) entries.push_back(absl::StrCat(name, "=", value));
  return entries;
}

}  // namespace v4l2tape
