// Rules for reading and writing controls.

#include "differ/family.h"

namespace v4l2tape {
namespace control_values_rules {

constexpr char kPlainPage[] = "v4l/vidioc-g-ctrl";
constexpr char kPage[] = "v4l/vidioc-g-ext-ctrls";
constexpr char kFlagsPage[] = "v4l/vidioc-queryctrl";

const Rule kOutOfRange("ctrl.value-out-of-range", kDriverWarning, kPlainPage,
                       "The driver returned a value outside the control's range");
const Rule kNotKept("ctrl.value-not-kept", kDriverWarning, kPlainPage,
                    "A control that is not volatile lost the value that was just set");
const Rule kUnreadable("ctrl.listed-but-refused", kDriverError, kPlainPage,
                       "Reading a listed control gave EINVAL");
const Rule kWritten("ctrl.read-only-written", kDriverError, kFlagsPage,
                    "The driver let a read-only control be set");
const Rule kRead("ctrl.write-only-read", kDriverError, kFlagsPage,
                 "The driver let a write-only control be read");
const Rule kWrites("ctrl.writes-read-only", kProgramError, kFlagsPage,
                   "The program set a read-only control");
const Rule kReads("ctrl.reads-write-only", kProgramError, kFlagsPage,
                  "The program read a write-only control");
const Rule kAskedOutOfRange("ctrl.sets-out-of-range", kProgramWarning, kPlainPage,
                            "The program set a value outside the control's range");
const Rule kErrorIndex("ctrl.bad-error-idx", kDriverError, kPage, "error_idx is beyond count");
const Rule kClass("ctrl.wrong-class", kProgramError, kPage,
                  "A control is not of the class that `which` names");
const Rule kDefaults("ctrl.sets-defaults", kProgramError, kPage,
                     "The program tried to set default, minimum or maximum values");
const Rule kDefaultsSet("ctrl.defaults-set", kDriverError, kPage,
                        "The driver let default, minimum or maximum values be set");
const Rule kWrongIoctl("ctrl.wrong-ioctl", kProgramWarning, kPlainPage,
                       "The program used VIDIOC_G_CTRL or VIDIOC_S_CTRL for a value that is no "
                       "32-bit integer");
const Rule kWrongIoctlAccepted("ctrl.wrong-ioctl-accepted", kDriverError, kPlainPage,
                               "The driver accepted such a call");
const Rule kNoPayload("ctrl.payload-missing", kProgramError, kPage,
                      "The program set a string, array or compound control with a size of 0");
const Rule kInactive("ctrl.sets-inactive", kProgramWarning, kFlagsPage,
                     "Setting a control failed because it is inactive");
const Rule kGrabbed("ctrl.sets-grabbed", kProgramWarning, kFlagsPage,
                    "Setting a control failed because it is grabbed");

// Whether the control's value lies behind a pointer.
bool HasPayload(const Control& control) {
  return control.is_compound() || control.query.type() == api::V4L2_CTRL_TYPE_STRING ||
         control.Has(api::V4L2_CTRL_FLAG_HAS_PAYLOAD);
}

class ControlValues : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.before.has_control()) {
      const Control* control = m.node.controls.Find(m.before.control().id());
      if (control == nullptr) return;
      if (HasPayload(*control) || control->query.type() == api::V4L2_CTRL_TYPE_INTEGER64)
        return CheckWrongIoctl(m, *control);
      CheckOne(m, AsExtendedControl(m.before.control()), AsExtendedControl(m.after.control()),
               /*alone=*/true);
    } else if (m.before.has_ext_controls() && m.event.error() != ENOTTY &&
               m.event.error() != EFAULT) {
      CheckList(m, m.before.ext_controls(), m.after.ext_controls());
    }
  }

 private:
  void CheckWrongIoctl(const Moment& m, const Control& control) {
    if (control.Has(api::V4L2_CTRL_FLAG_DISABLED)) return;
    const std::string text =
        absl::StrCat(control.Name(), " is ", control.query.nr_of_dims() != 0 ? "an array of " : "",
                     ConstantText(control.query.type()));
    Flag(kWrongIoctl, text, ", so it needs ",
         m.ioctl == api::VIDIOC_G_CTRL ? "VIDIOC_G_EXT_CTRLS." : "VIDIOC_S_EXT_CTRLS.");
    if (m.ok) Flag(kWrongIoctlAccepted, text, ": expected EINVAL, but the call succeeded.");
  }

  // Explains why setting a control that can be written failed.
  void CheckRefusal(const Moment& m, const Control& control, const api::ExtControl& asked) {
    const int error = m.event.error();
    // Older drivers pass on a camera's refusal as one of these. They have other causes too, so the
    // control's flags must be up to date.
    const bool may_be_refusal = (error == EIO || error == EILSEQ) && control.epoch == m.epoch;
    if (HasPayload(control) && asked.size() == 0) {
      Flag(kNoPayload, control.Name(), " needs its value behind a pointer; size is 0.");
    } else if (error == EBUSY && control.Has(api::V4L2_CTRL_FLAG_GRABBED)) {
      Flag(kGrabbed, control.Name(), " is grabbed, as during a stream, so the call gave EBUSY.");
    } else if ((error == EACCES || may_be_refusal) && control.Has(api::V4L2_CTRL_FLAG_INACTIVE)) {
      Flag(kInactive, control.Name(), " is inactive, so the call gave ", ErrnoName(error),
           ". Expected the program to switch off its automatic mode first.");
    }
  }

  void CheckList(const Moment& m, const api::ExtControls& asked, const api::ExtControls& given) {
    if (!m.ok && m.after.has_ext_controls() && given.error_idx() > asked.count() &&
        given.error_idx() != asked.error_idx()) {
      Flag(kErrorIndex, "error_idx must be at most count, ", asked.count(), "; it is ",
           given.error_idx(), ".");
    }
    const bool fixed = asked.which() >= api::V4L2_CTRL_WHICH_DEF_VAL &&
                       asked.which() != api::V4L2_CTRL_WHICH_REQUEST_VAL &&
                       api::CtrlWhich_IsValid(asked.which());
    if (fixed && m.ioctl != api::VIDIOC_G_EXT_CTRLS) {
      const std::string name = ConstantText(asked.which());
      Flag(kDefaults, "These values can only be read; which is ", name, ".");
      if (m.ok && asked.count() != 0)
        Flag(kDefaultsSet, "Expected EINVAL for ", name, "; the call succeeded.");
    }
    const uint32_t which = asked.which() & kControlClassMask;
    // Default values and the values in a media request are not the current values.
    if (which >= api::V4L2_CTRL_WHICH_DEF_VAL) return;
    for (int i = 0; i < asked.controls_size(); ++i) {
      const api::ExtControl& control = asked.controls(i);
      if (which != 0 && (control.id() & kControlClassMask) != which) {
        return Flag(kClass, "which is ", ConstantText(asked.which()), ", but control 0x",
                    absl::Hex(control.id()), " is of another class.");
      }
      CheckOne(m, control, i < given.controls_size() ? given.controls(i) : control,
               asked.count() == 1);
    }
  }

  void CheckOne(const Moment& m, const api::ExtControl& asked, const api::ExtControl& given,
                bool alone) {
    const Control* control = m.node.controls.Find(asked.id());
    if (control == nullptr || control->Has(api::V4L2_CTRL_FLAG_DISABLED)) return;
    const bool reading = m.ioctl == api::VIDIOC_G_CTRL || m.ioctl == api::VIDIOC_G_EXT_CTRLS;
    if (control->Has(reading ? api::V4L2_CTRL_FLAG_WRITE_ONLY : api::V4L2_CTRL_FLAG_READ_ONLY)) {
      const char* access = reading ? " is write-only" : " is read-only";
      Flag(reading ? kReads : kWrites, control->Name(), access, ", but the program ",
           reading ? "read it." : "set it.");
      if (m.ok)
        Flag(reading ? kRead : kWritten, control->Name(), access,
             ": expected EACCES, but the call succeeded.");
      return;
    }
    if (!reading && !m.ok) CheckRefusal(m, *control, asked);
    if (!control->is_scalar() || !api::CtrlType_IsValid(control->query.type())) return;
    if (reading && alone && m.event.error() == EINVAL) {
      Flag(kUnreadable, "Expected the value of ", control->Name(), "; got EINVAL.");
    }
    if (!reading && m.ioctl != api::VIDIOC_TRY_EXT_CTRLS)
      CheckRange(m, kAskedOutOfRange, *control, control->ValueIn(asked));
    if (!m.ok || control->Has(api::V4L2_CTRL_FLAG_VOLATILE) || m.ioctl == api::VIDIOC_TRY_EXT_CTRLS)
      return;
    const int64_t value = control->ValueIn(given);
    Seen<int64_t>& last_set = last_set_[{&m.node, asked.id()}];
    CheckRange(m, kOutOfRange, *control, value);
    if (!reading) {
      // Each open file of a memory-to-memory node has controls of its own.
      if (!m.node.is_m2m() && !control->Has(api::V4L2_CTRL_FLAG_INACTIVE))
        last_set = {value, m.epoch + 1};
      return;
    }
    if (const int64_t* expected = last_set.In(m.epoch); expected != nullptr && *expected != value) {
      Flag(kNotKept, control->Name(), " was set to ", *expected, "; it reads ", value, ".");
    }
  }

  void CheckRange(const Moment& m, const Rule& rule, const Control& control, int64_t value) {
    const api::QueryExtCtrl& query = control.query;
    // A range can depend on formats and other controls, so ignore a query from before the last
    // change.
    if (control.epoch != m.epoch || query.type() == api::V4L2_CTRL_TYPE_BITMASK ||
        (query.type() == api::V4L2_CTRL_TYPE_INTEGER64 && !control.extended) ||
        (value >= query.minimum() && value <= query.maximum())) {
      return;
    }
    FlagWith({.control = query.id()}, rule, control.Name(), " runs from ", query.minimum(), " to ",
             query.maximum(), "; the value is ", value, ".");
  }

  std::map<std::pair<const NodeState*, uint32_t>, Seen<int64_t>> last_set_;
};

}  // namespace control_values_rules

std::unique_ptr<Family> ControlValueRules(CheckContext& context) {
  return std::make_unique<control_values_rules::ControlValues>(context);
}

}  // namespace v4l2tape
