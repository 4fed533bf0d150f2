#include "schema/trim/trim.h"

#include <memory>
#include <string>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/atomic_file.h"
#include "base/status.h"
#include "cli/subcommand.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape::cli {
namespace {

constexpr uint64_t kUsualTrimFrames = 10;

struct TrimSettings {
  std::string source;
  std::string target;
  Words frames;
  Words devices;
};

absl::StatusOr<TrimLimits> LimitsOf(const TrimSettings& settings, const TraceReader& trace) {
  TrimLimits limits;
  for (const std::string& given : settings.devices) {
    ASSIGN_OR_RETURN(const std::string node, FindNode(trace, given));
    limits.nodes.insert(node);
  }
  const std::string frames = absl::StrJoin(settings.frames, " and ");
  if (settings.frames.empty()) {
    if (limits.nodes.empty()) limits.frames = kUsualTrimFrames;
  } else if (!absl::SimpleAtoi(frames, &limits.frames)) {
    return absl::InvalidArgumentError("--frames takes one number, 0 or more; not '" +
                                      Printable(frames) + "'");
  }
  return limits;
}

std::string KeptText(const Trimmed& kept, const TrimLimits& limits) {
  std::string text = kept.streams == 0
                         ? "no capture stream"
                         : absl::StrCat(kept.frames_kept, " of ", Counted(kept.frames, "frame"),
                                        " in ", Counted(kept.streams, "capture stream"));
  if (kept.long_output_streams != 0)
    absl::StrAppend(&text, ", ", Counted(kept.long_output_streams, "output stream"), " uncut");
  absl::StrAppend(&text, ", and ", Counted(kept.events_kept, "event"));
  if (!limits.nodes.empty())
    absl::StrAppend(&text, " on ", Printable(absl::StrJoin(limits.nodes, ", ")));
  return text;
}

absl::Status TrimInto(const TrimSettings& settings) {
  RETURN_IF_ERROR(RefuseToOverwrite(settings.source, settings.target));
  ASSIGN_OR_RETURN(const auto trace, TraceReader::Open(settings.source));
  ASSIGN_OR_RETURN(const TrimLimits limits, LimitsOf(settings, *trace));
  if (trace->truncated()) WarnOfTruncation(settings.source);
  Trimmed kept;
  RETURN_IF_ERROR(ReplaceFile(settings.target, [&](const std::string& new_file) -> absl::Status {
    ASSIGN_OR_RETURN(kept, v4l2tape::Trim(*trace, limits, new_file));
    return absl::OkStatus();
  }));
  if (kept.gaps_kept != 0) {
    Say(absl::StrCat("warning: ", settings.target, " still has ", Counted(kept.gaps_kept, "gap"),
                     ", which a strict replay cannot pass"));
  }
  Say(absl::StrCat("wrote ", settings.target, " (", SizeText(kept.size), ") with ",
                   KeptText(kept, limits)));
  return absl::OkStatus();
}

}  // namespace

Action Trim(Options& options) {
  auto settings = std::make_shared<TrimSettings>();
  options.Required("-o,--output", "NEW", &settings->target, "The trace to write");
  options.List("--frames", "N", &settings->frames,
               absl::StrCat("The frames to keep of each capture stream. The default is ",
                            kUsualTrimFrames, ", or all with --device"),
               /*split=*/false);
  options.List("--device", "NODE", &settings->devices, "Only these nodes: /dev/video0 or video0");
  options.Required("TRACE", "", &settings->source, "The trace to trim");
  options.Example("trim -o short.tape --frames 5 cam.tape");
  return [settings](const Words&) { return Complain(TrimInto(*settings), kTrouble); };
}

}  // namespace v4l2tape::cli
