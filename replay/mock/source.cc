#include "replay/mock/source.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>

#include "absl/strings/ascii.h"
#include "pixels/picture_file.h"
#include "replay/mock/video_file.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

namespace fs = std::filesystem;

std::string ExtensionOf(const std::string& path) {
  return absl::AsciiStrToLower(fs::path(path).extension().string());
}

bool HasPictureName(const std::string& path) {
  const std::string extension = ExtensionOf(path);
  return extension == ".png" || extension == ".jpg" || extension == ".jpeg";
}

// Sorts "a2" before "A10": case is ignored, and each number is padded to one length.
std::string NaturalKey(const std::string& name) {
  constexpr size_t kLongestName = 255;
  std::string key;
  for (size_t at = 0; at < name.size();) {
    const size_t digits = std::min(name.find_first_not_of("0123456789", at), name.size()) - at;
    if (digits == 0) {
      key += absl::ascii_tolower(name[at++]);
      continue;
    }
    key.append(kLongestName - std::min(digits, kLongestName), '0').append(name, at, digits);
    at += digits;
  }
  return key;
}

absl::Status Prefixed(const std::string& prefix, const absl::Status& status) {
  return {status.code(), absl::StrCat(prefix, ": ", status.message())};
}

struct RegularFile {
  UniqueFd fd;
  uint64_t size = 0;
};

absl::StatusOr<RegularFile> OpenRegularFile(const std::string& path) {
  struct stat status {};
  // Opening a pipe would block, and opening a device may have an effect.
  if (stat(path.c_str(), &status) != 0) return ErrnoError("cannot read it");
  if (!S_ISREG(status.st_mode)) return absl::InvalidArgumentError("it is not a regular file");
  if (status.st_size == 0) return absl::InvalidArgumentError("it is empty");
  UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd) return ErrnoError("cannot read it");
  return RegularFile{std::move(fd), static_cast<uint64_t>(status.st_size)};
}

absl::StatusOr<std::shared_ptr<const Raster>> ReadPicture(const RegularFile& file) {
  constexpr uint64_t kMostMegabytes = 256;
  if (file.size > kMostMegabytes << 20) {
    return absl::InvalidArgumentError(
        absl::StrCat("it is too large: a picture file may have ", kMostMegabytes, " MB"));
  }
  ASSIGN_OR_RETURN(const std::string bytes, ReadAt(file.fd.get(), 0, file.size));
  ASSIGN_OR_RETURN(Raster picture, DecodePictureFile(bytes));
  return std::make_shared<const Raster>(std::move(picture));
}

}  // namespace

absl::StatusOr<std::shared_ptr<const Raster>> Source::PictureAt(size_t index) const {
  if (still_ != nullptr) return still_;
  const absl::StatusOr<RegularFile> file = OpenRegularFile(files_[index]);
  auto picture = file.ok() ? ReadPicture(*file) : file.status();
  if (!picture.ok()) return Prefixed(Printable(BaseName(files_[index])), picture.status());
  return picture;
}

absl::Status Source::LoadFolder() {
  std::error_code error;
  std::vector<std::pair<std::string, std::string>> sorted;
  for (fs::directory_iterator entry(fs::absolute(path_, error), error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    const std::string name = entry->path().filename();
    // macOS leaves hidden files such as ._1.png, which are not pictures.
    if (std::error_code unused;
        HasPictureName(name) && !name.starts_with('.') && !entry->is_directory(unused))
      sorted.emplace_back(NaturalKey(name), entry->path());
  }
  if (error) return absl::ErrnoToStatus(error.value(), "cannot read it");
  if (sorted.empty()) return absl::NotFoundError("the folder has no .png, .jpg or .jpeg file");
  std::sort(sorted.begin(), sorted.end());
  for (auto& [key, file] : sorted) {
    files_.push_back(std::move(file));
    RETURN_IF_ERROR(PictureAt(files_.size() - 1).status());
  }
  return absl::OkStatus();
}

absl::Status Source::Load() {
  constexpr size_t kStartSize = 64 << 10;
  if (std::error_code unused; fs::is_directory(path_, unused)) return LoadFolder();
  ASSIGN_OR_RETURN(RegularFile file, OpenRegularFile(path_));
  ASSIGN_OR_RETURN(const std::string start, ReadAt(file.fd.get(), 0, kStartSize));
  // Only its name tells Motion JPEG from a photograph that has further pictures after the first.
  const bool moves = IsAnimatedPng(start) || ExtensionOf(path_).starts_with(".mjp");
  if (IsPictureFile(start) && !moves) {
    ASSIGN_OR_RETURN(still_, ReadPicture(file));
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(VideoFile video, VideoFile::Open(std::move(file.fd)));
  video_ = std::make_shared<const VideoFile>(std::move(video));
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<const Source>> OpenSource(const std::string& path) {
  auto source = std::make_shared<Source>();
  source->path_ = path;
  if (const absl::Status status = source->Load(); !status.ok())
    return Prefixed("cannot show " + Printable(path), status);
  return source;
}

}  // namespace v4l2tape::mock
