#include "replay/server/file_tree.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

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
  return made ? WriteAll(made.get(), file.content()) : ErrnoError("the file");
}

// The node is made at `spare` first, so that no program sees it before it is complete.
absl::Status MakeNode(int parent, const std::string& name, const pb::File& file,
                      const std::string& spare) {
  constexpr uint32_t kMajors = 1 << 12;
  constexpr uint32_t kMinors = 1 << wire::kMinorBits;
  constexpr mode_t kMode = S_ISVTX | 0666;
  if (file.device_major() >= kMajors || file.device_minor() >= kMinors) {
    return absl::InvalidArgumentError("its device number is out of range");
  }
  ASSIGN_OR_RETURN(const UniqueFd made, OpenFile(spare, O_WRONLY | O_CREAT | O_EXCL));
  const timespec times[] = {{0, UTIME_OMIT},
                            {time_t{file.device_major()} * kMinors + file.device_minor(), 0}};
  // The second chmod gives the IN_ATTRIB that programs wait for, as udev sets a node's mode.
  const bool placed = futimens(made.get(), times) == 0 && fchmod(made.get(), kMode) == 0 &&
                      linkat(AT_FDCWD, spare.c_str(), parent, name.c_str(), 0) == 0 &&
                      unlink(spare.c_str()) == 0 && fchmodat(parent, name.c_str(), kMode, 0) == 0;
  return placed ? absl::OkStatus() : ErrnoError("the node");
}

std::string FolderOf(const std::string& path) { return path.substr(0, path.rfind('/')); }

pb::File FileOfKind(const char* path, pb::File::Kind kind) {
  pb::File file;
  file.set_path(path);
  file.set_kind(kind);
  return file;
}

}  // namespace

// Opens folders of the tree without following links. It keeps the current folder and its ancestors
// open, because most files are close to the previous one.
class FileTree::Walker {
 public:
  explicit Walker(FileTree& tree) : tree_(tree) {
    open_.push_back({"", MakeFolder(AT_FDCWD, tree.folder_ + "/root").value_or(UniqueFd())});
  }

  int folder() const { return open_.back().fd.get(); }

  absl::Status Enter(const std::string& path, bool create) {
    size_t depth = 1;
    for (const absl::string_view text : absl::StrSplit(path, '/', absl::SkipEmpty())) {
      const std::string part(text);
      if (depth == open_.size() || open_[depth].name != part) {
        open_.resize(depth);
        if (!Exists(folder(), part))
          RETURN_IF_ERROR(create ? tree_.List(folder(), part) : absl::NotFoundError(part));
        ASSIGN_OR_RETURN(UniqueFd next, MakeFolder(folder(), part));
        open_.push_back({part, std::move(next)});
      }
      ++depth;
    }
    open_.resize(depth);
    return absl::OkStatus();
  }

 private:
  struct Open {
    std::string name;
    UniqueFd fd;
  };
  FileTree& tree_;
  std::vector<Open> open_;
};

absl::StatusOr<FileTree> FileTree::Create(const std::string& folder,
                                          const std::vector<pb::File>& files) {
  const ScopedUmask readable_by_all;
  FileTree tree(folder);
  for (const char* name : {"/handles", "/listings", "/names", "/root", "/unreached"}) {
    RETURN_IF_ERROR(MakeFolder(AT_FDCWD, folder + name).status());
  }
  // Create these even if the trace lacks them, so that the preload filters their listings and hides
  // the host's own nodes.
  std::vector<pb::File> all;
  for (const char* path : {"/dev", "/sys/class", "/sys/bus", "/sys/dev/char", "/sys/devices"})
    all.push_back(FileOfKind(path, pb::File::DIRECTORY));
  if (access("/dev/shm", F_OK) == 0) all.push_back(FileOfKind("/dev/shm", pb::File::DIRECTORY));
  // libudev's monitors listen to nothing unless udev seems to run.
  if (access("/run/udev/control", F_OK) != 0)
    all.push_back(FileOfKind("/run/udev/control", pb::File::REGULAR));
  all.insert(all.end(), files.begin(), files.end());
  RETURN_IF_ERROR(tree.Add(all).status());
  for (const auto& [inode, listing] : tree.listings_) RETURN_IF_ERROR(tree.SaveListing(inode));
  tree.is_in_use_ = true;
  return tree;
}

absl::StatusOr<std::vector<std::string>> FileTree::Add(const std::vector<pb::File>& files) {
  const ScopedUmask readable_by_all;
  std::vector<const pb::File*> fresh;
  for (const pb::File& file : files) {
    if (const auto [kept, is_new] = files_.try_emplace(file.path(), file); is_new)
      fresh.push_back(&kept->second);
  }
  // Sort by depth, folder and recorded position. A folder is then created before its contents, and
  // the entries of each folder are listed in the recorded order.
  const auto turn = [&](const pb::File* file) {
    const std::string_view path = file->path();
    return std::tuple(is_in_use_ && path.starts_with("/dev/"),
                      std::count(path.begin(), path.end(), '/'), path.substr(0, path.rfind('/')),
                      file->position());
  };
  std::stable_sort(fresh.begin(), fresh.end(),
                   [&](const pb::File* a, const pb::File* b) { return turn(a) < turn(b); });
  Walker walker(*this);
  std::vector<std::string> paths;
  for (const pb::File* file : fresh) {
    if (const absl::Status status = AddOne(*file, walker); !status.ok()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "cannot lay out the trace's ", Printable(file->path()), ": ", status.message()));
    }
    paths.push_back(file->path());
  }
  return paths;
}

absl::Status FileTree::AddOne(const pb::File& file, Walker& walker) {
  const std::string name = BaseName(file.path());
  RETURN_IF_ERROR(walker.Enter(FolderOf(file.path()), /*create=*/true));
  const int parent = walker.folder();
  if (Exists(parent, name)) return absl::OkStatus();
  RETURN_IF_ERROR(List(parent, name));
  if (file.kind() == pb::File::DIRECTORY) return MakeFolder(parent, name).status();
  if (file.kind() == pb::File::NODE) return MakeNode(parent, name, file, folder_ + "/new-node");
  if (file.kind() == pb::File::REGULAR) return MakeFile(parent, name, file);
  const bool made = symlinkat(file.target().c_str(), parent, name.c_str()) == 0;
  return made ? absl::OkStatus() : ErrnoError("the link");
}

absl::Status FileTree::List(int parent, const std::string& name) {
  struct stat status;
  if (fstat(parent, &status) != 0) return ErrnoError("its folder");
  Listing& listing = listings_[status.st_ino];
  if (!listing.names.insert(name).second) return absl::OkStatus();
  listing.unsaved += name + '\0';
  return is_in_use_ ? SaveListing(status.st_ino) : absl::OkStatus();
}

absl::Status FileTree::SaveListing(ino_t inode) {
  ASSIGN_OR_RETURN(const UniqueFd file, OpenFile(absl::StrCat(folder_, "/listings/", inode),
                                                 O_WRONLY | O_CREAT | O_APPEND, 0644));
  return WriteAll(file.get(), std::exchange(listings_[inode].unsaved, ""));
}

void FileTree::Remove(std::vector<std::string> paths) {
  // The order of /sys, /run and /dev, and in each the contents before their folder.
  std::sort(paths.rbegin(), paths.rend());
  for (const std::string& path : paths) {
    for (const std::string& within : PathsWithin(files_, path)) files_.erase(within);
    Walker walker(*this);
    if (!walker.Enter(FolderOf(path), /*create=*/false).ok()) continue;
    RemoveWithContents(walker.folder(), BaseName(path));
    // udev removes a folder of links with its last link.
    for (std::string folder = FolderOf(path);
         folder.starts_with("/dev/") && PathsWithin(files_, folder).empty() &&
         walker.Enter(FolderOf(folder), /*create=*/false).ok();
         folder = FolderOf(folder))
      RemoveWithContents(walker.folder(), BaseName(folder));
  }
}

void FileTree::RemoveWithContents(int parent, const std::string& name) {
  const UniqueFd folder(openat(parent, name.c_str(), O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  struct stat status;
  if (folder && fstat(folder.get(), &status) == 0) {
    if (const auto listing = listings_.extract(status.st_ino)) {
      for (const std::string& entry : listing.mapped().names)
        RemoveWithContents(folder.get(), entry);
      unlink(absl::StrCat(folder_, "/listings/", status.st_ino).c_str());
    }
  }
  unlinkat(parent, name.c_str(), folder ? AT_REMOVEDIR : 0);
}

std::string FileTree::DeviceAt(const std::string& path) const {
  const auto found = files_.find(path);
  return found == files_.end() || found->second.target().empty() ? path : found->second.target();
}

absl::Status FileTree::AddHandle(uint32_t handle, const std::string& device) const {
  const std::string path = absl::StrCat(folder_, "/handles/", handle);
  const auto file = files_.find(device);
  if (file == files_.end() || file->second.kind() != pb::File::NODE)
    return OpenFile(path, O_WRONLY | O_CREAT).status();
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
