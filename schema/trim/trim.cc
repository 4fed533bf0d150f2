#include "schema/trim/trim.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "base/status.h"
#include "schema/file/trace_writer.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"
#include "schema/trim/node_filter.h"
#include "schema/trim/stream_cutter.h"
#include "schema/trim/stream_survey.h"
#include "schema/trim/timeline.h"

namespace v4l2tape {
namespace {

absl::Status SurveyTrace(TraceReader& trace, const TrimLimits& limits, StreamSurvey& survey) {
  std::set<std::string> unused = limits.nodes;
  RETURN_IF_ERROR(ForEachOnNodes(trace, limits.nodes, [&](pb::Event& event, uint64_t number) {
    unused.erase(event.device());
    survey.Add(event, number);
    return absl::OkStatus();
  }));
  if (unused.empty()) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(trace.source().path(), " has no call on ", Printable(*unused.begin())));
}

absl::StatusOr<Trimmed> CountStreams(const StreamSurvey& survey, uint64_t wanted_frames) {
  Trimmed counts;
  for (const SurveyedStream& stream : survey.streams()) {
    const bool too_long = stream.frames > wanted_frames;
    if (stream.output) {
      counts.long_output_streams += too_long ? 1 : 0;
      continue;
    }
    if (too_long && (survey.IsMemoryToMemory(stream) || stream.uses_requests)) {
      return absl::FailedPreconditionError(
          absl::StrCat("cannot cut the stream of ", Counted(stream.frames, "frame"), " on ",
                       Printable(stream.device), ", because ",
                       survey.IsMemoryToMemory(stream) ? "the node is memory-to-memory"
                                                       : "its buffers belong to media requests",
                       "; choose other nodes with --device, or raise --frames"));
    }
    ++counts.streams;
    counts.frames += stream.frames;
    counts.frames_kept += std::min(stream.frames, wanted_frames);
  }
  return counts;
}

absl::Status CopyWithFrames(const TraceReader& trace, pb::Event& event, TraceWriter& writer) {
  for (pb::Frame& frame : *event.mutable_frames()) {
    if (frame.blob() == 0) continue;
    ASSIGN_OR_RETURN(const std::string bytes, trace.ReadBlob(frame.blob()));
    ASSIGN_OR_RETURN(const uint64_t blob, writer.AddFrame(bytes));
    frame.set_blob(blob);
  }
  return writer.Add(event);
}

}  // namespace

absl::StatusOr<Trimmed> Trim(TraceReader& trace, const TrimLimits& limits,
                             const std::string& path) {
  StreamSurvey survey(limits.frames);
  RETURN_IF_ERROR(SurveyTrace(trace, limits, survey));
  ASSIGN_OR_RETURN(Trimmed result, CountStreams(survey, limits.frames));
  ASSIGN_OR_RETURN(const auto writer, TraceWriter::Create(path, trace.header()));
  for (const pb::File& file : trace.files()) RETURN_IF_ERROR(writer->Add(file));
  StreamCutter cutter(survey, limits.frames);
  Timeline timeline;
  RETURN_IF_ERROR(ForEachOnNodes(trace, limits.nodes, [&](pb::Event& event, uint64_t number) {
    if (!cutter.Keeps(event, number)) {
      // A stream that still runs keeps its pace.
      if (cutter.AllStreamsCut()) timeline.Remove(event);
      return absl::OkStatus();
    }
    timeline.Keep(event);
    ++result.events_kept;
    result.gaps_kept += event.has_gap() ? 1 : 0;
    return CopyWithFrames(trace, event, *writer);
  }));
  // If the input is truncated, write no END chunk, so that the output reads as truncated too.
  RETURN_IF_ERROR(trace.truncated() ? writer->Flush() : writer->Finish());
  result.size = writer->size();
  return result;
}

}  // namespace v4l2tape
