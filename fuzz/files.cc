#include "fuzz/files.h"

#include <fcntl.h>
#include <unistd.h>

#include "absl/strings/ascii.h"
#include "base/atomic_file.h"

namespace v4l2tape::fuzz {

absl::Status SaveFile(const std::string& path, std::string_view bytes) {
  return ReplaceFile(path, [&](const std::string& new_file) -> absl::Status {
    ASSIGN_OR_RETURN(const UniqueFd file, OpenFile(new_file, O_WRONLY | O_CREAT | O_TRUNC, 0644));
    if (WriteAll(file.get(), bytes).ok() && fsync(file.get()) == 0) return absl::OkStatus();
    return ErrnoError("cannot write ", path);
  });
}

absl::Status AppendToFile(const std::string& path, std::string_view bytes) {
  ASSIGN_OR_RETURN(const UniqueFd file, OpenFile(path, O_WRONLY | O_CREAT | O_APPEND, 0644));
  return WriteAll(file.get(), bytes);
}

std::string Slug(const std::string& title) {
  std::string name;
  for (const char c : title.substr(0, 120)) {
    if (absl::ascii_isalnum(c) || c == '_' || (c == '.' && !name.empty())) {
      name += c;
    } else if (!name.empty() && name.back() != '-') {
      name += '-';
    }
  }
  return name.empty() ? "finding" : name;
}

}  // namespace v4l2tape::fuzz
