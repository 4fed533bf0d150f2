// Rules for the answers of VIDIOC_QUERYCTRL, VIDIOC_QUERY_EXT_CTRL and VIDIOC_QUERYMENU.

#include "differ/family.h"

namespace v4l2tape {
namespace control_queries_rules {

constexpr char kPage[] = "v4l/vidioc-queryctrl";

const Rule kName("ctrl.bad-name", kDriverError, kPage,
                 "A control's name is empty or has no terminator");
const Rule kType("ctrl.bad-type", kDriverError, kPage, "A control's type is not defined");
const Rule kId("ctrl.id-altered", kDriverError, kPage,
               "The answer is about another control than the one asked for");
const Rule kNext("ctrl.next-not-higher", kDriverError, kPage,
                 "The next control has no higher id, so the list never ends");
const Rule kRange("ctrl.bad-range", kDriverError, kPage,
                  "minimum is above maximum, or the range does not suit the type");
const Rule kStep("ctrl.step-zero", kDriverError, kPage, "An integer control has a step of zero");
const Rule kDefault("ctrl.default-out-of-range", kDriverError, kPage,
                    "default_value lies outside the range");
const Rule kDefaultStep("ctrl.default-off-step", kDriverWarning, kPage,
                        "default_value lies between two steps");
const Rule kAccess("ctrl.no-access", kDriverWarning, kPage,
                   "A control is both read-only and write-only");
const Rule kDimensions("ctrl.bad-dimensions", kDriverError, kPage,
                       "elems, nr_of_dims and dims disagree");
const Rule kPayload("ctrl.payload-flag", kDriverError, kPage,
                    "V4L2_CTRL_FLAG_HAS_PAYLOAD disagrees with the type", Since(3, 17));
const Rule kReserved("ctrl.reserved", kDriverError, kPage, "reserved is not zero");
const Rule kItemName("menu.bad-name", kDriverError, kPage,
                     "A menu item's name is empty or has no terminator");
const Rule kItemIndex("menu.index-out-of-range", kDriverError, kPage,
                      "A menu has an item outside its range");
const Rule kItemDefault("menu.default-missing", kDriverError, kPage,
                        "A menu skips its own default item");
const Rule kNotMenu("menu.not-a-menu", kProgramWarning, kPage,
                    "The program asked for the menu of a control that has none");

class ControlQueries : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.before.has_querymenu()) return CheckMenu(m, m.before.querymenu());
    if (!m.ok || !(m.after.has_queryctrl() || m.after.has_query_ext_ctrl())) return;
    const Control control{AsExtendedQuery(m.after).value_or(api::QueryExtCtrl()),
                          m.after.has_query_ext_ctrl()};
    const api::QueryExtCtrl& query = control.query;
    const uint32_t asked = AsExtendedQuery(m.before).value_or(api::QueryExtCtrl()).id();
    const uint32_t id = asked & kControlIdMask;
    if ((asked & (kNextControl | kNextCompound)) != 0) {
      if (query.id() <= id)
        Flag(kNext, "Expected an id above 0x", absl::Hex(id), "; got ", control.Name(), ".");
    } else if (query.id() != id && id < kFirstPrivateControl) {
      Flag(kId, "The call asked for 0x", absl::Hex(id), "; got ", control.Name(), ".");
    }
    if (control.Has(api::V4L2_CTRL_FLAG_DISABLED)) return;
    RequireText(kName, "name", query.name(), 32);
    RequireZero(kReserved, query.reserved());
    if (query.type() == 0 || IsUndefined(query.type(), 0x1000)) {
      return Flag(kType, "Expected a defined type; ", control.Name(), " has ",
                  ConstantText(query.type()), ".");
    }
    if (query.type() != api::V4L2_CTRL_TYPE_CTRL_CLASS &&
        control.Has(api::V4L2_CTRL_FLAG_READ_ONLY) && control.Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) {
      Flag(kAccess, "Expected at most one of the two flags; ", control.Name(), " has both.");
    }
    CheckRange(control);
    // Whether a new type below the compound ones has a payload is not known.
    if (control.extended && (api::CtrlType_IsValid(query.type()) || control.is_compound()))
      CheckShape(control);
  }

 private:
  void CheckRange(const Control& control) {
    const api::QueryExtCtrl& query = control.query;
    const api::CtrlType type = query.type();
    const bool integer = type == api::V4L2_CTRL_TYPE_INTEGER ||
                         (type == api::V4L2_CTRL_TYPE_INTEGER64 && control.extended);
    const bool boolean = type == api::V4L2_CTRL_TYPE_BOOLEAN;
    const bool bitmask = type == api::V4L2_CTRL_TYPE_BITMASK;
    if (!integer && !boolean && !bitmask && !control.is_menu()) return;
    const auto text = [&] {
      return absl::StrCat(control.Name(), " has ", query.minimum(), " to ", query.maximum(),
                          ", step ", query.step(), ", default ", query.default_value(), ".");
    };
    if (query.minimum() > query.maximum() || (!integer && query.minimum() < 0) ||
        (boolean && query.maximum() > 1) || (bitmask && query.minimum() != 0)) {
      return Flag(kRange, "Expected a range that suits ", ConstantText(type), "; ", text());
    }
    if (bitmask
            ? (query.default_value() & ~query.maximum()) != 0
            : query.default_value() < query.minimum() || query.default_value() > query.maximum()) {
      return Flag(kDefault, "Expected a default within the range; ", text());
    }
    if (!integer) return;
    if (query.step() == 0) return Flag(kStep, "Expected a step of 1 or more; ", text());
    if ((static_cast<uint64_t>(query.default_value()) - query.minimum()) % query.step() != 0) {
      Flag(kDefaultStep, "Expected a default that the program can set; ", text());
    }
  }

  void CheckShape(const Control& control) {
    const api::QueryExtCtrl& query = control.query;
    uint64_t product = 1;
    for (const uint32_t size : query.dims())
      product = std::min<uint64_t>(product * size, UINT32_MAX);
    const bool dynamic = control.Has(api::V4L2_CTRL_FLAG_DYNAMIC_ARRAY);
    if (query.elems() == 0 || query.nr_of_dims() != static_cast<uint32_t>(query.dims_size()) ||
        (dynamic ? query.elems() > product : query.elems() != product)) {
      Flag(kDimensions, control.Name(), " has ", query.dims_size(), " dimensions in use, for ",
           product, " elements; it says nr_of_dims ", query.nr_of_dims(), " and elems ",
           query.elems(), ".");
    }
    const bool needed = control.is_compound() || query.type() == api::V4L2_CTRL_TYPE_STRING;
    if (needed != control.Has(api::V4L2_CTRL_FLAG_HAS_PAYLOAD)) {
      Flag(kPayload, "The flag must be ", needed ? "set" : "clear", " for ", control.Name(),
           "; it is not.");
    }
  }

  void CheckMenu(const Moment& m, const api::Querymenu& asked) {
    const Control* control = m.node.controls.Find(asked.id());
    if (control == nullptr) return;
    const api::QueryExtCtrl& query = control->query;
    if (!api::CtrlType_IsValid(query.type())) return;
    if (!control->is_menu()) {
      return Flag(kNotMenu, "Expected a menu control; ", control->Name(), " is ",
                  ConstantText(query.type()), ".");
    }
    // A menu can depend on other settings, so ignore a query from before the last change.
    if (control->epoch != m.epoch) return;
    if (m.event.error() == EINVAL && asked.index() == query.default_value() &&
        !control->Has(api::V4L2_CTRL_FLAG_DISABLED)) {
      Flag(kItemDefault, "Expected item ", asked.index(), ", the default of ", control->Name(),
           "; got EINVAL.");
    }
    if (!m.ok) return;
    if (asked.index() < query.minimum() || asked.index() > query.maximum()) {
      Flag(kItemIndex, control->Name(), " has items ", query.minimum(), " to ", query.maximum(),
           "; item ", asked.index(), " exists.");
    }
    if (query.type() == api::V4L2_CTRL_TYPE_MENU)
      RequireText(kItemName, "name", m.after.querymenu().name(), 32);
  }
};

}  // namespace control_queries_rules

std::unique_ptr<Family> ControlQueryRules(CheckContext& context) {
  return std::make_unique<control_queries_rules::ControlQueries>(context);
}

}  // namespace v4l2tape
