#include "replay/server/file_tree.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "absl/strings/str_split.h"
#include "base/status.h"
#include "intercept/session.h"
#include "replay/server/protocol.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

bool Exists(int parent, const std::string& name) {
  struct stat status;
  return fstatat(parent, name.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0;
}

absl::StatusOr<UniqueFd> MakeFolder(int parent, const std::string& name) {
  mkdirat(parent, name.c_str(), 0755);
  UniqueFd folder(openat(parent, name.c_str(), O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!folder) return ErrnoError("the folder ", Printable(name));
  return folder;
}

absl::Status MakeFile(int parent, const std::string& name, const pb::File& file) {
  const UniqueFd made(openat(parent, name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0444));
  if (!made) return ErrnoError("the file");
  if (file.kind() == pb::File::REGULAR) return WriteAll(made.get(), file.content());
  constexpr uint32_t kMajors = 1 << 12;
  constexpr uint32_t kMinors = 1 << wire::kMinorBits;
  if (file.device_major() >= kMajors || file.device_minor() >= kMinors) {
    return absl::InvalidArgumentError("its device number is out of range");
  }
  const timespec times[] = {{0, UTIME_OMIT},
                            {time_t{file.device_major()} * kMinors + file.device_minor(), 0}};
  if (futimens(made.get(), times) != 0 || fchmod(made.get(), S_ISVTX | 0666) != 0) {
    return ErrnoError("the node");
  }
  return absl::OkStatus();
}

}  // namespace

// Creates folders, and records the order of the entries in each. It keeps the current folder and
// its ancestors open, because most files are close to the previous one in the tree.
class FileTree::Layout {
 public:
  explicit Layout(UniqueFd root) { open_.push_back({"", std::move(root)}); }

  const UniqueFd& folder() const { return open_.back().fd; }

  absl::Status Enter(const std::string& path) {
    size_t depth = 1;
    for (const absl::string_view text : absl::StrSplit(path, '/', absl::SkipEmpty())) {
      const std::string part(text);
      if (depth == open_.size() || open_[depth].name != part) {
        open_.resize(depth);
        if (!Exists(folder().get(), part)) RETURN_IF_ERROR(List(part));
        ASSIGN_OR_RETURN(UniqueFd next, MakeFolder(folder().get(), part));
        open_.push_back({part, std::move(next)});
      }
      ++depth;
    }
    open_.resize(depth);
    return absl::OkStatus();
  }

  absl::Status List(const std::string& name) {
    struct stat status;
    if (fstat(folder().get(), &status) != 0) return ErrnoError("its folder");
    listings_[status.st_ino] += name + '\0';
    return absl::OkStatus();
  }

  absl::Status SaveListings(const std::string& place) const {
    for (const auto& [inode, names] : listings_) {
      ASSIGN_OR_RETURN(const UniqueFd file,
                       OpenFile(absl::StrCat(place, "/", inode), O_WRONLY | O_CREAT, 0444));
      RETURN_IF_ERROR(WriteAll(file.get(), names));
    }
    return absl::OkStatus();
  }

 private:
  struct Open {
    std::string name;
    UniqueFd fd;
  };
  std::vector<Open> open_;
  std::map<ino_t, std::string> listings_;
};

absl::StatusOr<FileTree> FileTree::Create(const std::string& folder,
                                          const std::vector<pb::File>& files) {
  const ScopedUmask readable_by_all;
  FileTree tree(folder);
  for (const char* name : {"/handles", "/listings", "/names", "/unreached"}) {
    RETURN_IF_ERROR(MakeFolder(AT_FDCWD, folder + name).status());
  }
  // Create these even if the trace lacks them, so that the preload filters their listings and hides
  // the host's own nodes.
  std::vector<pb::File> all;
  for (const char* path : {"/dev", "/sys/class", "/sys/bus", "/sys/dev/char", "/sys/devices"}) {
    all.emplace_back().set_path(path);
  }
  if (access("/dev/shm", F_OK) == 0) all.emplace_back().set_path("/dev/shm");
  all.insert(all.end(), files.begin(), files.end());
  std::set<std::string> paths;
  std::erase_if(all, [&](const pb::File& file) { return !paths.insert(file.path()).second; });
  // Sort by depth, folder and recorded position. A folder is then created before its contents, and
  // the entries of each folder are listed in the recorded order.
  const auto turn = [](const pb::File& file) {
    const std::string_view path = file.path();
    return std::tuple(std::count(path.begin(), path.end(), '/'), path.substr(0, path.rfind('/')),
                      file.position());
  };
  std::stable_sort(all.begin(), all.end(),
                   [&](const pb::File& a, const pb::File& b) { return turn(a) < turn(b); });
  ASSIGN_OR_RETURN(UniqueFd root, MakeFolder(AT_FDCWD, folder + "/root"));
  Layout layout(std::move(root));
  for (const pb::File& file : all) {
    if (const absl::Status status = tree.Add(file, &layout); !status.ok()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "cannot lay out the trace's ", Printable(file.path()), ": ", status.message()));
    }
  }
  RETURN_IF_ERROR(layout.SaveListings(folder + "/listings"));
  return tree;
}

absl::Status FileTree::Add(const pb::File& file, Layout* layout) {
  const size_t slash = file.path().rfind('/');
  const std::string name = file.path().substr(slash + 1);
  RETURN_IF_ERROR(layout->Enter(file.path().substr(0, slash)));
  const UniqueFd& parent = layout->folder();
  if (Exists(parent.get(), name)) return absl::OkStatus();
  RETURN_IF_ERROR(layout->List(name));
  if (file.kind() == pb::File::DIRECTORY) return MakeFolder(parent.get(), name).status();
  if (file.kind() == pb::File::LINK) {
    const bool made = symlinkat(file.target().c_str(), parent.get(), name.c_str()) == 0;
    return made ? absl::OkStatus() : ErrnoError("the link");
  }
  if (file.kind() == pb::File::NODE) {
    nodes_[file.path()] = file.target().empty() ? file.path() : file.target();
  }
  return MakeFile(parent.get(), name, file);
}

std::string FileTree::DeviceAt(const std::string& path) const {
  const auto found = nodes_.find(path);
  return found == nodes_.end() ? path : found->second;
}

absl::Status FileTree::AddHandle(uint32_t handle, const std::string& device) const {
  const std::string path = absl::StrCat(folder_, "/handles/", handle);
  if (!nodes_.contains(device)) return OpenFile(path, O_WRONLY | O_CREAT).status();
  const std::string node = absl::StrCat(folder_, "/root", device);
  const bool made = link(node.c_str(), path.c_str()) == 0 &&
                    symlink(device.c_str(), absl::StrCat(folder_, "/names/", handle).c_str()) == 0;
  return made ? absl::OkStatus() : ErrnoError("cannot make ", path);
}

UniqueFd FileTree::OpenNodeOf(uint32_t handle) const {
  return OpenFile(absl::StrCat(folder_, "/handles/", handle), O_RDWR).value_or(UniqueFd());
}

std::vector<std::string> FileTree::UnreachedPrograms() const {
  std::vector<std::string> programs;
  for (const std::string& name : ListFolder(folder_ + "/unreached"))
    programs.push_back(ReadLink(absl::StrCat(folder_, "/unreached/", name)));
  return programs;
}

void FileTree::RemoveHandle(uint32_t handle) const {
  for (const char* kind : {"/handles/", "/names/"})
    unlink(absl::StrCat(folder_, kind, handle).c_str());
}

}  // namespace v4l2tape
