#include "replay/server/backtrace.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "base/file.h"
#include "base/status.h"
#include "replay/server/process_modules.h"
#include "replay/server/symbols.h"
#include "replay/server/unwind.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

constexpr size_t kMostFramesShown = 32;
constexpr size_t kMostFramesUnwound = 128;  // Leaves room for v4l2-tape's own.

void RemoveOwnFrames(Dwfl* modules, std::vector<uint64_t>* addresses) {
  const auto is_own = [&](uint64_t address) {
    return BaseName(ModuleAt(modules, address)).starts_with("libv4l2-tape-");
  };
  // The frames above the preload's are the parts of libc that it has called.
  const auto first = std::find_if(addresses->begin(), addresses->end(), is_own);
  if (first != addresses->end()) addresses->erase(addresses->begin(), first);
  std::erase_if(*addresses, is_own);
}

// Below these there is only start-up code.
bool IsOutermost(const std::string& function) {
  return function == "main" || function == "main.main" || function.starts_with("runtime.goexit");
}

std::string LocationText(const CodeLocation& location) {
  constexpr size_t kLongestName = 200;
  std::string name = location.function.empty() ? "??" : location.function;
  if (name.size() > kLongestName) name = name.substr(0, kLongestName) + "...";
  if (!location.file.empty() && location.line > 0)
    return absl::StrCat(name, " at ", location.file, ":", location.line);
  return absl::StrCat(name, " (", BaseName(location.module), location.module.empty() ? "" : "+",
                      "0x", absl::Hex(location.offset), ")");
}

}  // namespace

absl::StatusOr<std::vector<std::string>> BacktraceOf(LiveThread thread) {
  ASSIGN_OR_RETURN(const ProcessModules modules, OpenModulesOf(thread.tid));
  ASSIGN_OR_RETURN(std::vector<uint64_t> addresses,
                   Unwind(modules.get(), thread, kMostFramesUnwound));
  RemoveOwnFrames(modules.get(), &addresses);
  if (addresses.empty()) return absl::UnavailableError("the program's frames cannot be found");
  std::vector<std::string> lines;
  for (const uint64_t address : addresses) {
    for (const CodeLocation& location : LocationsAt(modules.get(), address)) {
      if (lines.size() == kMostFramesShown) {
        lines.emplace_back("... and more frames");
        return lines;
      }
      lines.push_back(absl::StrCat("#", lines.size(), " ", Printable(LocationText(location))));
      if (IsOutermost(location.function)) return lines;
    }
  }
  return lines;
}

}  // namespace v4l2tape
