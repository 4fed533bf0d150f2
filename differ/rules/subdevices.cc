// Rules for VIDIOC_SUBDEV_G_FMT and VIDIOC_SUBDEV_S_FMT, and the related enumerations.

#include "differ/family.h"

namespace v4l2tape {
namespace subdevices_rules {

constexpr char kPage[] = "v4l/vidioc-subdev-g-fmt";

const Rule kRefused("subdev.refused", kDriverError, kPage,
                    "The driver refused a format instead of adjusting it");
const Rule kGetDiffers("subdev.get-differs", kDriverError, kPage,
                       "A pad's format differs from what setting it has just returned");
const Rule kTryApplied("subdev.try-changed-active", kDriverError, kPage,
                       "Setting a try format changed an active one");
const Rule kTryShared("subdev.try-shared", kDriverError, kPage,
                      "A try format changed when another open file set its own");
const Rule kTryFollows("subdev.try-follows-active", kDriverError, kPage,
                       "A try format changed when an active one was set");
const Rule kTryDiffers("subdev.try-differs", kDriverWarning, kPage,
                       "One request gets different answers as a try and as an active format");
const Rule kBusyGet("subdev.get-busy", kDriverError, kPage, "VIDIOC_SUBDEV_G_FMT returned EBUSY");
const Rule kBusyTry("subdev.try-busy", kDriverWarning, kPage,
                    "Setting a try format returned EBUSY");
const Rule kRetry("subdev.retries-when-busy", kProgramError, kPage,
                  "The program repeated a call that gave EBUSY, with nothing done between");
const Rule kBadRequest("subdev.bad-pad-or-which", kProgramError, kPage,
                       "The program named a pad or a `which` that does not exist");
const Rule kBadAccepted("subdev.bad-pad-or-which-accepted", kDriverError, kPage,
                        "A pad or a `which` that does not exist got something other than EINVAL");
const Rule kAltered("subdev.request-altered", kDriverError, kPage,
                    "The driver changed pad or which");
const Rule kReservedGiven("subdev.reserved", kDriverError, kPage,
                          "The driver left reserved not zero");
const Rule kReservedAsked("subdev.reserved-asked", kProgramError, kPage,
                          "The program left reserved not zero");
const Rule kInvalid("subdev.format-invalid", kDriverError, kPage,
                    "An active format has no code, no pixels or no field order");
const Rule kCodeUnlisted("subdev.code-unlisted", kDriverWarning, "v4l/vidioc-subdev-enum-mbus-code",
                         "A pad has a bus code that it does not list");
const Rule kNotClosest("subdev.listed-code-adjusted", kDriverWarning, kPage,
                       "The driver changed a bus code that it lists for the pad");
const Rule kSizeRange("subdev.bad-size-range", kDriverError, "v4l/vidioc-subdev-enum-frame-size",
                      "A range of sizes is empty");

std::string Text(const api::MbusFramefmt& format) {
  return absl::StrCat(ConstantText(format.code()), " ", format.width(), "x", format.height(), " ",
                      ConstantText(format.field()), " ", ConstantText(format.colorspace()));
}

// Flags for the kinds of format that have been set since a pad's format was last seen.
enum Meanwhile : uint32_t {
  // A try format was set on the file that owns this try format, or on any file if this format is
  // active.
  kTrySetHere = 1,
  kTrySetElsewhere = 2,
  kActiveSet = 4,
};

struct PadFormat {
  std::string text;
  bool was_set = false;
  uint32_t since = 0;
};

struct PadKey {
  uint32_t handle = 0;  // 0 for an active format.
  uint32_t pad = 0;
  uint32_t stream = 0;

  friend auto operator<=>(const PadKey&, const PadKey&) = default;
};

struct Subdevice {
  // Setting one of this node's formats advances it too, so that only other changes reset the state.
  Epoch epoch = 0;
  std::map<PadKey, PadFormat> formats;
  std::set<uint32_t> working_pads;
  // The latest call that set a format, if nothing has happened since.
  std::optional<std::pair<api::SubdevFormat, std::string>> last_set;
};

class Subdevices : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    const std::optional<Busy> busy =
        m.event.has_ioctl() && SpecOf(m.ioctl).query() ? busy_ : std::exchange(busy_, std::nullopt);
    if (m.ok && m.after.has_subdev_frame_size_enum()) {
      const api::SubdevFrameSizeEnum& range = m.after.subdev_frame_size_enum();
      if (range.min_width() > range.max_width() || range.min_height() > range.max_height()) {
        Flag(kSizeRange, "Expected a minimum up to the maximum; got ", EntryName(m.after), ".");
      }
    }
    if (!m.before.has_subdev_format() || m.event.error() == ENOTTY) return;
    const api::SubdevFormat& asked = m.before.subdev_format();
    const bool setting = m.ioctl == api::VIDIOC_SUBDEV_S_FMT;
    RequireZero(kReservedAsked, asked.reserved());
    Subdevice& state = nodes_[&m.node];
    if (state.epoch != m.epoch)
      state = {.epoch = m.epoch, .working_pads = std::move(state.working_pads)};
    if (!CheckAddress(m, asked)) return;
    if (m.event.error() == EBUSY) CheckBusy(m, asked, busy);
    const bool exists = state.working_pads.contains(asked.pad()) && asked.stream() == 0;
    if (setting && exists && IsRefusal(m.event.error())) {
      Flag(kRefused, "Expected the nearest format to ", Text(asked.format()), " on pad ",
           asked.pad(), "; got ", ErrnoName(m.event.error()), ".");
    }
    if (!m.ok) return;
    if (state.working_pads.size() < 4096) state.working_pads.insert(asked.pad());
    CheckAnswer(m, asked, m.after.subdev_format());
    setting ? FollowSet(m, asked, state) : CheckGet(m, asked, state);
  }

 private:
  struct Busy {
    uint32_t handle;
    std::string request;
  };

  static PadKey KeyOf(const Moment& m, const api::SubdevFormat& asked) {
    return {asked.which() == api::V4L2_SUBDEV_FORMAT_TRY ? m.event.handle() : 0, asked.pad(),
            asked.stream()};
  }

  // Checks the `pad` and `which` fields. Returns false if either is known to be invalid.
  bool CheckAddress(const Moment& m, const api::SubdevFormat& asked) {
    const auto [topology, id] = context().state.EntityOf(m.node);
    const uint32_t pads = topology == nullptr ? 0 : topology->entities.at(id).pad_count;
    std::string fault;
    if (pads != 0 ? asked.pad() >= pads : asked.pad() > UINT16_MAX) {
      fault = absl::StrCat("pad must be below ", pads != 0 ? pads : UINT16_MAX + 1, "; it is ",
                           asked.pad());
    }
    if (IsUndefined(asked.which()))
      fault = absl::StrCat("which must be 0 or 1; it is ", static_cast<uint32_t>(asked.which()));
    if (fault.empty()) return true;
    Flag(kBadRequest, fault, ".");
    if (m.ok || (m.event.error() != EINVAL && IsRefusal(m.event.error()))) {
      Flag(kBadAccepted, fault, ". Expected EINVAL; got ",
           m.ok ? "success" : ErrnoName(m.event.error()), ".");
    }
    return false;
  }

  void CheckBusy(const Moment& m, const api::SubdevFormat& asked,
                 const std::optional<Busy>& earlier) {
    if (m.ioctl == api::VIDIOC_SUBDEV_G_FMT)
      return Flag(kBusyGet, "Reading pad ", asked.pad(), " must work at any time; got EBUSY.");
    if (asked.which() == api::V4L2_SUBDEV_FORMAT_TRY)
      Flag(kBusyTry, "A try format does not touch the hardware; got EBUSY on pad ", asked.pad(),
           ".");
    busy_ = {m.event.handle(), asked.SerializeAsString()};
    if (earlier && earlier->handle == busy_->handle && earlier->request == busy_->request) {
      Flag(kRetry, "Expected the program to free pad ", asked.pad(),
           " first; it repeated the call.");
    }
  }

  void CheckAnswer(const Moment& m, const api::SubdevFormat& asked,
                   const api::SubdevFormat& given) {
    const api::MbusFramefmt& format = given.format();
    RequireZero(kReservedGiven, given.reserved());
    if (given.pad() != asked.pad() || given.which() != asked.which()) {
      Flag(kAltered, "The call was for pad ", asked.pad(), ", ", ConstantText(asked.which()),
           "; the answer says pad ", given.pad(), ", ", ConstantText(given.which()), ".");
    }
    const bool sized = format.code() != api::MEDIA_BUS_FMT_METADATA_FIXED &&
                       format.code() != api::MEDIA_BUS_FMT_FIXED;
    // The generic metadata codes have the range from 0x8000, and their field is 0.
    const bool metadata = format.code() >> 12 == api::MEDIA_BUS_FMT_META_8 >> 12;
    if (asked.which() == api::V4L2_SUBDEV_FORMAT_ACTIVE && sized &&
        (format.code() == 0 || format.width() == 0 || format.height() == 0 ||
         (format.field() == api::V4L2_FIELD_ANY && !metadata))) {
      return Flag(kInvalid, "Expected a whole format on pad ", asked.pad(), "; got ", Text(format),
                  ".");
    }
    const ListKey key{api::VIDIOC_SUBDEV_ENUM_MBUS_CODE,  asked.pad(), 0, 0, 0,
                      asked.stream() << 8 | asked.which()};
    const Listing* codes = m.node.CompleteList(key, m.epoch);
    if (codes == nullptr || codes->entries.empty()) return;
    if (!codes->Has(ConstantText(format.code()))) {
      Flag(kCodeUnlisted, "Expected one of the ", codes->entries.size(), " codes of pad ",
           asked.pad(), "; got ", ConstantText(format.code()), ".");
    } else if (m.ioctl == api::VIDIOC_SUBDEV_S_FMT && format.code() != asked.format().code() &&
               codes->Has(ConstantText(asked.format().code()))) {
      Flag(kNotClosest, ConstantText(asked.format().code()), " is listed for pad ", asked.pad(),
           "; the driver returned ", ConstantText(format.code()), ".");
    }
  }

  void CheckGet(const Moment& m, const api::SubdevFormat& asked, Subdevice& state) {
    const PadKey key = KeyOf(m, asked);
    const std::string now = Text(m.after.subdev_format().format());
    Bound(state.formats);
    const auto [entry, is_new] = state.formats.try_emplace(key);
    const PadFormat earlier = std::exchange(entry->second, {now});
    if (is_new || earlier.text == now) return;
    const Rule* rule = nullptr;
    if (earlier.since == 0) {
      rule = earlier.was_set ? &kGetDiffers : nullptr;
    } else if (key.handle == 0) {
      rule = (earlier.since & kActiveSet) == 0 ? &kTryApplied : nullptr;
    } else if ((earlier.since & kTrySetHere) == 0) {
      rule = (earlier.since & kActiveSet) != 0 ? &kTryFollows : &kTryShared;
    }
    if (rule != nullptr)
      Flag(*rule, "Pad ", key.pad, " had ", earlier.text, "; it now has ", now, ".");
  }

  void FollowSet(const Moment& m, const api::SubdevFormat& asked, Subdevice& state) {
    const PadKey key = KeyOf(m, asked);
    const std::string now = Text(m.after.subdev_format().format());
    // Compare try and active answers only on pad 0. It is normally the sink, so its answer does not
    // depend on the other pads, whose try and active formats may differ.
    if (state.last_set && asked.pad() == 0) {
      const auto& [request, answer] = *state.last_set;
      if (request.pad() == 0 && request.which() != asked.which() &&
          Text(request.format()) == Text(asked.format()) && answer != now) {
        Flag(kTryDiffers, ConstantText(request.which()), " gave ", answer, "; ",
             ConstantText(asked.which()), " gave ", now, ".");
      }
    }
    for (auto& [other, format] : state.formats) {
      format.since |= key.handle == 0                                   ? kActiveSet
                      : other.handle == 0 || other.handle == key.handle ? kTrySetHere
                                                                        : kTrySetElsewhere;
    }
    Bound(state.formats);
    state.formats[key] = {now, true};
    state.last_set = {asked, now};
    state.epoch = m.epoch + 1;
  }

  std::map<const NodeState*, Subdevice> nodes_;
  std::optional<Busy> busy_;
};

}  // namespace subdevices_rules

std::unique_ptr<Family> SubdeviceRules(CheckContext& context) {
  return std::make_unique<subdevices_rules::Subdevices>(context);
}

}  // namespace v4l2tape
