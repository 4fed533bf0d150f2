// Gathers what the parsers find in one or more texts, and decides which node each part is about.
//
// A part is about the node that the last command line or prefix named. Without one it is about the
// first node. A part that contradicts what is known of its node starts another.

#ifndef V4L2_TAPE_IMPORTER_PASTE_PASTE_H_
#define V4L2_TAPE_IMPORTER_PASTE_PASTE_H_

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "importer/paste/line.h"
#include "importer/paste/pasted_node.h"

namespace v4l2tape::listing {

// An entry of `v4l2-ctl --list-devices`.
struct ListedDevice {
  std::string card;
  std::string bus_info;
  std::vector<std::string> nodes;
};

// All that `media-ctl -p` printed.
struct WholeGraph {
  std::string node;  // "" if no command line named it.
  api::MediaDeviceInfo info;
  Calls calls;
  std::vector<std::string> nodes;  // Those of its entities.
};

// Its methods throw std::length_error when there are too many nodes.
class Paste {
 public:
  explicit Paste(std::vector<std::string>& warnings) : warnings_(warnings) {}

  // `name` is what messages call the text that follows.
  void BeginText(const std::string& name);
  void Warn(int line, const std::string& text);
  void Warn(const std::string& text);

  // Ends the output of one command. `node` is the one that the next is about, or "".
  void BeginCommand(const std::string& node);
  const std::string& named_node() const { return named_; }
  // What the output of this command has said so far.
  const PastedNode& current() const { return current_; }

  void Add(int line, const PastedNode& part);
  void AddTo(const std::string& node, int line, const PastedNode& part);
  void Add(ListedDevice device);
  void Add(WholeGraph graph);
  // Calls `read`, which fills `list`. If that throws, the entries before the mistake are added.
  void AddWholeEntries(int line, const PastedNode& list, const std::function<void()>& read);

  // Counts the parts that have been added.
  size_t parts() const { return parts_ + listed_.size() + graphs_.size(); }

  pb::Trace Finish();

 private:
  void Place(std::string path, int line, const PastedNode& part);
  void CountPlaces(size_t count);
  std::string FreePath(const std::string& stem) const;

  std::vector<std::string>& warnings_;
  size_t warnings_left_out_ = 0;
  std::string text_name_;
  std::string named_;
  PastedNode current_;
  int current_line_ = 0;
  size_t parts_ = 0;
  size_t places_ = 0;  // How often a node has been named, in any way.
  std::map<std::string, PastedNode> nodes_;
  std::vector<ListedDevice> listed_;
  std::vector<WholeGraph> graphs_;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_PASTE_H_
