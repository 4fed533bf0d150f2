// Files that must survive a crash of the machine.

#ifndef V4L2_TAPE_FUZZ_FILES_H_
#define V4L2_TAPE_FUZZ_FILES_H_

#include <string>
#include <string_view>

#include "base/file.h"

namespace v4l2tape::fuzz {

// Writes a file whole, and waits until it is on the disk.
absl::Status SaveFile(const std::string& path, std::string_view bytes);
absl::Status AppendToFile(const std::string& path, std::string_view bytes);

// A title as the name of a folder.
std::string Slug(const std::string& title);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_FILES_H_
