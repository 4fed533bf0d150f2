// Rules for whether a node keeps a setting that was made: its format across open files, its frame
// interval, its output and its standard.

#include "differ/family.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace settings_rules {

const Rule kFormatLost("negotiate.format-forgotten", kDriverError, "v4l/vidioc-g-fmt",
                       "The format that was set is gone on another open file, or after an "
                       "unrelated control");
const Rule kIntervalLost("parm.get-differs", kDriverWarning, "v4l/vidioc-g-parm",
                         "VIDIOC_G_PARM differs from what VIDIOC_S_PARM has just returned");
const Rule kOutputLost("output.not-kept", kDriverError, "v4l/vidioc-g-output",
                       "VIDIOC_G_OUTPUT differs from the output that was just set");
const Rule kStandardLost("std.not-kept", kDriverError, "v4l/vidioc-g-std",
                         "VIDIOC_G_STD has none of the standards that were just set");

// Whether the call sets only controls that have no bearing on any format.
bool SetsOnlyPictureControls(const Moment& m) {
  const auto is_harmless = [&](uint32_t id) {
    const uint32_t group = id & kControlClassMask;
    const Control* control = m.node.controls.Find(id);
    return (group == api::V4L2_CTRL_CLASS_USER || group == api::V4L2_CTRL_CLASS_CAMERA) &&
           api::ControlId_IsValid(static_cast<int>(id)) && id != api::V4L2_CID_HFLIP &&
           id != api::V4L2_CID_VFLIP && id != api::V4L2_CID_ROTATE &&
           (control == nullptr || !control->Has(api::V4L2_CTRL_FLAG_MODIFY_LAYOUT));
  };
  if (m.before.has_control()) return is_harmless(m.before.control().id());
  const auto& controls = m.before.ext_controls().controls();
  return !controls.empty() && std::all_of(controls.begin(), controls.end(),
                                          [&](const auto& each) { return is_harmless(each.id()); });
}

struct SetFormat {
  std::string name;
  uint32_t handle = 0;
  Epoch epoch = 0;  // The one that setting it began.
};

struct NodeSettings {
  std::map<api::BufType, SetFormat> formats;
  std::map<api::BufType, Seen<api::Fract>> intervals;
  Seen<uint32_t> output;
  Seen<uint64_t> standards;
};

class Settings : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.queue != nullptr && !m.before.has_format()) return;
    if (MayChangeSettings(m.event) && !SetsOnlyPictureControls(m)) formats_since_ = m.epoch + 1;
    // Each open file of a memory-to-memory node has settings of its own.
    if (!m.ok || !m.node.capability || m.node.is_m2m()) return;
    switch (m.ioctl) {
      case api::VIDIOC_S_FMT:
      case api::VIDIOC_G_FMT:
        return CheckFormat(m, nodes_[&m.node]);
      case api::VIDIOC_S_PARM:
      case api::VIDIOC_G_PARM:
        return CheckInterval(m, nodes_[&m.node]);
      case api::VIDIOC_S_OUTPUT:
        nodes_[&m.node].output = {static_cast<uint32_t>(m.before.integer().value()), m.epoch + 1};
        return;
      case api::VIDIOC_G_OUTPUT:
        return CheckOutput(nodes_[&m.node].output.In(m.epoch), m.after.integer().value());
      case api::VIDIOC_S_STD:
        nodes_[&m.node].standards = {m.before.std_id().id(), m.epoch + 1};
        return;
      case api::VIDIOC_G_STD:
        return CheckStandard(nodes_[&m.node].standards.In(m.epoch), m.after.std_id().id());
      default:
        return;
    }
  }

 private:
  void CheckFormat(const Moment& m, NodeSettings& settings) {
    const std::optional<Image> image = Image::Of(m.after.format());
    if (!image || m.queue == nullptr) return;
    SetFormat& set = settings.formats[m.type];
    if (m.ioctl == api::VIDIOC_S_FMT) set = {image->Name(), m.event.handle(), m.epoch + 1};
    // negotiate.get-differs covers the same open file with nothing set in between.
    if (set.name.empty() || set.epoch < formats_since_ || set.name == image->Name() ||
        (set.handle == m.event.handle() && set.epoch == m.epoch))
      return;
    FlagUnlessRaced(kFormatLost, "VIDIOC_S_FMT gave ", std::exchange(set.name, ""),
                    set.handle == m.event.handle() ? "" : " on another open file",
                    "; the format is now ", image->Name(), ".");
  }

  void CheckInterval(const Moment& m, NodeSettings& settings) {
    const api::Streamparm& answer = m.after.streamparm();
    const bool output = IsOutput(answer.type());
    const uint32_t capability =
        (output ? answer.output().capability() : answer.capture().capability());
    const api::Fract& now =
        output ? answer.output().timeperframe() : answer.capture().timeperframe();
    if (!IsVideo(answer.type()) || (capability & api::V4L2_CAP_TIMEPERFRAME) == 0 ||
        now.numerator() == 0 || now.denominator() == 0)
      return;
    Seen<api::Fract>& seen = settings.intervals[answer.type()];
    if (m.ioctl == api::VIDIOC_S_PARM) seen = {now, m.epoch + 1};
    if (const api::Fract* set = seen.In(m.epoch); set != nullptr && !IsAboutEqual(*set, now)) {
      FlagUnlessRaced(kIntervalLost, "VIDIOC_S_PARM gave ", FractionText(*set),
                      "; the interval is now ", FractionText(now), ".");
    }
  }

  void CheckOutput(const uint32_t* set, uint32_t now) {
    if (set != nullptr && *set != now)
      FlagUnlessRaced(kOutputLost, "Output ", *set, " was set; the driver reports ", now, ".");
  }

  void CheckStandard(const uint64_t* set, uint64_t now) {
    if (set == nullptr || *set == 0 || (*set & now) != 0) return;
    FlagUnlessRaced(kStandardLost, "The standards 0x", absl::Hex(*set),
                    " were set; the driver reports 0x", absl::Hex(now), ".");
  }

  std::map<const NodeState*, NodeSettings> nodes_;
  Epoch formats_since_ = 0;  // Nothing that may change a format has been set since this began.
};

}  // namespace settings_rules

std::unique_ptr<Family> SettingRules(CheckContext& context) {
  return std::make_unique<settings_rules::Settings>(context);
}

}  // namespace v4l2tape
