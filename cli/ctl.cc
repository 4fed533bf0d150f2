#include <algorithm>
#include <filesystem>
#include <iostream>
#include <map>

#include "absl/strings/str_split.h"
#include "base/status.h"
#include "cli/mock_options.h"
#include "cli/subcommand.h"
#include "replay/server/control_channel.h"

namespace v4l2tape::cli {
namespace {

struct CtlSettings {
  std::string verb;
  Words arguments;
  std::string device;
  MockOptions cameras;
};

constexpr char kVerbs[] = "unplug, plug, source PATH, fault SPEC, reset, load [TRACE...] or calls";

absl::StatusOr<ControlRequest> RequestFor(const CtlSettings& settings) {
  const std::map<std::string, ControlRequest::Verb> verbs = {
      {"unplug", ControlRequest::kUnplug}, {"plug", ControlRequest::kPlug},
      {"source", ControlRequest::kSource}, {"fault", ControlRequest::kFault},
      {"reset", ControlRequest::kReset},   {"load", ControlRequest::kLoad},
      {"calls", ControlRequest::kCalls}};
  const auto verb = verbs.find(settings.verb);
  const auto mistake = [&](const char* text) {
    return absl::InvalidArgumentError(absl::StrCat("ctl ", Printable(settings.verb), text));
  };
  if (verb == verbs.end()) return mistake(absl::StrCat(" is unknown; choose ", kVerbs).c_str());
  std::error_code error;
  ControlRequest request{verb->second, settings.device, {}, std::filesystem::current_path(error)};
  if (request.verb == ControlRequest::kLoad) {
    if (!settings.device.empty()) return mistake(" replaces all cameras, and takes no --device");
    ASSIGN_OR_RETURN(request.setup, settings.cameras.Setup(settings.arguments));
    return request;
  }
  if (settings.cameras.any_given()) return mistake(" takes no option other than --device");
  if (request.verb == ControlRequest::kSource) {
    if (settings.arguments.empty()) return mistake(" needs the path of a picture, folder or video");
    request.setup.sources = settings.arguments;
  } else if (request.verb == ControlRequest::kFault) {
    if (settings.arguments.empty()) return mistake(" needs a fault, such as drop@1");
    request.setup.faults = settings.arguments;
  } else if (!settings.arguments.empty()) {
    return mistake(" takes no argument; name a camera with --device");
  }
  return request;
}

absl::Status RunCtl(const CtlSettings& settings) {
  ASSIGN_OR_RETURN(const ControlRequest request, RequestFor(settings));
  ASSIGN_OR_RETURN(const std::string text, SendControlRequest(request));
  for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    if (line[0] == kRemarkMark) {
      Say(std::string(line.substr(1)));
    } else {
      std::cout << line << '\n';
    }
  }
  return FlushOutput();
}

}  // namespace

Action Ctl(Options& options) {
  auto settings = std::make_shared<CtlSettings>();
  options.Required("VERB", "", &settings->verb, absl::StrCat("One of ", kVerbs));
  options.Any("ARGUMENT", &settings->arguments, "The PATH, SPEC or TRACE of the verb");
  options.Optional("-d,--device", "NODE", &settings->device,
                   "Only the camera that has this node, or had it at first");
  settings->cameras.Declare(options, "With load: ");
  options.Example("ctl --device video2 unplug");
  return [settings](const Words& /*command*/) { return Complain(RunCtl(*settings), kTrouble); };
}

}  // namespace v4l2tape::cli
