#include "differ/capture.h"

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "differ/checker.h"

namespace v4l2tape {
namespace {

NodeIdentity IdentityOf(const NodeState& node,
                        const std::map<std::string, std::string>& attributes) {
  const std::string name = BaseName(node.path);
  const auto attribute = [&](const char* which) {
    const auto found = attributes.find(absl::StrCat(name, "/", which));
    return found == attributes.end() ? "" : std::string(absl::StripAsciiWhitespace(found->second));
  };
  const api::Capability capability = node.capability.value_or(api::Capability());
  return {name.substr(0, name.find_last_not_of("0123456789") + 1),
          attribute("name") + attribute("model"),
          attribute("index"),
          StringText(capability.driver()),
          StringText(capability.card()),
          StringText(capability.bus_info()),
          node.caps()};
}

}  // namespace

absl::StatusOr<Capture> Capture::Read(const std::string& path, bool observe) {
  Capture capture{path};
  ASSIGN_OR_RETURN(capture.trace, TraceReader::Open(path, TraceReader::Frames::kUnindexed));
  capture.observations = std::make_unique<Observations>(capture.trace->header().from_listing());
  std::function<void(const Moment&)> observer;
  if (observe)
    observer = [&](const Moment& moment) {
      if (capture.observed_until == 0) capture.observations->Add(moment);
    };
  FrameReader frames(capture.trace->source());
  Checker checker(capture.trace->header(), capture.trace->files(), observer, &frames);
  RETURN_IF_ERROR(capture.trace->ForEach([&](const pb::Event& event, uint64_t number) {
    capture.gaps += event.has_gap() ? 1 : 0;
    if (event.has_gap() && !event.gap().only_traffic() && capture.observed_until == 0)
      capture.observed_until = number;
    if (observe && event.has_wait()) capture.observations->AddWait(event);
    checker.Add(event, capture.events = number);
  }));
  RETURN_IF_ERROR(frames.status());
  capture.findings = checker.Finish();
  capture.qualities = checker.qualities();
  // The contents of sysfs attributes, with keys such as "video0/name".
  std::map<std::string, std::string> attributes;
  for (const pb::File& file : capture.trace->files()) {
    if (file.kind() != pb::File::REGULAR || capture.trace->header().from_listing()) continue;
    const size_t folder = file.path().rfind('/', file.path().rfind('/') - 1);
    attributes[file.path().substr(folder + 1)] = file.content();
  }
  for (const auto& [device, node] : checker.state().nodes())
    capture.nodes[device] = IdentityOf(node, attributes);
  return capture;
}

}  // namespace v4l2tape
