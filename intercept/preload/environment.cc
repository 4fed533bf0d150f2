#include "intercept/preload/environment.h"

#include <alloca.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <cstring>

#include "intercept/preload/hooks.h"
#include "intercept/preload/kept_files.h"
#include "intercept/preload/process.h"

namespace v4l2tape::preload {
namespace {

// Returns the value if `entry` has the form "name=value", or else null.
const char* ValueOf(const char* entry, const char* name) {
  const size_t length = strlen(name);
  return strncmp(entry, name, length) == 0 && entry[length] == '=' ? entry + length + 1 : nullptr;
}

[[gnu::noinline]] bool HasVirtualClock() {
  const KeepErrno keep;
  struct stat64 status;
  return LIBC(fstatat64)(AT_FDCWD, InSession(wire::kClockInSession).c_str(), &status,
                         AT_SYMLINK_NOFOLLOW) == 0;
}

[[gnu::noinline]] bool SeesSessionsPreload() {
  const KeepErrno keep;
  return Syscall(SYS_faccessat, AT_FDCWD, InSession(wire::kOwnPreloadInSession).c_str(), R_OK) == 0;
}

bool NameKeptPreload(ProgramKind kind, Text& path) {
  return kind != ProgramKind::kForeignDynamic &&
         NameKeptFile(
             kind == ProgramKind::kDynamicMusl ? KeptFile::kMuslPreload : KeptFile::kPreload, path);
}

// Copies the entries of LD_PRELOAD, except the names of a kept preload and, with `all_ours`, the
// libraries in the session folder.
void CopyOthers(const char* preloads, bool all_ours, Text& others) {
  while (*preloads != '\0') {
    const std::string_view entry(preloads, strcspn(preloads, ": "));
    preloads += entry.size() + (preloads[entry.size()] != '\0' ? 1 : 0);
    if (!entry.empty() && !IsNameOfKeptPreload(entry) &&
        !(all_ours && entry.starts_with(SessionFolder())))
      others << (others.size() == 0 ? "" : ":") << entry;
  }
}

// Writes the value of LD_PRELOAD, for a program that sees the session folder.
[[gnu::noinline]] void PutOursFirst(const char* preloads, Text& value) {
  const auto ours = InSession(wire::kPreloadInSession);
  const char* found = strstr(preloads, ours.c_str());
  // This preload must be first in LD_PRELOAD, unless a nested v4l2-tape has put its own first.
  const char* first_of_any = strstr(preloads, wire::kPreloadInSession);
  const bool nested = first_of_any != nullptr && first_of_any < preloads + strcspn(preloads, ": ");
  const bool in_place = found == preloads || (found != nullptr && nested);
  if (!in_place && !nested) value << ours.c_str() << (*preloads == '\0' ? "" : ":");
  value << preloads;
  if (!in_place && nested) value << ":" << ours.c_str();
  if (strstr(preloads, wire::kClockPreloadInSession) == nullptr && HasVirtualClock())
    value << ":" << SessionFolder() << "/" << wire::kClockPreloadInSession;
}

}  // namespace

bool CanPassOnPreload(ProgramKind kind) {
  Joined<kLongestKeptName + 1> path("");
  return TakesPreload(kind) && (SeesSessionsPreload() || NameKeptPreload(kind, path));
}

void WithEnvironment(ProgramKind kind, Words environment, char* extra, Callback<void(Words)> real) {
  size_t count = 0;
  while (environment != nullptr && environment[count] != nullptr) ++count;
  auto** entries = static_cast<char**>(alloca((count + 5) * sizeof(char*)));
  size_t size = 0;
  const char* given = "";
  bool has_session = false;
  Joined<64> kept_name("");
  WriteKeptFilesName(kept_name);
  for (size_t i = 0; i < count; ++i) {
    has_session |= ValueOf(environment[i], hooks::kSessionVariable) != nullptr;
    if (const char* value = ValueOf(environment[i], "LD_PRELOAD")) {
      given = value;
    } else if (!std::string_view(environment[i]).starts_with(kept_name.c_str())) {
      entries[size++] = environment[i];
    }
  }
  const bool in_sight = kind != ProgramKind::kForeignDynamic && SeesSessionsPreload();
  const char* preloads = given;
  if (!in_sight || HasKeptFiles()) {
    Text others(static_cast<char*>(alloca(strlen(given) + 1)), strlen(given) + 1);
    CopyOthers(given, /*all_ours=*/!in_sight, others);
    preloads = others.c_str();
  }
  const size_t room = 2 * strlen(SessionFolder()) + strlen(given) + kLongestKeptName + 128;
  Text preload(static_cast<char*>(alloca(room)), room);
  const size_t start = (preload << "LD_PRELOAD=").size();
  if (in_sight) {
    PutOursFirst(preloads, preload);
  } else {
    if (NameKeptPreload(kind, preload) && *preloads != '\0') preload << ":";
    preload << preloads;
  }
  if (has_session && extra == nullptr && !HasKeptFiles() &&
      strcmp(preload.c_str() + start, given) == 0)
    return real(environment);

  if (preload.size() > start) entries[size++] = preload.c_str();
  if (!has_session) {
    const size_t length = strlen(SessionFolder()) + 64;
    Text(entries[size++] = static_cast<char*>(alloca(length)), length)
        << hooks::kSessionVariable << "=" << SessionFolder();
  }
  if (HasKeptFiles()) {
    Text entry(static_cast<char*>(alloca(kLongestKeptFilesEntry)), kLongestKeptFilesEntry);
    WriteKeptFilesEntry(entry);
    entries[size++] = entry.c_str();
  }
  entries[size++] = extra;
  entries[size] = nullptr;
  real(entries);
}

}  // namespace v4l2tape::preload
