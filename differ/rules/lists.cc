// Rules for all enumerations by index: they start at 0, have no gaps, and end with EINVAL.

#include "differ/family.h"

namespace v4l2tape {
namespace lists_rules {

constexpr char kFormats[] = "v4l/vidioc-enum-fmt";
constexpr char kSizes[] = "v4l/vidioc-enum-framesizes";
constexpr char kIntervals[] = "v4l/vidioc-enum-frameintervals";
constexpr char kCodes[] = "v4l/vidioc-subdev-enum-mbus-code";
constexpr char kInputs[] = "v4l/vidioc-enuminput";

constexpr char kEndless[] = "The driver ignores index, so the list never ends";
constexpr char kGap[] = "An index succeeds although a lower one gave EINVAL";
constexpr char kTwice[] = "One entry is listed twice";
constexpr char kErrno[] = "The list ends with an error other than EINVAL";
constexpr char kAltered[] = "The driver changed a field that says which entry is wanted";
constexpr char kUnstable[] = "An entry changed or vanished although no setting did";

// The rules for one enumeration ioctl. A member is null if that check is done elsewhere, or not at
// all.
struct RulesOfList {
  const Rule *endless, *gap, *duplicate, *wrong_errno, *altered, *unstable = nullptr;
};

const Rule kFormatsEndless("fmt.endless", kDriverError, kFormats, kEndless);
const Rule kFormatsGap("fmt.gap", kDriverError, kFormats, kGap);
const Rule kFormatsTwice("fmt.duplicate", kDriverWarning, kFormats, kTwice);
const Rule kFormatsErrno("fmt.wrong-errno", kDriverError, kFormats, kErrno);
const Rule kFormatsAltered("fmt.request-altered", kDriverError, kFormats, kAltered);
const Rule kSizesEndless("size.endless", kDriverError, kSizes, kEndless);
const Rule kSizesGap("size.gap", kDriverError, kSizes, kGap);
const Rule kSizesTwice("size.duplicate", kDriverWarning, kSizes, kTwice);
const Rule kSizesAltered("size.request-altered", kDriverError, kSizes, kAltered);
const Rule kSizesUnstable("size.unstable", kDriverError, kSizes, kUnstable);
const Rule kIntervalsEndless("interval.endless", kDriverError, kIntervals, kEndless);
const Rule kIntervalsGap("interval.gap", kDriverError, kIntervals, kGap);
const Rule kIntervalsTwice("interval.duplicate", kDriverWarning, kIntervals, kTwice);
const Rule kIntervalsAltered("interval.request-altered", kDriverError, kIntervals, kAltered);
const Rule kIntervalsUnstable("interval.unstable", kDriverError, kIntervals, kUnstable);
const Rule kCodesEndless("subdev.codes-endless", kDriverError, kCodes, kEndless);
const Rule kCodesGap("subdev.codes-gap", kDriverError, kCodes, kGap);
const Rule kCodesTwice("subdev.code-duplicate", kDriverError, kCodes, kTwice);
const Rule kInputsGap("input.gap", kDriverError, kInputs, kGap);
const Rule kInputsAltered("input.request-altered", kDriverError, kInputs, kAltered);

const RulesOfList* RulesOf(api::Ioctl ioctl) {
  static const std::map<api::Ioctl, RulesOfList> rules = {
      {api::VIDIOC_ENUM_FMT,
       {&kFormatsEndless, &kFormatsGap, &kFormatsTwice, &kFormatsErrno, &kFormatsAltered}},
      {api::VIDIOC_ENUM_FRAMESIZES,
       {&kSizesEndless, &kSizesGap, &kSizesTwice, nullptr, &kSizesAltered, &kSizesUnstable}},
      {api::VIDIOC_ENUM_FRAMEINTERVALS,
       {&kIntervalsEndless, &kIntervalsGap, &kIntervalsTwice, nullptr, &kIntervalsAltered,
        &kIntervalsUnstable}},
      {api::VIDIOC_SUBDEV_ENUM_MBUS_CODE,
       {&kCodesEndless, &kCodesGap, &kCodesTwice, nullptr, nullptr}},
      {api::VIDIOC_ENUMINPUT, {nullptr, &kInputsGap, nullptr, nullptr, &kInputsAltered}}};
  const auto found = rules.find(ioctl);
  return found == rules.end() ? nullptr : &found->second;
}

std::string PositionText(const ListPosition& position) {
  const std::string subject = position.key.Subject();
  return absl::StrCat("index ", position.index, subject.empty() ? "" : " of ", subject);
}

class Lists : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    const RulesOfList* rules = m.queue == nullptr ? RulesOf(m.ioctl) : nullptr;
    if (rules == nullptr) return;
    const ListPosition asked = PositionIn(m.ioctl, m.before).value_or(ListPosition());
    const int error = m.event.error();
    if (rules->wrong_errno != nullptr && error != EINVAL && IsRefusal(error)) {
      Flag(*rules->wrong_errno, "Expected an entry or EINVAL at ", PositionText(asked), "; got ",
           ErrnoName(error), ".");
    }
    if (rules->unstable != nullptr && (m.ok || error == EINVAL))
      CheckStability(m, *rules->unstable, asked);
    if (!m.ok) return;
    ListPosition given = PositionIn(m.ioctl, m.after).value_or(ListPosition());
    if (m.ioctl == api::VIDIOC_ENUM_FMT) {  // The driver clears ENUM_ALL, and may clear mbus_code.
      given.key.variant = asked.key.variant;
      if (given.key.format == 0) given.key.format = asked.key.format;
    }
    if (rules->altered != nullptr && given != asked) {
      Flag(*rules->altered, "The call asked for ", PositionText(asked), "; the answer says ",
           PositionText(given), ".");
    }
    CheckEntry(m, *rules, asked);
  }

 private:
  void CheckStability(const Moment& m, const Rule& rule, const ListPosition& asked) {
    const Listing* list = m.node.List(asked.key, m.epoch);
    // Each open file of a memory-to-memory node has lists of its own.
    if (list == nullptr || !list->entries.contains(asked.index) || m.node.is_m2m()) return;
    const std::string was = EntryName(list->entries.at(asked.index));
    const std::string now = m.ok ? EntryName(m.after) : "EINVAL";
    if (was != now)
      FlagUnlessRaced(rule, "Expected ", was, " again at ", PositionText(asked), "; got ", now,
                      ".");
  }

  void CheckEntry(const Moment& m, const RulesOfList& rules, const ListPosition& asked) {
    constexpr uint32_t kImplausibleIndex = 1 << 16;
    constexpr size_t kLongCycle = 64;
    const Listing* list = m.node.List(asked.key, m.epoch);
    if (list != nullptr && list->end.value_or(UINT32_MAX) <= asked.index) {
      Flag(*rules.gap, "The list ended at index ", list->end.value_or(0), ", but ",
           PositionText(asked), " succeeds.");
    }
    if (rules.endless == nullptr) return;
    const std::string name = EntryName(m.after);
    if (asked.index >= kImplausibleIndex) {
      return Flag(*rules.endless, "Expected EINVAL at ", PositionText(asked), "; got ", name, ".");
    }
    if (list == nullptr) return;
    std::vector<uint32_t> repeats;
    size_t looked_at = 0;
    for (const auto& [index, entry] : list->entries) {
      if (index != asked.index && EntryName(entry) == name) repeats.push_back(index);
      if (++looked_at == 4 * kLongCycle) break;
    }
    // Real cameras sometimes repeat an entry. A driver that returns only repeats is probably
    // ignoring the index.
    const bool only_this = repeats.size() >= 2 && repeats.size() == looked_at;
    if (!list->end && (only_this || (repeats.size() >= 4 && asked.index >= kLongCycle))) {
      unconfirmed_.try_emplace(
          {&m.node, asked.key},
          Unconfirmed{
              rules.endless, m.event, context().number,
              absl::StrCat("Expected another entry or EINVAL at ", PositionText(asked), "; got ",
                           name, " again, as at index ", repeats[0], " and ", repeats[1], ".")});
      Bound(unconfirmed_);
    }
    if (!repeats.empty() && name != "range") {
      Flag(*rules.duplicate, name, " is at index ", repeats[0], ", and again at ",
           PositionText(asked), ".");
    }
  }

  // Reports the lists suspected of being endless, except those that did end later.
  void Finish() override {
    for (const auto& [place, unconfirmed] : unconfirmed_) {
      const auto list = place.first->lists.find(place.second);
      if (list != place.first->lists.end() && list->second.value.end) continue;
      context().findings.Add(*unconfirmed.rule, unconfirmed.event, unconfirmed.number,
                             unconfirmed.message);
    }
  }

  struct Unconfirmed {
    const Rule* rule;
    pb::Event event;
    uint64_t number;
    std::string message;
  };
  std::map<std::pair<const NodeState*, ListKey>, Unconfirmed> unconfirmed_;
};

}  // namespace lists_rules

std::unique_ptr<Family> ListRules(CheckContext& context) {
  return std::make_unique<lists_rules::Lists>(context);
}

}  // namespace v4l2tape
