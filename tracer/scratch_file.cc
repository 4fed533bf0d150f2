#include "tracer/scratch_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

namespace v4l2tape {

absl::StatusOr<std::unique_ptr<ScratchFile>> ScratchFile::Beside(const std::string& target) {
  namespace fs = std::filesystem;
  std::error_code error;
  const bool elsewhere = fs::is_other(target, error) || fs::is_symlink(target, error);
  const fs::path stem = elsewhere ? fs::temp_directory_path(error) / "v4l2-tape" : fs::path(target);
  const fs::path folder = stem.has_parent_path() ? stem.parent_path() : ".";
  // Network file systems lack O_TMPFILE. The fallback keeps its name, because some of them cannot
  // reopen an unlinked file.
  UniqueFd nameless(open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  std::string path = nameless ? absl::StrCat("/proc/self/fd/", nameless.get())
                              : absl::StrCat(stem.string(), ".XXXXXX");
  if (!nameless && !UniqueFd(mkostemp(path.data(), O_CLOEXEC)))
    return ErrnoError("cannot make a file beside ", target);
  return std::unique_ptr<ScratchFile>(new ScratchFile(std::move(nameless), std::move(path)));
}

ScratchFile::~ScratchFile() {
  if (!nameless_) unlink(path_.c_str());
}

}  // namespace v4l2tape
