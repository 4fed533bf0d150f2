#include "replay/player/divergence.h"

#include <poll.h>

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "replay/device.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/compare.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

std::string Heading(const Step& expected) {
  return absl::StrCat("the command diverged from the trace at event ", expected.number,
                      "\n  expected: ", CallOnNodeText(expected.event));
}

std::string WhyNothing(const ReplayPlan& plan) {
  if (plan.first_gap != 0) {
    return absl::StrCat("the trace has a gap at event ", plan.first_gap,
                        "; `v4l2-tape mock` can use the rest");
  }
  if (plan.truncated) return "the trace is truncated";
  if (!plan.ending) return "the trace ends";
  return "the recorded command " + EndingText(*plan.ending);
}

}  // namespace

std::string CallOnNodeText(const pb::Event& event) {
  constexpr size_t kLongest = 400;
  std::string text = CallText(event);
  if (text.size() > kLongest) text = text.substr(0, kLongest) + "...";
  return event.device().empty() ? text : absl::StrCat(Printable(event.device()), " ", text);
}

std::string EndingText(const pb::Exit& ending) {
  return ending.signal() != 0 ? "was killed by " + SignalName(ending.signal())
                              : absl::StrCat("exited with ", ending.code());
}

absl::Status WrongCall(const Step* expected, const pb::Event& actual,
                       const DecodeContext& decode_context, const ReplayPlan& plan) {
  std::string text = expected != nullptr ? Heading(*expected)
                                         : absl::StrCat(
                                               "the command diverged from the trace at its end\n"
                                               "  expected: no more calls (",
                                               WhyNothing(plan), ")");
  absl::StrAppend(&text, "\n  actual:   ", CallOnNodeText(actual));
  if (actual.has_wait()) text += "\n  the trace has nothing that would end this wait";
  if (expected == nullptr || !IsSameFunction(expected->event, actual)) return {kDiverged, text};
  const std::vector<Difference> differences =
      CompareInputs(expected->event, actual, decode_context);
  for (const Difference& difference : differences) {
    absl::StrAppend(&text, "\n    ", difference.path, ": expected ", difference.expected,
                    ", actual ", difference.actual);
  }
  if (differences.empty()) {
    text +=
        "\n  the inputs match, but the call is on another open file, or what must precede it "
        "never came";
  }
  return {kDiverged, text};
}

const char* FrameCountDifference(const Step* expected, const pb::Event* actual) {
  const auto streams = [](const pb::Event& event) {
    const bool takes = (ReadyEvents(event) & POLLIN) != 0;
    return event.has_wait() || takes || IsCaptureQueueing(event);
  };
  const bool recorded_goes_on = expected != nullptr && streams(expected->event);
  // A program that polls while it streams has polls left too, if it stops early.
  if (actual != nullptr && Does(*actual, api::STOP) && expected != nullptr &&
      IsQuery(expected->event))
    return "fewer";
  if (actual == nullptr || ResetsQueue(*actual)) return recorded_goes_on ? "fewer" : nullptr;
  return streams(*actual) && (expected == nullptr || ResetsQueue(expected->event)) ? "more"
                                                                                   : nullptr;
}

absl::Status WrongBytes(const Step& step, const pb::Frame& frame, std::string_view expected,
                        std::string_view actual) {
  const size_t at =
      std::mismatch(expected.begin(), expected.end(), actual.begin(), actual.end()).first -
      expected.begin();
  const auto excerpt = [&](std::string_view bytes) {
    return at < bytes.size() ? absl::BytesToHexString(std::string(bytes.substr(at, 16)))
                             : "no more bytes";
  };
  return {kDiverged,
          absl::StrCat(Heading(step), "\n  actual:   the same call with other data\n    plane ",
                       frame.plane(), ", byte ", at, " of ", frame.size(), ": expected ",
                       excerpt(expected), ", actual ", excerpt(actual))};
}

absl::Status WrongDigest(const Step& step, const pb::Frame& frame, const std::string& actual) {
  return {kDiverged,
          absl::StrCat(Heading(step), "\n  actual:   the same call with other data\n    plane ",
                       frame.plane(), ": expected digest ", Printable(frame.digest()), ", actual ",
                       actual)};
}

absl::Status CallNeverMade(const Step& expected, const pb::Exit& ending) {
  return {kDiverged, absl::StrCat(Heading(expected), "\n  actual:   the command ",
                                  EndingText(ending), " and never made this call")};
}

}  // namespace v4l2tape
