#include "importer/paste/paste.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "importer/paste/machine.h"

namespace v4l2tape::listing {

void Paste::BeginText(const std::string& name) {
  BeginCommand("");
  text_name_ = name;
}

void Paste::Warn(int line, const std::string& text) {
  Warn(absl::StrCat(text_name_, ":", line, ": ", text));
}

void Paste::Warn(const std::string& text) {
  constexpr size_t kMostWarnings = 200;
  if (warnings_.size() < kMostWarnings) {
    warnings_.push_back("warning: " + text);
  } else {
    ++warnings_left_out_;
  }
}

void Paste::BeginCommand(const std::string& node) {
  if (!current_.empty()) Place(named_, current_line_, std::exchange(current_, {}));
  named_ = node;
}

void Paste::Add(int line, const PastedNode& part) {
  if (part.empty()) return;
  ++parts_;
  if (current_.Contradicts(part)) BeginCommand("");
  if (current_.empty()) current_line_ = line;
  if (current_.Merge(part)) Warn(line, "a setting differs from an earlier one, which is kept");
}

void Paste::AddTo(const std::string& node, int line, const PastedNode& part) {
  ++parts_;
  Place(node, line, part);
}

void Paste::Add(ListedDevice device) {
  CountPlaces(device.nodes.size());
  listed_.push_back(std::move(device));
}

void Paste::Add(WholeGraph graph) {
  CountPlaces(graph.nodes.size() + 1);
  graphs_.push_back(std::move(graph));
}

void Paste::AddWholeEntries(int line, const PastedNode& list, const std::function<void()>& read) {
  try {
    read();
  } catch (const Mistake& mistake) {
    Warn(mistake.line, absl::StrCat(mistake.what(), "; only the whole entries are kept"));
  }
  Add(line, list);
}

// Each part is compared with the nodes before it, so this also bounds the time.
void Paste::CountPlaces(size_t count) {
  constexpr size_t kMostPlaces = 500;
  places_ += count;
  if (places_ > kMostPlaces)
    throw std::length_error(absl::StrCat("it has more than ", kMostPlaces, " nodes or commands"));
}

std::string Paste::FreePath(const std::string& stem) const {
  // The nodes of a list of devices are taken in its order.
  for (const ListedDevice& device : listed_) {
    for (const std::string& path : device.nodes) {
      if (path.starts_with(stem) && !nodes_.contains(path)) return path;
    }
  }
  for (int number = 0;; ++number) {
    if (!nodes_.contains(absl::StrCat(stem, number))) return absl::StrCat(stem, number);
  }
}

void Paste::Place(std::string path, int line, const PastedNode& part) {
  CountPlaces(1);
  const bool is_subdevice =
      path.starts_with("/dev/v4l-subdev") ||
      (part.graph && part.graph->interface.intf_type() == api::MEDIA_INTF_T_V4L_SUBDEV);
  const std::string stem = is_subdevice ? "/dev/v4l-subdev" : "/dev/video";
  if (path.starts_with("/dev/media")) path.clear();
  const bool is_named = !path.empty();
  std::string contradicted;
  for (auto node = nodes_.lower_bound(stem);
       path.empty() && node != nodes_.end() && node->first.starts_with(stem); ++node) {
    const PastedNode& known = node->second;
    const bool is_other_entity =
        known.graph && part.graph && known.graph->entity.id() != part.graph->entity.id();
    if (!is_other_entity && !known.Contradicts(part)) path = node->first;
    if (contradicted.empty()) contradicted = node->first;
  }
  if (is_named && nodes_.contains(path) && nodes_[path].Contradicts(part))
    contradicted = std::exchange(path, "");
  if (path.empty()) {
    path = FreePath(stem);
    if (!contradicted.empty()) {
      Warn(line, absl::StrCat("this differs from what was said of ", contradicted,
                              ", so it becomes ", path));
    }
  }
  if (nodes_[path].Merge(part)) Warn(line, "a setting differs from an earlier one, which is kept");
}

pb::Trace Paste::Finish() {
  BeginCommand("");
  pb::Trace trace = TraceOfMachine(std::move(nodes_), listed_, graphs_,
                                   [this](const std::string& text) { Warn(text); });
  if (warnings_left_out_ != 0)
    warnings_.push_back(absl::StrCat("warning: and ", warnings_left_out_, " more"));
  return trace;
}

}  // namespace v4l2tape::listing
