#include "replay/server/process_modules.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <zlib.h>

#include <cstring>
#include <filesystem>
#include <string>

#include "absl/strings/str_cat.h"
#include "base/file.h"

namespace v4l2tape {
namespace {

bool HasChecksum(int fd, uint32_t checksum) {
  struct stat status {};
  if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const absl::StatusOr<Mapping> bytes = MapFile(fd, status.st_size, PROT_READ);
  return bytes.ok() &&
         crc32_z(0, reinterpret_cast<const Bytef*>(bytes->get()), status.st_size) == checksum;
}

// Takes the place of dwfl_standard_find_debuginfo, which also asks debuginfod servers. libdw owns
// the returned descriptor and `*found`.
int FindLocalDebugFile(Dwfl_Module* module, void** user_data, const char* name, Dwarf_Addr base,
                       const char* file, const char* link, GElf_Word checksum, char** found) {
  const int by_id =
      dwfl_build_id_find_debuginfo(module, user_data, name, base, file, link, checksum, found);
  if (by_id >= 0 || file == nullptr || link == nullptr) return by_id;
  const std::string folder = std::filesystem::path(file).parent_path();
  for (const std::string& place : {folder, folder + "/.debug", "/usr/lib/debug" + folder}) {
    const std::string path = absl::StrCat(place, "/", link);
    const absl::StatusOr<UniqueFd> fd = OpenFile(path, O_RDONLY | O_NONBLOCK);
    if (!fd.ok() || !HasChecksum(fd->get(), checksum)) continue;
    *found = strdup(path.c_str());
    return fcntl(fd->get(), F_DUPFD_CLOEXEC, 0);
  }
  return -1;
}

}  // namespace

absl::StatusOr<ProcessModules> OpenModulesOf(pid_t id) {
  static constexpr Dwfl_Callbacks kCallbacks = {.find_elf = dwfl_linux_proc_find_elf,
                                                .find_debuginfo = FindLocalDebugFile};
  ProcessModules modules(dwfl_begin(&kCallbacks));
  const int error = modules ? dwfl_linux_proc_report(modules.get(), id) : -1;
  if (error == 0 && dwfl_report_end(modules.get(), nullptr, nullptr) == 0) return modules;
  return absl::UnavailableError(absl::StrCat("cannot read the program's memory map: ",
                                             error > 0 ? strerror(error) : dwfl_errmsg(-1)));
}

}  // namespace v4l2tape
