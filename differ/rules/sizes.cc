// Rules for the entries of VIDIOC_ENUM_FRAMESIZES and VIDIOC_ENUM_FRAMEINTERVALS.

#include "differ/family.h"

namespace v4l2tape {
namespace sizes_rules {

constexpr char kSizePage[] = "v4l/vidioc-enum-framesizes";
constexpr char kIntervalPage[] = "v4l/vidioc-enum-frameintervals";
constexpr char kBadType[] = "type is not discrete, continuous or stepwise";
constexpr char kNotAlone[] = "A range is not the only entry of its list";

const Rule kSizeType("size.bad-type", kDriverError, kSizePage, kBadType);
const Rule kSizeEmpty("size.zero", kDriverError, kSizePage, "A discrete size has no pixels");
const Rule kSizeRange("size.bad-range", kDriverError, kSizePage,
                      "A range is empty or has a step of zero");
const Rule kSizeStep("size.continuous-step", kDriverError, kSizePage,
                     "A continuous range has a step other than 1");
const Rule kSizeAlone("size.range-not-alone", kDriverError, kSizePage, kNotAlone);
const Rule kSizeReach("size.step-misses-maximum", kDriverWarning, kSizePage,
                      "The steps of a range do not land on its maximum");
const Rule kSizeReserved("size.reserved", kDriverError, kSizePage, "reserved is not zero");
const Rule kIntervalType("interval.bad-type", kDriverError, kIntervalPage, kBadType);
const Rule kIntervalZero("interval.zero", kDriverError, kIntervalPage,
                         "An interval has a zero in its fraction");
const Rule kIntervalRange("interval.bad-range", kDriverError, kIntervalPage,
                          "A range is empty or has a step of zero");
const Rule kIntervalAlone("interval.range-not-alone", kDriverError, kIntervalPage, kNotAlone);
const Rule kIntervalSize("interval.size-unlisted", kDriverWarning, kIntervalPage,
                         "The driver lists intervals for a size that it does not list");
const Rule kIntervalReserved("interval.reserved", kDriverError, kIntervalPage,
                             "reserved is not zero");

bool IsZero(const api::Fract& fraction) {
  return fraction.numerator() == 0 || fraction.denominator() == 0;
}

std::string Text(const api::Fract& fraction) {
  return absl::StrCat(fraction.numerator(), "/", fraction.denominator());
}

class Sizes : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.ok && m.ioctl == api::VIDIOC_ENUM_FRAMESIZES) CheckSize(m, m.after.frmsizeenum());
    if (m.ok && m.ioctl == api::VIDIOC_ENUM_FRAMEINTERVALS) CheckInterval(m, m.after.frmivalenum());
  }

 private:
  // Returns false unless `type` is discrete, continuous or stepwise. These have the same values for
  // sizes and intervals.
  bool CheckType(const Moment& m, int type, const Rule& bad_type, const Rule& not_alone) {
    const ListPosition position = PositionIn(m.ioctl, m.before).value_or(ListPosition());
    if (type < api::V4L2_FRMSIZE_TYPE_DISCRETE || type > api::V4L2_FRMSIZE_TYPE_STEPWISE) {
      if (type == 0 || IsUndefined(static_cast<api::FrmsizeType>(type)))
        Flag(bad_type, "type must be 1, 2 or 3; for ", position.key.Subject(), " it is ", type,
             ".");
      return false;
    }
    const Listing* list = m.node.List(position.key, m.epoch);
    if (position.index > 0 &&
        (type != api::V4L2_FRMSIZE_TYPE_DISCRETE || (list != nullptr && list->Has("range")))) {
      Flag(not_alone, "A list with a range must end after index 0; ", position.key.Subject(),
           " has index ", position.index, ".");
    }
    return true;
  }

  void CheckSize(const Moment& m, const api::Frmsizeenum& size) {
    RequireZero(kSizeReserved, size.reserved());
    if (!CheckType(m, size.type(), kSizeType, kSizeAlone)) return;
    const std::string format = ConstantText(size.pixel_format());
    if (size.type() == api::V4L2_FRMSIZE_TYPE_DISCRETE) {
      if (size.discrete().width() != 0 && size.discrete().height() != 0) return;
      return Flag(kSizeEmpty, "Expected a size for ", format, "; got ", EntryName(m.after), ".");
    }
    const api::FrmsizeStepwise& range = size.stepwise();
    const std::string text = absl::StrCat(
        format, " has ", range.min_width(), "x", range.min_height(), " to ", range.max_width(), "x",
        range.max_height(), " in steps of ", range.step_width(), "x", range.step_height(), ".");
    if (size.type() == api::V4L2_FRMSIZE_TYPE_CONTINUOUS &&
        (range.step_width() != 1 || range.step_height() != 1)) {
      Flag(kSizeStep, "Expected steps of 1x1; ", text);
    } else if (range.min_width() > range.max_width() || range.min_height() > range.max_height() ||
               range.max_width() == 0 || range.max_height() == 0 || range.step_width() == 0 ||
               range.step_height() == 0) {
      Flag(kSizeRange, "Expected a minimum up to the maximum, and steps above 0; ", text);
    } else if ((range.max_width() - range.min_width()) % range.step_width() != 0 ||
               (range.max_height() - range.min_height()) % range.step_height() != 0) {
      Flag(kSizeReach, "Expected a whole number of steps; ", text);
    }
  }

  void CheckInterval(const Moment& m, const api::Frmivalenum& interval) {
    RequireZero(kIntervalReserved, interval.reserved());
    if (!CheckType(m, interval.type(), kIntervalType, kIntervalAlone)) return;
    const std::string size = absl::StrCat(interval.width(), "x", interval.height());
    const std::string subject = absl::StrCat(ConstantText(interval.pixel_format()), " ", size);
    const Listing* sizes = m.node.CompleteList(ListKey::Sizes(interval.pixel_format()), m.epoch);
    if (sizes != nullptr && !sizes->entries.empty() && !sizes->Has("range") && !sizes->Has(size)) {
      Flag(kIntervalSize, "Expected EINVAL for ", subject,
           ", which is not listed; the call succeeded.");
    }
    if (interval.type() == api::V4L2_FRMIVAL_TYPE_DISCRETE) {
      if (IsZero(interval.discrete()))
        Flag(kIntervalZero, "Expected an interval for ", subject, "; got ",
             Text(interval.discrete()), ".");
      return;
    }
    const api::FrmivalStepwise& range = interval.stepwise();
    if (IsZero(range.min()) || IsZero(range.max()) ||
        (interval.type() == api::V4L2_FRMIVAL_TYPE_STEPWISE && IsZero(range.step())) ||
        uint64_t{range.min().numerator()} * range.max().denominator() >
            uint64_t{range.max().numerator()} * range.min().denominator()) {
      Flag(kIntervalRange, "Expected a minimum up to the maximum, and a step above 0; ", subject,
           " has ", Text(range.min()), " to ", Text(range.max()), " in steps of ",
           Text(range.step()), ".");
    }
  }
};

}  // namespace sizes_rules

std::unique_ptr<Family> SizeRules(CheckContext& context) {
  return std::make_unique<sizes_rules::Sizes>(context);
}

}  // namespace v4l2tape
