// The controls of one node, as far as queries have shown them.

#ifndef V4L2_TAPE_PROFILE_CONTROLS_H_
#define V4L2_TAPE_PROFILE_CONTROLS_H_

#include <map>
#include <optional>
#include <set>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

inline constexpr uint32_t kNextControl = 0x80000000;   // V4L2_CTRL_FLAG_NEXT_CTRL
inline constexpr uint32_t kNextCompound = 0x40000000;  // V4L2_CTRL_FLAG_NEXT_COMPOUND
inline constexpr uint32_t kControlIdMask = 0x0fffffff;
inline constexpr uint32_t kControlClassMask = 0x0fff0000;
inline constexpr uint32_t kFirstPrivateControl = 0x08000000;  // V4L2_CID_PRIVATE_BASE

struct Control {
  bool Has(api::CtrlFlags flag) const { return (query.flags() & flag) != 0; }
  bool is_menu() const;
  // It has one number as its value.
  bool is_scalar() const;
  bool is_compound() const;

  // "Brightness" (0x980900)
  std::string Name() const;
  // The text or the number of a menu item.
  std::string ItemText(const api::Querymenu& item) const;
  int64_t ValueIn(const api::ExtControl& control) const;

  api::QueryExtCtrl query;
  bool extended = false;  // VIDIOC_QUERY_EXT_CTRL has described it.
  uint64_t epoch = 0;     // Of the latest query. See state.h.
  std::map<uint32_t, std::optional<api::Querymenu>> menu;  // Nothing: the driver skips that index.
};

// The answer to either kind of query, in the extended form. Nothing for another argument.
std::optional<api::QueryExtCtrl> AsExtendedQuery(const api::Argument& argument);

api::ExtControl AsExtendedControl(const api::Control& plain);

// NOLINTNEXTLINE(bugprone-reserved-identifier): it sees a name that the compiler made.
class Controls {
 public:
  void Follow(const pb::Event& event, uint64_t epoch = 0);

  const Control* Find(uint32_t id) const;
  const std::map<uint32_t, Control>& all() const { return controls_; }

  // Whether the queries prove that this node lacks a control that another one has.
  bool Lacks(const Control& control) const;

 private:
  std::map<uint32_t, Control> controls_;
  // For plain and for compound controls: ids from the key up to, not including, the value are
  // unused.
  std::map<uint32_t, uint32_t> gaps_[2];
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_CONTROLS_H_
