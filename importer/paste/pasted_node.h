// What a text says about one node.

#ifndef V4L2_TAPE_IMPORTER_PASTE_PASTED_NODE_H_
#define V4L2_TAPE_IMPORTER_PASTE_PASTED_NODE_H_

#include <map>
#include <optional>
#include <string>

#include "importer/paste/control_list.h"
#include "importer/paste/format_list.h"
#include "importer/paste/graph_part.h"

namespace v4l2tape::listing {

struct PastedNode {
  bool empty() const;
  // Whether `other` must be about another node: its name, formats or controls differ.
  bool Contradicts(const PastedNode& other) const;
  // Where the two show a setting at different times, the earlier stays. Returns whether they did.
  bool Merge(const PastedNode& other);

  // Adds a query that no other member covers. See Calls::Add.
  void Add(api::Ioctl name, const api::Argument& answer,
           const std::optional<api::Argument>& asked = std::nullopt);
  void Refuse(api::Ioctl name, const api::Argument& asked, int error = EINVAL);

  bool Has(api::Ioctl query) const;
  bool Captures() const;
  void Write(Calls& calls) const;

  std::optional<api::Capability> capability;
  std::map<api::BufType, FormatList> formats;
  // The description that was printed beside the current format, by buffer type.
  std::map<api::BufType, api::Fmtdesc> current_formats;
  ControlList controls;
  std::map<std::string, pb::Event> queries;  // By the ioctl and its input.
  // From `--list-inputs`, and the less complete entry that `--all` has for the selected input.
  std::map<uint32_t, api::Input> inputs;
  std::optional<api::Input> selected_input;
  bool is_from_all = false;  // `--all` prints each setting that the node has.
  // The media device that the node belongs to.
  std::optional<api::MediaDeviceInfo> media;
  std::optional<GraphPart> graph;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_PASTED_NODE_H_
