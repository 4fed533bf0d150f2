// Rules for the consistency of VIDIOC_TRY_FMT, VIDIOC_S_FMT, VIDIOC_G_FMT and the streaming
// parameters.

#include "differ/family.h"

namespace v4l2tape {
namespace negotiation_rules {

constexpr char kPage[] = "v4l/vidioc-g-fmt";
constexpr char kParmPage[] = "v4l/vidioc-g-parm";

const Rule kTryDiffers("negotiate.try-differs", kDriverError, kPage,
                       "VIDIOC_TRY_FMT and VIDIOC_S_FMT answer one request differently");
const Rule kGetDiffers("negotiate.get-differs", kDriverError, kPage,
                       "VIDIOC_G_FMT differs from what VIDIOC_S_FMT has just returned");
const Rule kTryApplied("negotiate.try-changed-format", kDriverError, kPage,
                       "VIDIOC_TRY_FMT changed the current format");
const Rule kRefused("negotiate.refused", kDriverWarning, kPage,
                    "The driver refused a format instead of adjusting it");
const Rule kNoFormat("negotiate.get-refused", kDriverError, kPage,
                     "VIDIOC_G_FMT refused a video type that the node has");
const Rule kTryBusy("negotiate.try-busy", kDriverError, kPage, "VIDIOC_TRY_FMT returned EBUSY");
const Rule kTypeAltered("negotiate.type-altered", kDriverError, kPage,
                        "The driver changed the buffer type");
const Rule kDrifts("negotiate.answer-not-accepted", kDriverWarning, kPage,
                   "The driver adjusts a format that it returned itself");
const Rule kNotClosest("negotiate.listed-size-adjusted", kDriverWarning, "v4l/pixfmt-v4l2",
                       "The driver changed a format and size that it lists");
const Rule kWhileStreaming("negotiate.changed-while-streaming", kDriverError, "v4l/buffer",
                           "The layout of the buffers changed during a stream");
const Rule kWithBuffers("negotiate.set-with-buffers", kProgramWarning, "v4l/buffer",
                        "The program tried to change the format without freeing its buffers");
const Rule kParmChanged("parm.changed-format", kDriverError, kParmPage,
                        "Setting the frame interval changed the format");
const Rule kParmZero("parm.interval-zero", kDriverError, kParmPage,
                     "A driver with V4L2_CAP_TIMEPERFRAME returned no interval");
const Rule kParmUnlisted("parm.interval-unlisted", kDriverWarning, kParmPage,
                         "The frame interval is not among those listed for the format");
const Rule kParmFixed("parm.capability-missing", kDriverWarning, kParmPage,
                      "A driver that lists frame intervals lacks V4L2_CAP_TIMEPERFRAME");
const Rule kParmRefused("parm.refused", kDriverWarning, kParmPage,
                        "The driver refused a frame interval instead of adjusting it");
const Rule kParmReserved("parm.reserved", kDriverError, kParmPage, "reserved is not zero");

struct Exchange {
  int error = 0;
  Image answer;
};

// The format calls seen on one open file and buffer type since the last change of settings.
struct Negotiation {
  Epoch epoch = 0;
  std::optional<Image> current;
  api::Ioctl source = {};     // The call that gave `current`.
  api::Ioctl meanwhile = {};  // A later call that is not allowed to change `current`.
  std::map<Image, Exchange> tried;
  std::map<Image, Image> set;
  std::optional<Image> last_answer;
  bool type_works = false;
};
using Negotiations = std::map<api::BufType, Negotiation>;

struct ParameterTypes {
  std::set<api::BufType> working;  // The types for which VIDIOC_G_PARM has succeeded.
};

bool ListsIntervals(const NodeState& node) {
  for (auto it = node.lists.lower_bound({api::VIDIOC_ENUM_FRAMEINTERVALS});
       it != node.lists.end() && it->first.ioctl == api::VIDIOC_ENUM_FRAMEINTERVALS; ++it) {
    if (!it->second.value.entries.empty()) return true;
  }
  return false;
}

class Negotiating : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.ok && m.after.has_streamparm()) return CheckParameters(m);
    if (m.ioctl == api::VIDIOC_S_PARM && m.event.error() == EINVAL) return CheckRefusedInterval(m);
    if (!m.before.has_format()) return;
    if (m.ioctl == api::VIDIOC_TRY_FMT && m.event.error() == EBUSY) {
      Flag(kTryBusy, "Trying a format must work at any time; got EBUSY.");
    }
    if (m.ok && m.after.format().type() != m.type) {
      return Flag(kTypeAltered, "The call was for ", ConstantText(m.type), "; the answer says ",
                  ConstantText(m.after.format().type()), ".");
    }
    const std::optional<Image> asked = Image::Of(m.before.format());
    if (!asked) return;
    Negotiation& state = StateOf(m, m.type);
    const Image given = Image::Of(m.after.format()).value_or(Image());
    if (m.ioctl == api::VIDIOC_G_FMT) {
      if (m.ok) CheckGet(m, given, state);
      // A decoder has no capture format until it has read the stream.
      if (m.event.error() == EINVAL && m.node.Can(CapabilitiesFor(m.type)) && !m.node.is_m2m())
        Flag(kNoFormat, "The node has ", ConstantText(m.type), ", but the call gave EINVAL.");
    } else {
      CheckRequest(m, *asked, given, state);
    }
    state.type_works |= m.ok;
  }

 private:
  static Negotiation& StateOf(const Moment& m, api::BufType type) {
    Negotiation& state = m.file.NotesOfType<Negotiations>()[type];
    if (state.epoch != m.epoch) state = {.epoch = m.epoch, .type_works = state.type_works};
    return state;
  }

  void CheckGet(const Moment& m, const Image& given, Negotiation& state) {
    // A decoder changes its own capture format once it has read the stream.
    const bool may_change =
        m.node.is_m2m() && std::any_of(m.file.queues.begin(), m.file.queues.end(),
                                       [](const auto& q) { return q.second.buffers.streaming(); });
    Image expected = state.current.value_or(given);
    expected.flags = (expected.flags & ~api::V4L2_PIX_FMT_FLAG_SET_CSC) |
                     (given.flags & api::V4L2_PIX_FMT_FLAG_SET_CSC);
    if (expected != given && !may_change) {
      const std::string change = given.Against(expected);
      if (state.meanwhile == api::VIDIOC_S_PARM) {
        FlagWith({.expected = &expected}, kParmChanged, "After VIDIOC_S_PARM the format has ",
                 change, " before.");
      } else if (state.source == api::VIDIOC_S_FMT) {
        FlagWith({.expected = &expected}, kGetDiffers, "The format has ", change,
                 " from VIDIOC_S_FMT.");
      } else if (state.meanwhile == api::VIDIOC_TRY_FMT) {
        Flag(kTryApplied, "After VIDIOC_TRY_FMT the format has ", change, " before.");
      }
    }
    state.current = given;
    state.source = m.ioctl;
    state.meanwhile = {};
  }

  void CheckRequest(const Moment& m, const Image& asked, const Image& given, Negotiation& state) {
    const int error = m.event.error();
    const bool setting = m.ioctl == api::VIDIOC_S_FMT;
    if (setting && error == EBUSY && m.queue->phase() != QueueState::kEmpty) {
      Flag(kWithBuffers, "Expected VIDIOC_REQBUFS with count 0 first; the file has ",
           m.queue->buffers.size(), " buffers, and got EBUSY.");
    }
    if (!m.ok && !IsRefusal(error)) return;
    if (!m.ok && (state.type_works || m.node.Can(CapabilitiesFor(m.type)))) {
      Flag(kRefused, "Expected the nearest format to ", asked.Name(), "; got ", ErrnoName(error),
           ".");
    }
    const auto text = [](const Exchange& e) {
      return e.error != 0 ? ErrnoName(e.error) : e.answer.Name();
    };
    const auto compare = [&](const Exchange& tried, const Exchange& set) {
      if (tried.error == 0 && set.error == 0 && tried.answer != set.answer) {
        Flag(kTryDiffers, "For ", asked.Name(), ", VIDIOC_TRY_FMT gave ",
             tried.answer.Against(set.answer), " from VIDIOC_S_FMT.");
      } else if ((tried.error == 0) != (set.error == 0)) {
        Flag(kTryDiffers, "For ", asked.Name(), ", VIDIOC_TRY_FMT gave ", text(tried),
             " and VIDIOC_S_FMT gave ", text(set), ".");
      }
    };
    const Exchange exchange{error, given};
    if (setting && state.tried.contains(asked)) compare(state.tried[asked], exchange);
    if (!setting && state.set.contains(asked)) compare(exchange, {0, state.set[asked]});
    if (m.ok) CheckAnswer(m, asked, given, state);
    if (!setting) {
      state.tried[asked] = exchange;
      Bound(state.tried, 1024);
      if (state.meanwhile == api::UNKNOWN_IOCTL) state.meanwhile = m.ioctl;
    } else if (m.ok) {
      state = {m.epoch + 1, given, m.ioctl, {}, {}, {{asked, given}}, given, true};
    }
  }

  void CheckAnswer(const Moment& m, const Image& asked, const Image& given, Negotiation& state) {
    const bool is_own = state.last_answer == asked || (state.current == asked && !m.node.is_m2m());
    if (is_own && given != asked && !state.tried.contains(asked)) {
      Flag(kDrifts, "Given its own ", asked.Name(), " again, the driver returned ",
           given.Against(asked), ".");
    }
    state.last_answer = given;
    if (m.node.is_m2m()) return;
    const Listing* sizes = m.node.List(ListKey::Sizes(asked.pixelformat), m.epoch);
    const Listing* formats = m.node.List(ListKey::Formats(m.type), m.epoch);
    if (asked.Name() != given.Name() && sizes != nullptr && formats != nullptr &&
        formats->Has(ConstantText(asked.pixelformat)) &&
        sizes->Has(absl::StrCat(asked.width, "x", asked.height)) &&
        (asked.field == api::V4L2_FIELD_ANY || asked.field == given.field)) {
      Flag(kNotClosest, asked.Name(), " is listed; the driver returned ", given.Name(), ".");
    }
    const std::optional<Image>& running = m.queue->stream_format;
    if (m.ioctl == api::VIDIOC_S_FMT && m.queue->buffers.streaming() && running &&
        (running->Name() != given.Name() || running->planes != given.planes)) {
      Flag(kWhileStreaming, "Expected EBUSY; the stream's format now has ", given.Against(*running),
           ".");
    }
  }

  template <typename Parameters>
  void CheckInterval(const Moment& m, const Parameters& parameters, const Negotiation& state) {
    RequireZero(kParmReserved, parameters.reserved());
    const api::Fract& interval = parameters.timeperframe();
    if ((parameters.capability() & api::V4L2_CAP_TIMEPERFRAME) == 0) {
      if (!m.node.is_m2m() && ListsIntervals(m.node))
        Flag(kParmFixed, "The node lists frame intervals, but capability is ",
             parameters.capability(), ".");
      return;
    }
    if (interval.numerator() == 0 || interval.denominator() == 0) {
      return Flag(kParmZero, "Expected the frame interval; got ", interval.numerator(), "/",
                  interval.denominator(), ".");
    }
    if (!state.current) return;
    const Image& image = *state.current;
    const Listing* list = m.node.CompleteList(
        ListKey::Intervals(image.pixelformat, image.width, image.height), m.epoch);
    if (list == nullptr || list->entries.empty() || list->Has("range")) return;
    if (std::none_of(list->entries.begin(), list->entries.end(), [&](const auto& entry) {
          return IsAboutEqual(entry.second.frmivalenum().discrete(), interval);
        })) {
      Flag(kParmUnlisted, "Expected one of the ", list->entries.size(), " intervals of ",
           image.Name(), "; got ", FractionText(interval), ".");
    }
  }

  void CheckRefusedInterval(const Moment& m) {
    const api::Streamparm& asked = m.before.streamparm();
    if (m.node.is_m2m() || !m.file.NotesOfType<ParameterTypes>().working.contains(asked.type()))
      return;
    const api::Fract& interval =
        IsOutput(asked.type()) ? asked.output().timeperframe() : asked.capture().timeperframe();
    Flag(kParmRefused, "Expected the nearest interval to ", interval.numerator(), "/",
         interval.denominator(), ", or the usual one for a zero; got EINVAL.");
  }

  void CheckParameters(const Moment& m) {
    const api::Streamparm& answer = m.after.streamparm();
    if (!IsVideo(answer.type())) return;
    m.file.NotesOfType<ParameterTypes>().working.insert(answer.type());
    Negotiation& state = StateOf(m, answer.type());
    IsOutput(answer.type()) ? CheckInterval(m, answer.output(), state)
                            : CheckInterval(m, answer.capture(), state);
    if (m.ioctl != api::VIDIOC_S_PARM) return;
    state = {.epoch = m.epoch + 1,
             .current = state.current,
             .meanwhile = m.ioctl,
             .type_works = state.type_works};
  }
};

}  // namespace negotiation_rules

std::unique_ptr<Family> NegotiationRules(CheckContext& context) {
  return std::make_unique<negotiation_rules::Negotiating>(context);
}

}  // namespace v4l2tape
