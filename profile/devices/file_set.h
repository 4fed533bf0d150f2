// A FileMap that is being made up or changed. It keeps the order in which files were added, since a
// folder lists them in that order. Nothing here touches a real file system.

#ifndef V4L2_TAPE_PROFILE_DEVICES_FILE_SET_H_
#define V4L2_TAPE_PROFILE_DEVICES_FILE_SET_H_

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "schema/file/file_map.h"

namespace v4l2tape {

class FileSet {
 public:
  FileSet() = default;
  explicit FileSet(const std::vector<pb::File>& files);

  // These do nothing if the path is in the set already.
  void Add(const pb::File& file);
  void AddFolder(const std::string& path);
  void AddRegular(const std::string& path, const std::string& content);
  // `destination` is absolute. The link gets a relative target, as those of sysfs and udev have.
  void AddLink(const std::string& path, const std::string& destination);

  // Changes the content of a regular file, or adds one.
  void SetContent(const std::string& path, const std::string& content);
  void Remove(const std::string& path) { files_.erase(path); }
  // Removes nodes and device folders, and the files that go with them.
  void Unplug(const std::vector<std::string>& places);

  const pb::File* Find(const std::string& path) const;
  bool Has(const std::string& path) const { return files_.contains(path); }
  // The content of a file without white space at its ends, or "".
  std::string Text(const std::string& path) const;
  // The absolute path that a link points to, or "".
  std::string Destination(const std::string& path) const;
  // Everything below a folder, at any depth, sorted by path.
  std::vector<const pb::File*> Below(const std::string& folder) const;

  // For each file that goes when one of `places` is unplugged, the nearest such place. A place is a
  // node or a folder under /sys/devices. A link inside /sys/devices belongs to its own folder.
  std::map<std::string, std::string> OwnersAmong(const std::set<std::string>& places) const;

  // In the order in which they were added.
  std::vector<pb::File> All() const;
  size_t size() const { return files_.size(); }

 private:
  FileMap files_;
  std::map<std::string, size_t> positions_;  // By path.
  size_t added_ = 0;
};

// The path without its last component. It is "" for "/dev" and for "".
std::string ParentOf(const std::string& path);

// The target for a link at `path` that is to point to the absolute path `destination`.
std::string RelativeTarget(const std::string& path, const std::string& destination);

// The absolute path that a link points to, provided that its target passes through no other link.
std::string DestinationOf(const pb::File& link);

// Gives a new name to each component of a path or of a link's target that is a key of `names`. The
// entries of those devices in udev's database follow.
std::vector<pb::File> Renamed(std::vector<pb::File> files,
                              const std::map<std::string, std::string>& names);

// The value in the line KEY=VALUE of a uevent file or a udev entry, or nullopt.
std::optional<std::string> PropertyIn(const std::string& text, const std::string& key);

// Replaces the values of those lines KEY=VALUE whose keys are in `values`.
std::string WithProperties(const std::string& text,
                           const std::map<std::string, std::string>& values);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_FILE_SET_H_
