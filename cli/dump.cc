#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <set>

#include "base/progress.h"
#include "base/status.h"
#include "cli/subcommand.h"
#include "schema/abi/ioctls.h"
#include "schema/file/textproto.h"
#include "schema/limits.h"
#include "schema/print/json.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"
#include "schema/print/text.h"

namespace v4l2tape::cli {
namespace {

struct DumpSettings {
  std::string path;
  std::string format;
  std::string colour;
  Words ioctls;
  Words devices;
  bool errors = false;
};

class Filter {
 public:
  static absl::StatusOr<Filter> Create(const DumpSettings& settings, const TraceReader& trace) {
    Filter filter;
    filter.errors_ = settings.errors;
    for (const std::string& given : settings.ioctls) {
      const std::optional<api::Ioctl> ioctl = IoctlNamed(given);
      if (!ioctl) {
        return absl::InvalidArgumentError("there is no ioctl named " + Printable(given));
      }
      filter.ioctls_.insert(*ioctl);
    }
    for (const std::string& given : settings.devices) {
      ASSIGN_OR_RETURN(const std::string node, FindNode(trace, given));
      filter.devices_.insert(node);
    }
    return filter;
  }

  bool Passes(const pb::Event& event) const {
    if (errors_ && event.error() == 0 && !event.unfinished()) return false;
    if (!ioctls_.empty() && !(event.has_ioctl() && ioctls_.contains(event.ioctl().name()))) {
      return false;
    }
    const auto& entries = event.wait().entries();
    return devices_.empty() || devices_.contains(event.device()) ||
           std::any_of(entries.begin(), entries.end(),
                       [&](const auto& entry) { return devices_.contains(entry.device()); });
  }

 private:
  std::set<api::Ioctl> ioctls_;
  std::set<std::string> devices_;
  bool errors_ = false;
};

absl::Status PrintTextproto(TraceReader& trace, const Filter& filter) {
  pb::Trace part;
  *part.mutable_header() = trace.header();
  part.mutable_files()->Add(trace.files().begin(), trace.files().end());
  uint64_t size = 0;
  const auto print = [&](const std::string& comment) {
    const std::string text = ToTextproto(part);
    size += comment.size() + text.size();
    std::cout << comment << text;
  };
  print(kTextprotoPreamble);
  std::set<uint64_t> blobs;
  absl::Status status = trace.ForEach([&](const pb::Event& event, uint64_t number) {
    if (!filter.Passes(event)) return;
    part.Clear();
    *part.add_events() = event;
    print(absl::StrCat("# event ", number, "\n"));
    for (const pb::Frame& frame : event.frames()) blobs.insert(frame.blob());
  });
  blobs.erase(0);
  for (const uint64_t id : blobs) {
    part.Clear();
    pb::Blob& blob = *part.add_blobs();
    blob.set_id(id);
    ASSIGN_OR_RETURN(*blob.mutable_data(), trace.ReadBlob(id));
    print("");
  }
  if (size > kMaxTextSize) {
    Say(absl::StrCat("warning: the text is ", SizeText(size), ", and `import` reads at most ",
                     SizeText(kMaxTextSize), "; `scrub` removes the frames"));
  }
  return status;
}

bool WantsColour(const std::string& when) {
  if (when != "auto") return when == "always";
  const auto variable = [](const char* name) {
    const char* value = getenv(name);
    return std::string(value == nullptr ? "" : value);
  };
  return isatty(STDOUT_FILENO) != 0 && variable("NO_COLOR").empty() && variable("TERM") != "dumb";
}

absl::Status PrintEvents(const DumpSettings& settings) {
  // Show progress only when writing to a file. On a terminal or in a pager, the output itself shows
  // it.
  struct stat output {};
  EnableProgress(fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode));
  ASSIGN_OR_RETURN(auto trace, TraceReader::Open(settings.path));
  ASSIGN_OR_RETURN(const Filter filter, Filter::Create(settings, *trace));
  const bool colour = WantsColour(settings.colour);
  absl::Status status =
      settings.format == "textproto"
          ? PrintTextproto(*trace, filter)
          : trace->ForEach([&](const pb::Event& event, uint64_t number) {
              if (!filter.Passes(event)) return;
              std::cout << (settings.format == "json" ? EventJson(event, number) + "\n"
                                                      : EventText(event, number, colour));
            });
  status.Update(FlushOutput());
  status.Update(trace->VerifyBlobs());
  if (trace->truncated()) WarnOfTruncation(settings.path);
  return status;
}

}  // namespace

Action Dump(Options& options) {
  auto settings = std::make_shared<DumpSettings>();
  options.Required("TRACE", "", &settings->path, "The trace to print");
  options.Choice("--format", {"text", "json", "textproto"}, &settings->format,
                 "json is one event per line; textproto is what `import` reads");
  options.List("--ioctl", "NAME", &settings->ioctls, "Only these ioctls: VIDIOC_S_FMT or s_fmt");
  options.List("--device", "NODE", &settings->devices, "Only these nodes: /dev/video0 or video0");
  options.Flag("--errors", &settings->errors, "Only calls that failed or never returned");
  options.Choice("--color", {"auto", "always", "never"}, &settings->colour, "For text");
  options.Example("dump --ioctl=s_fmt,streamon cam.tape");
  return [settings](const Words&) { return Complain(PrintEvents(*settings), kTrouble); };
}

}  // namespace v4l2tape::cli
