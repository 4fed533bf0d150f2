#include <cmath>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "cli/subcommand.h"
#include "intercept/command.h"
#include "intercept/program_file.h"
#include "replay/server/protocol.h"
#include "tracer/recorder.h"

namespace v4l2tape::cli {
namespace {

struct RecordSettings {
  std::string path;
  std::string frames = "all";
  double last = 0;
  bool lossless = false;
};

absl::StatusOr<RecordOptions> OptionsFrom(const RecordSettings& settings) {
  RecordOptions options{.last = static_cast<Nanos>(std::ceil(settings.last * kSecond)),
                        .tell = Say};
  if (settings.frames == "hash") {
    options.frames.first = 0;
  } else if (absl::SimpleAtoi(settings.frames, &options.frames.first)) {
    options.frames.digests = options.frames.first != 0;
  } else if (settings.frames == "all") {
    options.frames = {};
  } else {
    return absl::InvalidArgumentError("--frames must be all, hash or a number, not " +
                                      settings.frames + "\nSee: v4l2-tape record --help");
  }
  if (getenv(wire::kReplayVariable) != nullptr) options.patience = Patience::kProcessor;
  if (settings.lossless) options.patience = Patience::kDisk;
  return options;
}

int RunRecording(const RecordSettings& settings, const Words& command) {
  const absl::StatusOr<RecordOptions> options = OptionsFrom(settings);
  if (!options.ok()) return Complain(options.status(), kOwnFailure);
  if (const int status = CheckProgram(command)) return status;
  const absl::Status is_other =
      RefuseToOverwrite(FindProgram(command.front()).value_or(""), settings.path);
  if (!is_other.ok()) return Complain(is_other, kOwnFailure);
  const absl::StatusOr<Recording> recording = v4l2tape::Record(command, settings.path, *options);
  if (!recording.ok()) return Complain(recording.status(), kOwnFailure);
  const Summary& summary = recording->summary;
  Say(absl::StrCat(
      "recorded ",
      summary.nodes.empty() && recording->hotplugs == 0 ? "nothing" : summary.Headline(),
      recording->kept_older
          ? ""
          : absl::StrCat(" in ", settings.path, " (", SizeText(recording->trace_size), ")")));
  for (const std::string& remark : summary.Remarks()) Say(remark);
  for (const std::string& remark : recording->remarks) Say(remark);
  if (summary.HasLosses()) {
    Say("to lose less, record to a faster or larger disk, or use --frames=hash, --last or "
        "--lossless");
  }
  return ExitStatus(recording->ending);
}

}  // namespace

Action Record(Options& options) {
  auto settings = std::make_shared<RecordSettings>();
  options.Required("-o,--output", "TRACE", &settings->path, "The trace to write");
  options.Optional("--frames", "all|hash|N", &settings->frames,
                   "Keep all frames (the default), a digest of each, or the first N of each queue");
  options.Seconds("--last", &settings->last,
                  "Keep only the set-up calls and the last seconds. They are written when the "
                  "command ends, and when v4l2-tape gets SIGUSR1");
  options.Flag("--lossless", &settings->lossless,
               "Make the command wait when the disk or the processor is too slow");
  options.Example("record -o cam.tape -- v4l2-ctl --stream-mmap --stream-count=30");
  return [settings](const Words& command) { return RunRecording(*settings, command); };
}

}  // namespace v4l2tape::cli
