// Rules for cropping and composing, on video nodes and sub-devices.

#include "differ/family.h"

namespace v4l2tape {
namespace selections_rules {

constexpr char kPage[] = "v4l/vidioc-g-selection";
constexpr char kModelPage[] = "v4l/selection-api-configuration";

const Rule kOutside("sel.outside-bounds", kDriverError, kModelPage,
                    "An active or default rectangle leaves its bounds");
const Rule kOrigin("sel.compose-bounds-origin", kDriverError, kModelPage,
                   "The composing bounds of a capture do not start at (0,0)");
const Rule kEmptyRect("sel.empty", kDriverWarning, kPage, "A rectangle has no pixels");
const Rule kConstraint("sel.constraint-ignored", kDriverError, kPage,
                       "The size breaks V4L2_SEL_FLAG_GE or V4L2_SEL_FLAG_LE");
const Rule kSelectionDiffers("sel.get-differs", kDriverError, kPage,
                             "A rectangle differs from what setting it has just returned");
const Rule kFixedSet("sel.sets-fixed-target", kProgramError, kPage,
                     "The program set a bounds or default rectangle");
const Rule kFixedAccepted("sel.fixed-target-accepted", kDriverError, kPage,
                          "The driver let a bounds or default rectangle be set");
const Rule kSelectionReserved("sel.reserved", kDriverError, kPage, "reserved is not zero");

std::string Text(const api::Rect& r) {
  return absl::StrCat(r.width(), "x", r.height(), " at (", r.left(), ",", r.top(), ")");
}

bool IsInside(const api::Rect& inner, const api::Rect& outer) {
  return inner.left() >= outer.left() && inner.top() >= outer.top() &&
         int64_t{inner.left()} + inner.width() <= int64_t{outer.left()} + outer.width() &&
         int64_t{inner.top()} + inner.height() <= int64_t{outer.top()} + outer.height();
}

struct Rectangle {
  api::Rect r;
  bool was_set = false;
};

// Keyed by the queue's direction or the sub-device's pad, and by the selection target.
using Rectangles = std::map<std::pair<uint64_t, api::SelectionTarget>, Seen<Rectangle>>;

class Selections : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.before.has_selection()) {
      const api::Selection& given = m.after.selection();
      const bool output = IsOutput(m.before.selection().type());
      CheckSelection(m, m.before.selection(), given, output ? 1 : 0,
                     m.ioctl == api::VIDIOC_S_SELECTION);
      if (m.ok && !output && given.target() == api::V4L2_SEL_TGT_COMPOSE_BOUNDS &&
          !m.node.is_m2m() && (given.r().left() != 0 || given.r().top() != 0)) {
        Flag(kOrigin, "Expected the corner of the buffer; got ", Text(given.r()), ".");
      }
    } else if (m.before.has_subdev_selection()) {
      const api::SubdevSelection& asked = m.before.subdev_selection();
      const uint64_t place =
          uint64_t{asked.pad()} << 32 | asked.stream() << 8 | (asked.which() & 0xff);
      CheckSelection(m, asked, m.after.subdev_selection(), place,
                     m.ioctl == api::VIDIOC_SUBDEV_S_SELECTION);
    } else if (m.ok && m.after.has_cropcap() &&
               !IsInside(m.after.cropcap().defrect(), m.after.cropcap().bounds())) {
      Flag(kOutside, "defrect must lie within ", Text(m.after.cropcap().bounds()), "; it is ",
           Text(m.after.cropcap().defrect()), ".");
    }
  }

 private:
  template <typename Selection>
  void CheckSelection(const Moment& m, const Selection& asked, const Selection& given,
                      uint64_t place, bool setting) {
    const api::SelectionTarget target = asked.target();
    const std::string name = ConstantText(target);
    const bool active = target == api::V4L2_SEL_TGT_CROP || target == api::V4L2_SEL_TGT_COMPOSE;
    // For both crop and compose targets, the low byte is 0 for active, 1 for default and 2 for
    // bounds.
    const uint32_t kind = target & 0xff;
    if (setting && api::SelectionTarget_IsValid(target) && (kind == 1 || kind == 2)) {
      Flag(kFixedSet, name, " can only be read; the program set it.");
      if (m.ok) Flag(kFixedAccepted, "Expected EINVAL for ", name, "; the call succeeded.");
      return;
    }
    if (!m.ok || !api::SelectionTarget_IsValid(target)) return;
    const api::Rect& r = given.r();
    RequireZero(kSelectionReserved, given.reserved());
    if ((r.width() == 0 || r.height() == 0) && !m.node.is_m2m())
      Flag(kEmptyRect, "Expected an area for ", name, "; got ", Text(r), ".");
    const api::Rect& wish = asked.r();
    const auto has = [&](uint32_t flag) { return setting && (asked.flags() & flag) != 0; };
    if ((has(api::V4L2_SEL_FLAG_GE) && (r.width() < wish.width() || r.height() < wish.height())) ||
        (has(api::V4L2_SEL_FLAG_LE) && (r.width() > wish.width() || r.height() > wish.height()))) {
      Flag(kConstraint, "With ", FlagsText(api::SelectionFlags_descriptor(), asked.flags()),
           " for ", Text(wish), ", expected a size that obeys, or ERANGE; got ", Text(r), ".");
    }
    Rectangles& known = m.file.NotesOfType<Rectangles>();
    Bound(known);
    const Rectangle* earlier = known[{place, target}].In(m.epoch);
    if (!setting && earlier != nullptr && earlier->was_set && Text(earlier->r) != Text(r)) {
      Flag(kSelectionDiffers, name, " was set to ", Text(earlier->r), "; it reads ", Text(r), ".");
    }
    const auto sibling = [&](uint32_t other) {
      return known[{place, static_cast<api::SelectionTarget>((target & ~0xff) | other)}].In(
          m.epoch);
    };
    const auto require = [&](const Rectangle* inner, const Rectangle* bounds) {
      if (inner == nullptr || bounds == nullptr || IsInside(inner->r, bounds->r)) return;
      Flag(kOutside, "The ", target < api::V4L2_SEL_TGT_COMPOSE ? "crop" : "compose",
           " rectangle must lie within ", Text(bounds->r), "; it is ", Text(inner->r), ".");
    };
    const Rectangle own{r, setting};
    if (active || kind == 1) require(&own, sibling(2));
    if (kind == 2) {
      require(sibling(0), &own);
      require(sibling(1), &own);
    }
    known[{place, target}] = {own, m.epoch + (setting ? 1 : 0)};
  }
};

}  // namespace selections_rules

std::unique_ptr<Family> SelectionRules(CheckContext& context) {
  return std::make_unique<selections_rules::Selections>(context);
}

}  // namespace v4l2tape
