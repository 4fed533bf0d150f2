#include "importer/v4l2_ctl/listing.h"

#include <iconv.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "importer/v4l2_ctl/sections.h"
#include "profile/devices/node_files.h"
#include "profile/devices/sysfs_layout.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using listing::Line;
using listing::Mistake;

constexpr size_t kLongestLine = 600;

std::string AsUtf8(std::string text) {
  const bool little =
      text.starts_with("\xff\xfe") || (text.size() > 3 && text[1] == '\0' && text[3] == '\0');
  const bool big =
      text.starts_with("\xfe\xff") || (text.size() > 3 && text[0] == '\0' && text[2] == '\0');
  if (!little && !big) return text;
  iconv_t converter = iconv_open("UTF-8", big ? "UTF-16BE" : "UTF-16LE");
  std::string converted(text.size() * 2, '\0');
  char* in = text.data();
  char* out = converted.data();
  size_t left = text.size();
  size_t room = converted.size();
  if (reinterpret_cast<intptr_t>(converter) != -1) {
    iconv(converter, &in, &left, &out, &room);
    iconv_close(converter);
  }
  converted.resize(converted.size() - room);
  if (left != 0)
    throw Mistake(1 + static_cast<int>(std::count(converted.begin(), converted.end(), '\n')),
                  "the UTF-16 text is cut off or broken here");
  return converted;
}

// Splits the text into trimmed, non-empty lines. Removes what terminals, mail and web pages add to
// pasted text: colour codes, quote marks, code fences, HTML entities and typographic punctuation.
std::vector<Line> LinesOf(const std::string& text) {
  static const std::regex decoration(
      "\x1b\\[[0-9;?]*[a-zA-Z]|^(\\s*>)+|```\\w*|~~~|</?(pre|code)>");
  const std::string plain = absl::StrReplaceAll(AsUtf8(text), {{"\r\n", "\n"},
                                                               {"\r", "\n"},
                                                               {"\xef\xbb\xbf", ""},
                                                               {"\xc2\xa0", " "},
                                                               {"\xe2\x80\x8b", ""},
                                                               {"\xe2\x80\x98", "'"},
                                                               {"\xe2\x80\x99", "'"},
                                                               {"\xe2\x80\x93", "-"},
                                                               {"\xc3\x97", "x"},
                                                               {"\xe2\x80\xa6", "..."},
                                                               {"&#39;", "'"},
                                                               {"&nbsp;", " "}});
  std::vector<Line> lines;
  int number = 0;
  for (const absl::string_view line : absl::StrSplit(plain, '\n')) {
    ++number;
    if (line.size() > kLongestLine) continue;
    std::string bare = std::regex_replace(std::string(line), decoration, "");
    absl::StripAsciiWhitespace(&bare);
    if (!bare.empty()) lines.push_back({number, std::move(bare)});
  }
  return lines;
}

// If the line is a v4l2-ctl command line, returns the node that it selects (/dev/video0 by
// default).
std::optional<std::string> DeviceIn(const Line& line) {
  static const std::regex named(
      R"(.*v4l2-ctl.*\s(?:-\w*d\s*|--device[=\s]+)(?:/dev/video)?(\d{1,3})\b.*)");
  static const std::regex prompt(R"((.*[$#%>]\s*)?(sudo\s+)?v4l2-ctl\s+-.*)");
  if (line.text.find("v4l2-ctl") == std::string::npos) return std::nullopt;
  if (const listing::Match m(line, named); m) return absl::StrCat("/dev/video", m.Number(1));
  return listing::Match(line, prompt) ? std::optional("/dev/video0") : std::nullopt;
}

struct Node {
  void End() {
    formats.End();
    device.End();
  }

  listing::DeviceReader device;
  listing::FormatReader formats;
  listing::ControlReader controls;
};

pb::Trace Parse(const std::string& text, std::vector<Line>& warnings) {
  std::map<std::string, Node> nodes;
  Node* node = &nodes["/dev/video0"];
  const std::vector<Line> lines = LinesOf(text);
  for (const Line& line : lines) {
    if (const std::optional<std::string> device = DeviceIn(line)) {
      node->End();
      node = &nodes[*device];
    } else if (node->controls.Read(line)) {
      node->End();
    } else if (node->formats.Read(line)) {
      node->device.End();
    } else if (node->device.Read(line) && line.text.ends_with(':')) {
      node->formats.End();
    }
  }
  node->End();
  pb::Trace trace;
  trace.mutable_header()->set_from_listing(true);
  uint32_t handle = 0;
  for (const auto& [path, each] : nodes) {
    listing::Calls calls;
    calls.events.emplace_back().mutable_open()->set_path(path);
    calls.events.back().mutable_open()->set_access(pb::Open::READ_WRITE);
    each.device.Write(calls);
    each.controls.Write(calls);
    each.formats.Write(calls);
    if (calls.events.size() == 1) continue;
    ++handle;
    for (pb::Event& event : calls.events) {
      event.set_device(path);
      event.set_handle(handle);
      *trace.add_events() = std::move(event);
    }
    *trace.add_files() =
        NodeFile(path, {kVideoMajor, std::stoi(path.substr(std::strlen("/dev/video")))});
    for (const Line& line : each.controls.left_out()) {
      warnings.push_back({line.number,
                          "this control is left out, since its type is unknown or "
                          "v4l2-ctl could not read it: " +
                              Printable(line.text)});
    }
  }
  if (handle == 0) {
    throw Mistake(
        lines.empty() ? 1 : lines.back().number,
        "the text ends with no format, control or driver in it; import reads the output of "
        "`v4l2-ctl --list-formats-ext`, `--all` or `-L`, or that of `v4l2-tape dump "
        "--format=textproto`");
  }
  return trace;
}

}  // namespace

bool LooksLikeTextproto(const std::string& text) {
  static const std::regex start(
      R"((\xef\xbb\xbf)?\s*(# proto-.*|(header|files|events|blobs)\s*:?\s*[{<\[].*|\{.*)\s*)");
  if (text.starts_with("\x0a\x09v4l2-tape"))
    return true;  // A binary trace. FromTextproto reports that with a specific error.
  for (const absl::string_view view :
       absl::StrSplit(absl::string_view(text).substr(0, 1 << 16), '\n', absl::SkipWhitespace())) {
    const std::string line(view.substr(0, 100));
    if (std::regex_match(line, start)) return true;
    if (line[line.find_first_not_of(" \t") % line.size()] != '#') break;
  }
  return false;
}

absl::StatusOr<pb::Trace> FromListing(const std::string& text, const std::string& name,
                                      std::vector<std::string>& warnings) {
  if (text.size() > kLargestListing)
    return absl::InvalidArgumentError(
        name + " is neither textproto nor, at over 16 MB, a v4l2-ctl listing");
  try {
    std::vector<Line> lines;
    pb::Trace trace = Parse(text, lines);
    constexpr size_t kMostWarnings = 20;
    if (lines.size() > kMostWarnings + 1) {
      lines[kMostWarnings].text = absl::StrCat(
          "this control and ", lines.size() - kMostWarnings - 1, " more are left out too");
      lines.resize(kMostWarnings + 1);
    }
    for (const Line& line : lines)
      warnings.push_back(absl::StrCat("warning: ", name, ":", line.number, ": ", line.text));
    return trace;
  } catch (const Mistake& mistake) {
    return absl::InvalidArgumentError(absl::StrCat(name, ":", mistake.line, ": ", mistake.what()));
  }
}

}  // namespace v4l2tape
