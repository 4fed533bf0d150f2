#include "base/status.h"
#include "cli/subcommand.h"
#include "importer/v4l2_ctl/listing.h"
#include "schema/file/textproto.h"
#include "schema/limits.h"

namespace v4l2tape::cli {
namespace {

absl::Status ImportText(const std::string& source, const std::string& target) {
  ASSIGN_OR_RETURN(const std::string text,
                   ReadFile(source == "-" ? "/dev/stdin" : source, kMaxTextSize));
  if (text.size() == kMaxTextSize) return absl::OutOfRangeError(source + " is larger than 2 GB");
  Words warnings;
  ASSIGN_OR_RETURN(const pb::Trace trace, LooksLikeTextproto(text)
                                              ? FromTextproto(text, source)
                                              : FromListing(text, source, warnings));
  for (const std::string& warning : warnings) Say(warning);
  return WriteTrace(trace, target);
}

}  // namespace

Action Import(Options& options) {
  auto source = std::make_shared<std::string>();
  auto target = std::make_shared<std::string>();
  options.Required("-o,--output", "TRACE", target.get(), "The trace to write");
  options.Required("FILE", "", source.get(),
                   "Textproto, or v4l2-ctl's output; - is standard input");
  options.Example("import -o cam.tape pasted-listing.txt");
  return [=](const Words&) { return Complain(ImportText(*source, *target), kTrouble); };
}

}  // namespace v4l2tape::cli
