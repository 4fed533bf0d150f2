#include "importer/listing.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "base/status.h"
#include "importer/ffmpeg/list_formats.h"
#include "importer/media_ctl/graph.h"
#include "importer/paste/cleaning.h"
#include "importer/v4l2_ctl/controls.h"
#include "importer/v4l2_ctl/sections.h"
#include "schema/file/trace_format.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

// Takes a command line, or a heading such as "== /dev/video2 ==", that says what follows.
bool ReadCommand(Lines& lines, Paste& paste) {
  static const Pattern command(R"((?:.*[\s$#%>/:])?(v4l2-ctl|media-ctl|ffmpeg|ffprobe)(\s+-.*))");
  static const Pattern option(R"(\s(?:-[a-zA-Z]*d\s*|--device[=\s]+|-i\s+)["']?([^\s"']+))");
  static const Pattern path(R"((/dev/(?:video|media|v4l-subdev))?(\d{1,3})\W*)");
  static const Pattern heading(R"(\W*(?:\w+:? ){0,3}(/dev/(?:video|v4l-subdev)\d{1,3})\W*)");
  if (const Match m = lines.TakeIf(heading)) {
    paste.BeginCommand(m[1]);
    return true;
  }
  const Match m = lines.TakeIf(command);
  if (!m) return false;
  const std::string stem = m[1] == "media-ctl" ? "/dev/media" : "/dev/video";
  std::string given;
  if (!RE2::PartialMatch(m[2], option, &given)) given = "0";
  const Match node({0, given}, path);
  paste.BeginCommand(!node ? ""
                           : absl::StrCat(node[1].empty() ? stem : node[1], std::stoi(node[2])));
  return true;
}

// Whether a line that no parser knows looks more like a tool's output than like prose.
bool LooksLikeOutput(const Line& line, bool follows_output) {
  static const Pattern anywhere(
      R"(ioctl: VIDIOC_.*|VIDIOC_\w+: failed.*|.*ioctl\(\d+.*, (?:VIDIOC|MEDIA_IOC)_.*|)"
      R"(.*(?:Size: (?:Discrete|Stepwise|Continuous) \d|\[\d+\]: '....'|\((?:int|bool|menu)\) *: ).*)");
  static const Pattern label(
      R"([A-Z][\w/ ()-]{0,40}:.*|Link 0x.*|pad\d+:.*|(?:->|<-) ".*|\d+: .*)");
  return Match(line, anywhere) || (follows_output && Match(line, label));
}

void ReadText(Lines lines, Paste& paste) {
  bool follows_output = false;
  while (!lines.empty()) {
    const Line& line = lines.Peek();
    if (!line.node.empty() && line.node != paste.named_node()) paste.BeginCommand(line.node);
    bool is_known = false;
    try {
      for (const auto read : {ReadFormats, ReadControls, ReadIdentity, ReadSettings, ReadInputs,
                              ReadTimings, ReadMediaGraph, ReadFfmpegFormats, ReadCommand})
        is_known = is_known || read(lines, paste);
    } catch (const Mistake& mistake) {
      paste.Warn(mistake.line, absl::StrCat(mistake.what(), "; it is left out"));
      is_known = true;
    }
    if (&lines.Peek() == &line) {
      lines.Take();
      is_known = LooksLikeOutput(line, follows_output);
      if (is_known)
        paste.Warn(line.number, "this is not imported: " + Printable(line.text.substr(0, 100)));
    }
    follows_output = is_known;
  }
}

absl::Status NothingToImport(const std::string& name, const std::vector<std::string>& warnings) {
  constexpr size_t kShown = 5;
  std::string message = absl::StrCat(
      name,
      " has no format, control, driver or graph in it; import reads the output of v4l2-ctl, "
      "`media-ctl -p`, `ffmpeg -list_formats all` and `v4l2-tape dump --format=textproto`");
  for (size_t i = 0; i < std::min(warnings.size(), kShown); ++i) message += "\n  " + warnings[i];
  return absl::InvalidArgumentError(message);
}

}  // namespace
}  // namespace v4l2tape::listing

namespace v4l2tape {

bool LooksLikeTextproto(std::string_view start) {
  static const listing::Pattern first(
      "(?:\xef\xbb\xbf)?"
      R"(\s*(?:# proto-.*|(?:header|files|events|blobs)\s*:?\s*[{<\[].*|\{\s*(?:".*)?)\s*)");
  if (start.starts_with(kMagic)) return true;  // FromTextproto has a message for that.
  const std::string head(start.substr(0, 1 << 16));
  for (const absl::string_view line : absl::StrSplit(head, '\n', absl::SkipWhitespace())) {
    if (RE2::FullMatch(std::string(line.substr(0, 100)), first)) return true;
    if (line[line.find_first_not_of(" \t") % line.size()] != '#') break;
  }
  return false;
}

absl::Status CheckStartOfListing(std::string_view start, const std::string& name) {
  bool is_whole = false;
  const std::string text = listing::AsUtf8(std::string(start.substr(0, 4096)), is_whole);
  const auto is_control = [](unsigned char c) { return c < '\a' || (c > '\r' && c < 0x1a); };
  // A serial console may add a few such bytes to a real paste.
  if (static_cast<size_t>(std::count_if(text.begin(), text.end(), is_control)) <= text.size() / 32)
    return absl::OkStatus();
  return absl::InvalidArgumentError(name + " is not text; if it is compressed, unpack it first");
}

absl::StatusOr<pb::Trace> FromListings(const std::vector<NamedText>& texts,
                                       std::vector<std::string>& warnings) {
  std::vector<std::string> own_warnings;
  listing::Paste paste(own_warnings);
  std::string name;
  try {
    for (const NamedText& each : texts) {
      name = each.name;
      RETURN_IF_ERROR(CheckStartOfListing(each.text, name));
      if (each.text.size() > kLargestListing) {
        return absl::InvalidArgumentError(absl::StrCat(
            name, " is not textproto, and a listing has at most ", kLargestListing >> 20, " MiB"));
      }
      paste.BeginText(name);
      bool is_whole = false;
      const std::string text = listing::AsUtf8(each.text, is_whole);
      if (!is_whole) {
        paste.Warn(1 + static_cast<int>(std::count(text.begin(), text.end(), '\n')),
                   "the text's encoding is cut off or broken here; the rest is left out");
      }
      const size_t parts = paste.parts();
      listing::ReadText(listing::Lines(listing::CleanLines(text)), paste);
      if (paste.parts() == parts) return listing::NothingToImport(name, own_warnings);
    }
    pb::Trace trace = paste.Finish();
    warnings.insert(warnings.end(), own_warnings.begin(), own_warnings.end());
    return trace;
  } catch (const std::length_error& error) {
    return absl::InvalidArgumentError(absl::StrCat("cannot import ", name, ": ", error.what()));
  }
}

}  // namespace v4l2tape
