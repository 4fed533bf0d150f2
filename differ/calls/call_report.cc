#include "differ/calls/call_report.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "schema/abi/call_kinds.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

using CallJson = nlohmann::ordered_json;

constexpr size_t kContextLines = 2;
constexpr size_t kLongestContext = 100;

bool IsCallChange(const AlignedCall& call) { return call.verdict != AlignedCall::Verdict::kSame; }

bool IsStream(const FoldedCall* call) {
  return call != nullptr && call->kind == FoldedCall::Kind::kStream;
}

const FoldedCall& Latest(const AlignedCall& call) {
  return call.after != nullptr ? *call.after : *call.before;
}

const std::string& PathOf(const NodeCallDiff& node) {
  return node.new_path.empty() ? node.old_path : node.new_path;
}

std::string VerbOf(const AlignedCall& call) {
  switch (call.verdict) {
    case AlignedCall::Verdict::kAdded:
      return "added";
    case AlignedCall::Verdict::kRemoved:
      return "removed";
    case AlignedCall::Verdict::kChanged:
      return "changed";
    case AlignedCall::Verdict::kMoved:
      return "moved";
    default:
      return "";
  }
}

std::string FoldedName(const FoldedCall& call) {
  return IsStream(&call) ? "stream" : CallName(call.Sample());
}

// The call and its inputs, without its count.
std::string FoldedText(const FoldedCall& call) {
  const pb::Event sample = call.Sample();
  if (sample.has_close() || sample.has_munmap()) return CallName(sample);
  const auto type = BufferTypeOf(sample.ioctl().before());
  if (!IsStream(&call) && call.kind != FoldedCall::Kind::kFirstBuffers) return CallText(sample);
  if (!type) return "stream by " + CallText(sample);
  return absl::StrCat(FoldedName(call), " ", ConstantText(*type),
                      Does(sample, api::QUEUE)
                          ? " " + ConstantText(sample.ioctl().before().buffer().memory())
                          : "");
}

std::string CountText(const AlignedCall& aligned) {
  const FoldedCall& call = Latest(aligned);
  if (call.kind == FoldedCall::Kind::kFirstBuffers)
    return absl::StrCat(" (", Counted(call.count, "buffer"), ")");
  if (!IsStream(&call)) return call.count > 1 ? absl::StrCat(" (", call.count, " times)") : "";
  const bool differs = IsStream(aligned.before) && aligned.before->count != call.count;
  return absl::StrCat(" (", Counted(call.count, "frame"),
                      differs ? absl::StrCat(", was ", aligned.before->count) : "", ")");
}

std::string DifferenceText(const Difference& difference) {
  return absl::StrCat(difference.path, " ", difference.expected, " -> ", difference.actual);
}

void PrintCallLine(const AlignedCall& call, std::ostream& out) {
  const auto number = [](const FoldedCall* one) {
    return one == nullptr ? "" : absl::StrCat(one->event);
  };
  std::string text = FoldedText(Latest(call));
  if (!IsCallChange(call) && text.size() > kLongestContext)
    text = text.substr(0, kLongestContext) + "...";
  out << absl::StrFormat("  %-7s %5s %5s  %s%s\n", VerbOf(call), number(call.before),
                         number(call.after), text, CountText(call));
  for (const Difference& difference : call.differences)
    out << absl::StrFormat("%25s%s\n", "", DifferenceText(difference));
}

void PrintNodeCalls(const NodeCallDiff& node, std::ostream& out) {
  std::vector<bool> shown(node.calls.size());
  for (size_t i = 0; i < shown.size(); ++i) {
    if (IsStream(&Latest(node.calls[i]))) shown[i] = true;
    if (!IsCallChange(node.calls[i])) continue;
    const size_t end = std::min(shown.size(), i + kContextLines + 1);
    for (size_t near = i - std::min(i, kContextLines); near < end; ++near) shown[near] = true;
  }
  if (std::find(shown.begin(), shown.end(), true) == shown.end()) return;
  out << "\n" << Printable(PathOf(node));
  if (!node.old_path.empty() && node.old_path != PathOf(node))
    out << " (was " << Printable(node.old_path) << ")";
  out << "\n";
  for (size_t i = 0; i < shown.size(); ++i) {
    if (shown[i]) {
      PrintCallLine(node.calls[i], out);
    } else if (i == 0 || shown[i - 1]) {
      out << absl::StrFormat("%23s...\n", "");
    }
  }
}

CallJson ChangeJson(const NodeCallDiff& node, const AlignedCall& call) {
  CallJson json = {{"change", VerbOf(call)},
                   {"device", Printable(PathOf(node))},
                   {"call", FoldedName(Latest(call))}};
  for (const auto& [name, side] : {std::pair("old", call.before), {"new", call.after}}) {
    json[name] = side == nullptr ? CallJson() : CallJson(FoldedText(*side));
    json[absl::StrCat(name, "_event")] = side == nullptr ? CallJson() : CallJson(side->event);
  }
  std::string message = absl::StrCat(
      VerbOf(call), " ", (call.differences.empty() ? FoldedText : FoldedName)(Latest(call)));
  CallJson& fields = json["fields"] = CallJson::array();
  for (const Difference& difference : call.differences) {
    absl::StrAppend(&message, fields.empty() ? ": " : ", ", DifferenceText(difference));
    fields.push_back(
        {{"field", difference.path}, {"old", difference.expected}, {"new", difference.actual}});
  }
  json["message"] = message;
  return json;
}

CallJson StreamJson(const NodeCallDiff& node, const AlignedCall& call) {
  const auto frames = [](const FoldedCall* side) {
    return IsStream(side) ? CallJson(side->count) : CallJson();
  };
  return {{"device", Printable(PathOf(node))},
          {"stream", FoldedText(IsStream(call.after) ? *call.after : *call.before)},
          {"old_frames", frames(call.before)},
          {"new_frames", frames(call.after)}};
}

bool HasStream(const AlignedCall& call) { return IsStream(call.before) || IsStream(call.after); }

// Prints the elements one by one, so that a long list is never in memory.
void PrintJsonList(const std::vector<NodeCallDiff>& nodes, bool (*wanted)(const AlignedCall&),
                   CallJson (*make)(const NodeCallDiff&, const AlignedCall&), std::ostream& out) {
  out << "[";
  const char* separator = "\n  ";
  for (const NodeCallDiff& node : nodes) {
    for (const AlignedCall& call : node.calls) {
      if (!wanted(call)) continue;
      out << std::exchange(separator, ",\n  ")
          << make(node, call)
                 .dump(-1, ' ', /*ensure_ascii=*/true, CallJson::error_handler_t::replace);
    }
  }
  out << "]";
}

}  // namespace

uint64_t CountCallChanges(const std::vector<NodeCallDiff>& nodes) {
  uint64_t count = 0;
  for (const NodeCallDiff& node : nodes)
    count += std::count_if(node.calls.begin(), node.calls.end(), IsCallChange);
  return count;
}

void PrintCallsAsText(const std::vector<NodeCallDiff>& nodes, std::ostream& out) {
  for (const NodeCallDiff& node : nodes) PrintNodeCalls(node, out);
  out << "\n" << Counted(CountCallChanges(nodes), "change") << " in the calls\n";
}

void PrintCallsAsJson(const std::vector<NodeCallDiff>& nodes, std::ostream& out) {
  out << "{\n \"changes\": ";
  PrintJsonList(nodes, IsCallChange, ChangeJson, out);
  out << ",\n \"streams\": ";
  PrintJsonList(nodes, HasStream, StreamJson, out);
  out << "\n}\n";
}

}  // namespace v4l2tape
