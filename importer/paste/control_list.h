// A node's controls, as far as a text shows them.

#ifndef V4L2_TAPE_IMPORTER_PASTE_CONTROL_LIST_H_
#define V4L2_TAPE_IMPORTER_PASTE_CONTROL_LIST_H_

#include <map>
#include <optional>

#include "importer/paste/calls.h"
#include "profile/controls.h"

namespace v4l2tape::listing {

struct ControlList {
  struct Entry {
    Control control;
    std::optional<api::ExtControl> value;
    int read_error = 0;
    bool has_range = true;        // False if its type and range are made up.
    bool has_whole_menu = false;  // Otherwise `control.menu` has at most the current item.
    bool follows_gap = false;     // Controls may be missing before it.
  };

  // Whether a control has another type or range in `other`.
  bool Contradicts(const ControlList& other) const;
  void Merge(const ControlList& other);
  void Write(Calls& calls) const;

  std::map<uint32_t, Entry> entries;  // By id.
  bool lacks_end = false;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_CONTROL_LIST_H_
