// Rules for VIDIOC_ENUM_FMT, in addition to those that lists.cc applies to every enumeration.

#include "absl/strings/ascii.h"
#include "differ/family.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {
namespace format_list_rules {

constexpr char kPage[] = "v4l/vidioc-enum-fmt";
constexpr Kernels kWithIoMc = Since(5, 8);
constexpr auto kEnumAll = static_cast<uint32_t>(api::V4L2_FMTDESC_FLAG_ENUM_ALL);

const Rule kTypeAsked("fmt.invalid-type", kProgramError, kPage,
                      "The buffer type is not one that has a format list");
const Rule kTypeAccepted("fmt.invalid-type-accepted", kDriverError, kPage,
                         "The driver lists formats for a buffer type that has none");
const Rule kEmpty("fmt.empty", kDriverError, kPage, "An advertised video type has no format");
const Rule kUnlisted("fmt.unlisted", kDriverError, kPage,
                     "The driver chose a pixel format that it does not list");
const Rule kUnstable("fmt.unstable", kDriverWarning, kPage,
                     "An entry changed although no setting did");
const Rule kCodeWithoutMc("fmt.mbus-code-without-io-mc", kProgramError, kPage,
                          "mbus_code is not zero on a node without V4L2_CAP_IO_MC", kWithIoMc);
const Rule kCodeHeeded("fmt.mbus-code-not-ignored", kDriverError, kPage,
                       "mbus_code changes the list on a node without V4L2_CAP_IO_MC", kWithIoMc);
const Rule kCodeAccepted("fmt.mbus-code-invalid-accepted", kDriverError, kPage,
                         "An IO_MC node lists formats for a bus code that does not exist",
                         kWithIoMc);
const Rule kCodeIgnored("fmt.mbus-code-ignored", kDriverWarning, kPage,
                        "An IO_MC node gives its whole list for bus codes of different kinds",
                        kWithIoMc);
const Rule kCodeOnly("fmt.mbus-code-adds-format", kDriverError, kPage,
                     "A format is listed for a bus code but not in the whole list", kWithIoMc);
const Rule kDepends("fmt.depends-on-configuration", kDriverError, kPage,
                    "The list of an IO_MC node changed with the configuration", kWithIoMc);
const Rule kDescription("fmt.bad-description", kDriverError, kPage,
                        "description is empty, not ASCII, or has no terminator");
const Rule kFourcc("fmt.bad-fourcc", kDriverError, kPage, "pixelformat is not four characters");
const Rule kFormatReserved("fmt.reserved", kDriverError, kPage, "reserved is not zero");
const Rule kFlagUnknown("fmt.flag-unknown", kDriverWarning, kPage,
                        "flags has a bit that is not defined");
const Rule kCompressed("fmt.flag-compressed-wrong", kDriverError, kPage,
                       "V4L2_FMT_FLAG_COMPRESSED disagrees with the format");
const Rule kEmulated("fmt.flag-emulated", kDriverWarning, kPage,
                     "A driver's format is flagged as emulated, as only a library's should be");
const Rule kNeedsCompressed("fmt.flag-needs-compressed", kDriverError, kPage,
                            "A codec flag is set without V4L2_FMT_FLAG_COMPRESSED");
const Rule kBytestream("fmt.flag-bytestream-misplaced", kDriverError, kPage,
                       "CONTINUOUS_BYTESTREAM is set outside a stateful decoder's input");
const Rule kDynamic("fmt.flag-dyn-resolution-misplaced", kDriverError, kPage,
                    "DYN_RESOLUTION is set outside a stateful codec");
const Rule kInterval("fmt.flag-frame-interval-misplaced", kDriverError, kPage,
                     "ENC_CAP_FRAME_INTERVAL is set outside a stateful encoder's result");
const Rule kCsc("fmt.flag-csc-on-output", kDriverWarning, kPage,
                "A colour conversion flag is set on a type that does not capture");
const Rule kLineBased("fmt.flag-line-based-misplaced", kDriverError, kPage,
                      "META_LINE_BASED is set on a format that is not metadata");
const Rule kAllKept("fmt.enum-all-flag-kept", kDriverError, kPage,
                    "The driver answered ENUM_ALL without clearing the flag");
const Rule kAllCleared("fmt.enum-all-flag-cleared", kDriverError, kPage,
                       "The driver refused ENUM_ALL but cleared the flag");
const Rule kAllIncomplete("fmt.enum-all-incomplete", kDriverError, kPage,
                          "The ENUM_ALL list lacks a format of the ordinary list");
const Rule kAllPointless("fmt.enum-all-pointless", kDriverWarning, kPage,
                         "An IO_MC node, whose list cannot vary, supports ENUM_ALL");
const Rule kAllForSizes("fmt.enum-all-used-for-sizes", kProgramWarning, kPage,
                        "Sizes or intervals were asked for a format that only ENUM_ALL lists");

bool HasFormatList(api::BufType type) {
  return IsVideo(type) || type == api::V4L2_BUF_TYPE_VIDEO_OVERLAY ||
         (type >= api::V4L2_BUF_TYPE_SDR_CAPTURE && type <= api::V4L2_BUF_TYPE_META_OUTPUT);
}

// v4l_fill_fmtdesc in v4l2-ioctl.c flags these as compressed for every driver, although they are
// tiled formats of a fixed size.
bool IsFlaggedByTheCore(api::PixelFormat format) {
  return format == api::V4L2_PIX_FMT_MT2110T || format == api::V4L2_PIX_FMT_MT2110R;
}

// Returns the name of the entry at `index`, "EINVAL" if the list ends before it, or nullopt if that
// is unknown.
std::optional<std::string> Outcome(const Listing* list, uint32_t index) {
  if (list == nullptr) return std::nullopt;
  if (list->entries.contains(index)) return EntryName(list->entries.at(index));
  return list->end.value_or(UINT32_MAX) <= index ? std::optional("EINVAL") : std::nullopt;
}

class FormatList : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.before.has_frmsizeenum()) CheckUse(m, m.before.frmsizeenum().pixel_format());
    if (m.before.has_frmivalenum()) CheckUse(m, m.before.frmivalenum().pixel_format());
    if (m.ok && m.after.has_format()) CheckChoice(m);
    if (m.ioctl != api::VIDIOC_ENUM_FMT || (!m.ok && m.event.error() != EINVAL)) return;
    const api::Fmtdesc& asked = m.before.fmtdesc();
    const bool is_new_type = !api::BufType_IsValid(asked.type()) && !IsUndefined(asked.type());
    if (!HasFormatList(asked.type()) && !is_new_type) {
      Flag(kTypeAsked, "type must be a video, overlay, SDR or metadata type; it is ",
           ConstantText(asked.type()), ".");
      if (m.ok)
        Flag(kTypeAccepted, "Expected EINVAL for ", ConstantText(asked.type()),
             "; the call succeeded.");
      return;
    }
    if (!m.ok && asked.index() == 0 && asked.mbus_code() == 0 && IsVideo(asked.type()) &&
        m.node.Can(CapabilitiesFor(asked.type())) && !m.node.is_m2m()) {
      Flag(kEmpty, "The node has ", ConstantText(asked.type()), ", but index 0 gives EINVAL.");
    }
    if (m.ok) CheckEntry(m, m.after.fmtdesc());
    const ListPosition position = PositionIn(m.ioctl, m.before).value_or(ListPosition());
    if (position.key.variant != 0) CheckEnumAll(m, position);
    if (m.node.capability) CheckAgainstOtherLists(m, position);
  }

 private:
  void CheckEntry(const Moment& m, const api::Fmtdesc& entry) {
    const std::string name = ConstantText(entry.pixelformat());
    const std::string text = entry.description().substr(0, entry.description().find('\0'));
    RequireText(kDescription, "description", entry.description(), 32);
    if (!std::all_of(text.begin(), text.end(), absl::ascii_isascii)) {
      Flag(kDescription, "description must be ASCII; it is \"", Printable(text), "\".");
    }
    if (FourccText(entry.pixelformat()).empty())
      Flag(kFourcc, "Expected four printable characters; got ", name, ".");
    RequireZero(kFormatReserved, entry.reserved());

    const auto has = [&](uint32_t flags) { return (entry.flags() & flags) != 0; };
    const auto misplaced = [&](const Rule& rule, uint32_t flags, const char* place) {
      if (!has(flags)) return;
      Flag(rule, FlagsText(api::FmtdescFlags_descriptor(), entry.flags() & flags), " is only for ",
           place, "; it is set on ", name, " of ", ConstantText(entry.type()), ".");
    };
    misplaced(kFlagUnknown, UndefinedFlags(api::FmtdescFlags_descriptor(), entry.flags()),
              "later kernels");
    misplaced(kEmulated, api::V4L2_FMT_FLAG_EMULATED, "formats that software makes");
    const bool compressed = has(api::V4L2_FMT_FLAG_COMPRESSED);
    const PixelLayout* layout = FindPixelLayout(entry.pixelformat());
    if (layout != nullptr && !IsFlaggedByTheCore(entry.pixelformat()) &&
        (compressed ? layout->has_sizes() : layout->kind == PixelLayout::kCompressed)) {
      Flag(kCompressed, name,
           compressed ? " is not compressed, but the flag is set."
                      : " is compressed, but the flag is clear.");
    }
    if (!compressed) {
      misplaced(kNeedsCompressed,
                api::V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM | api::V4L2_FMT_FLAG_DYN_RESOLUTION |
                    api::V4L2_FMT_FLAG_ENC_CAP_FRAME_INTERVAL,
                "compressed formats");
    }
    const bool output = IsOutput(entry.type());
    const bool stateful =
        (!m.node.capability || m.node.is_m2m()) && !IsStateless(entry.pixelformat());
    if (!stateful || !output)
      misplaced(kBytestream, api::V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM,
                "what a stateful decoder reads");
    if (!stateful) misplaced(kDynamic, api::V4L2_FMT_FLAG_DYN_RESOLUTION, "stateful codecs");
    if (!stateful || output)
      misplaced(kInterval, api::V4L2_FMT_FLAG_ENC_CAP_FRAME_INTERVAL,
                "what a stateful encoder writes");
    if (output) {
      misplaced(kCsc,
                api::V4L2_FMT_FLAG_CSC_COLORSPACE | api::V4L2_FMT_FLAG_CSC_XFER_FUNC |
                    api::V4L2_FMT_FLAG_CSC_YCBCR_ENC | api::V4L2_FMT_FLAG_CSC_QUANTIZATION,
                "capture");
    }
    if (entry.type() != api::V4L2_BUF_TYPE_META_CAPTURE &&
        entry.type() != api::V4L2_BUF_TYPE_META_OUTPUT) {
      misplaced(kLineBased, api::V4L2_FMT_FLAG_META_LINE_BASED, "metadata");
    }
  }

  void CheckEnumAll(const Moment& m, const ListPosition& position) {
    const bool kept = (m.after.fmtdesc().index() & kEnumAll) != 0;
    if (m.ok && kept)
      Flag(kAllKept, "index must come back as ", position.index, "; it still has the flag.");
    if (!m.ok && !kept && position.index == 0 && m.after.has_fmtdesc()) {
      Flag(kAllCleared, "With EINVAL at index 0 the flag must stay set; it was cleared.");
    }
    if (m.ok && m.node.Can(api::V4L2_CAP_IO_MC)) {
      Flag(kAllPointless,
           "Expected EINVAL, since this node's list is always whole; the call succeeded.");
    }
  }

  void CheckAgainstOtherLists(const Moment& m, const ListPosition& position) {
    const ListKey& key = position.key;
    const auto type = static_cast<api::BufType>(key.type);
    const bool mc = m.node.Can(api::V4L2_CAP_IO_MC);
    const std::string now = m.ok ? EntryName(m.after) : "EINVAL";
    // TraceState discards a list when a setting changes. The list of an IO_MC node must not change
    // with settings, so keep a separate copy to compare with.
    if (mc && !fixed_[&m.node].contains(key)) Bound(fixed_[&m.node]);
    Listing* fixed = mc ? &fixed_[&m.node][key] : nullptr;
    const auto recent = Outcome(m.node.List(key, m.epoch), position.index);
    const auto ever = Outcome(fixed, position.index);
    if (recent && *recent != now && *recent != "EINVAL" && !m.node.is_m2m()) {
      Flag(kUnstable, "Index ", position.index, " of ", key.Subject(), " was ", *recent,
           "; now it is ", now, ".");
    } else if (ever && *ever != now && !recent) {
      Flag(kDepends, "Index ", position.index, " of ", key.Subject(), " was ", *ever,
           "; after a change of settings it is ", now, ".");
    }
    if (mc) fixed->Add(position.index, m.event);

    if (key.variant == 0 && m.ok) {
      const Listing* all =
          m.node.CompleteList(ListKey::Formats(type, key.format, kEnumAll), m.epoch);
      if (all != nullptr && !all->entries.empty() && !all->Has(now)) {
        Flag(kAllIncomplete, now, " is in the ordinary list, but not in the ENUM_ALL list.");
      }
    } else if (key.variant != 0 && !m.ok && position.index > 0) {
      RequireAllOf(m, ListKey::Formats(type, key.format), m.node.List(key, m.epoch), position.index,
                   kAllIncomplete);
    }
    if (key.variant == 0) mc ? CheckCodeOnMc(m, position) : CheckCodeOnPlainNode(m, position, now);
  }

  // The enumeration `whole` has just ended after `count` entries. Reports `rule` if it lacks an
  // entry of the list `part`.
  void RequireAllOf(const Moment& m, const ListKey& part, const Listing* whole, uint32_t count,
                    const Rule& rule) {
    const Listing* list = m.node.List(part, m.epoch);
    if (list == nullptr || whole == nullptr || whole->entries.size() != count) return;
    for (const auto& [index, entry] : list->entries) {
      if (whole->Has(EntryName(entry))) continue;
      return Flag(rule, EntryName(entry), " is listed for ", part.Subject(),
                  ", but not in the list of all formats.");
    }
  }

  void CheckCodeOnPlainNode(const Moment& m, const ListPosition& position, const std::string& now) {
    if (position.key.format == 0) return;
    const std::string code = ConstantText(m.before.fmtdesc().mbus_code());
    Flag(kCodeWithoutMc, "mbus_code must be 0 on this node; it is ", code, ".");
    const auto plain =
        Outcome(m.node.List(ListKey::Formats(m.before.fmtdesc().type()), m.epoch), position.index);
    if (plain && *plain != now) {
      Flag(kCodeHeeded, "Index ", position.index, " gives ", *plain, " with mbus_code 0, but ", now,
           " with ", code, ".");
    }
  }

  void CheckCodeOnMc(const Moment& m, const ListPosition& position) {
    const api::Fmtdesc& asked = m.before.fmtdesc();
    const std::map<ListKey, Listing>& lists = fixed_[&m.node];
    const auto whole = lists.find(ListKey::Formats(asked.type()));
    const bool whole_known = whole != lists.end() && whole->second.complete();
    const uint32_t code = asked.mbus_code();
    // Bus codes come in ranges of 0x1000, and the first range has only MEDIA_BUS_FMT_FIXED.
    if (m.ok && code != 0 && IsUndefined(asked.mbus_code(), code > 0x1000 ? 0xd000 : 0)) {
      Flag(kCodeAccepted, "Expected EINVAL for the bus code 0x", absl::Hex(code), "; got ",
           EntryName(m.after), ".");
    }
    if (!whole_known) return;
    // Bus codes that gave the whole list, keyed by their top hex digit, which distinguishes RGB,
    // YUV and Bayer.
    std::map<uint32_t, api::MbusCode> unfiltered;
    for (const auto& [key, list] : lists) {
      if (key.type != position.key.type || key.format == 0 || key.variant != 0) continue;
      if (code != 0 && key != position.key && !list.complete()) continue;
      for (const auto& [index, entry] : list.entries) {
        const bool news =
            code == 0 ? !m.ok : m.ok && key == position.key && index == position.index;
        if (news && !whole->second.Has(EntryName(entry))) {
          Flag(kCodeOnly, EntryName(entry), " is listed for ", key.Subject(),
               ", but not with mbus_code 0.");
        }
      }
      if (list.complete() && list.entries.size() > 1 &&
          list.entries.size() == whole->second.entries.size()) {
        unfiltered[key.format >> 12] = static_cast<api::MbusCode>(key.format);
      }
    }
    if (!m.ok && unfiltered.size() > 1) {
      Flag(kCodeIgnored, "Expected a list for each bus code; ",
           ConstantText(unfiltered.begin()->second), " and ",
           ConstantText(unfiltered.rbegin()->second), " both give all ",
           whole->second.entries.size(), " formats.");
    }
  }

  void CheckChoice(const Moment& m) {
    const std::optional<Image> image = Image::Of(m.after.format());
    // Each open file of a memory-to-memory node has lists of its own.
    const Listing* list = image && !m.node.is_m2m()
                              ? m.node.CompleteList(ListKey::Formats(m.type), m.epoch)
                              : nullptr;
    if (list == nullptr || list->entries.empty() || list->Has(ConstantText(image->pixelformat)))
      return;
    // A flip control may change the Bayer order without changing the list of formats.
    const PixelLayout* layout = FindPixelLayout(image->pixelformat);
    if (layout != nullptr && !layout->bayer.empty() &&
        std::any_of(list->entries.begin(), list->entries.end(), [](const auto& entry) {
          const PixelLayout* listed = FindPixelLayout(entry.second.fmtdesc().pixelformat());
          return listed != nullptr && !listed->bayer.empty();
        })) {
      return;
    }
    Flag(kUnlisted, "Expected one of the ", list->entries.size(), " listed formats; got ",
         ConstantText(image->pixelformat), ".");
  }

  void CheckUse(const Moment& m, api::PixelFormat format) {
    const std::string name = ConstantText(format);
    bool only_in_all = false;
    for (auto it = m.node.lists.lower_bound({api::VIDIOC_ENUM_FMT});
         it != m.node.lists.end() && it->first.ioctl == api::VIDIOC_ENUM_FMT; ++it) {
      if (it->first.variant == 0 || !it->second.value.Has(name)) continue;
      const Listing* plain =
          m.node.CompleteList(ListKey::Formats(static_cast<api::BufType>(it->first.type)), m.epoch);
      if (plain == nullptr || plain->Has(name)) return;
      only_in_all = true;
    }
    if (only_in_all)
      Flag(kAllForSizes, "Expected a format of the ordinary list; only ENUM_ALL lists ", name, ".");
  }

  std::map<const NodeState*, std::map<ListKey, Listing>> fixed_;
};

}  // namespace format_list_rules

std::unique_ptr<Family> FormatListRules(CheckContext& context) {
  return std::make_unique<format_list_rules::FormatList>(context);
}

}  // namespace v4l2tape
