#include "replay/player/recorded_files.h"

#include <algorithm>

namespace v4l2tape {

RecordedFiles::RecordedFiles(const std::vector<pb::File>& files) : all_(files) {
  const auto is_later = [](const pb::File& file) { return file.hotplug() != 0; };
  if (std::none_of(files.begin(), files.end(), is_later)) return;
  for (const pb::File& file : files)
    (is_later(file) ? later_[file.hotplug()] : first_).push_back(file);
}

void RecordedFiles::Apply(const pb::Hotplug& hotplug) {
  if (!std::exchange(has_changed_, true)) {
    for (const pb::File& file : first()) present_.try_emplace(file.path(), file);
  }
  FileChange& change = changes_.emplace_back();
  change.removed = PathsThatGoWith(present_, {hotplug.removed().begin(), hotplug.removed().end()});
  // Only the trace's own files can go.
  std::erase_if(change.removed, [&](const std::string& path) { return present_.erase(path) == 0; });
  if (const auto added = later_.find(hotplug.id()); added != later_.end())
    change.added = std::exchange(added->second, {});
  for (const pb::File& file : change.added) present_.try_emplace(file.path(), file);
}

}  // namespace v4l2tape
