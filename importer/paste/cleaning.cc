#include "importer/paste/cleaning.h"

#include <algorithm>
#include <list>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "importer/ffmpeg/list_formats.h"
#include "importer/paste/hex.h"
#include "importer/paste/text_lines.h"
#include "importer/paste/unicode.h"
#include "importer/v4l2_ctl/controls.h"

namespace v4l2tape::listing {
namespace {

// How the entries of lists begin. Prose hardly ever has these.
constexpr char kEntryStart[] =
    R"(ioctl:\s+VIDIOC_|Type\s*:\s+(?:Video|Metadata) (?:Capture|Output)|\[\d+\]:\s+'|)"
    R"(Size:\s+(?:Discrete|Stepwise|Continuous)|Interval:\s+(?:Discrete|Stepwise|Continuous)|)"
    R"(\b[a-z0-9_]+\s+(?:0x[0-9a-f]{8}\s+\([\w-]+\)|\((?:int|int64|bool|menu|intmenu|button)\))\s*:|)"
    R"(\[video4linux2|\[in#\d+ @)";
constexpr char kOtherStart[] =
    R"(Driver Info|Driver name\s*:|Card type\s*:|Bus info\s*:|Format Video Capture|Width/Height|)"
    R"(Pixel Format\s*:|Active (?:width|height):|Media controller API|- entity \d+:|pad\d+: S)";

// In quoted-printable text an equals sign is "=3D", and one at the end splits a line that is longer
// than 76 characters. Mail that quotes such text may have a few others.
bool IsQuotedPrintable(std::string_view text) {
  constexpr size_t kSample = 1 << 16;
  constexpr size_t kLongestLine = 76;
  size_t signs = 0;
  size_t proofs = 0;
  for (TextLines lines(text.substr(0, kSample)); !lines.empty();) {
    const std::string_view line = lines.Take();
    for (size_t at = line.find('='); at != std::string::npos; at = line.find('=', at + 1)) {
      const std::string_view code = line.substr(at + 1, 2);
      const bool is_split = code.empty() && line.size() <= kLongestLine && at + 4 >= kLongestLine;
      signs += code == "20" || code == "09" ? 0 : 1;
      proofs += code == "3D" || is_split ? 1 : 0;
    }
  }
  return 2 * proofs > signs;
}

std::string WithoutQuotedPrintable(std::string_view text) {
  std::string decoded;
  for (TextLines lines(text); !lines.empty();) {
    std::string_view line = lines.Take();
    const bool goes_on = line.ends_with('=');
    line.remove_suffix(goes_on ? 1 : 0);
    for (size_t at = 0; at < line.size(); ++at) {
      const bool is_code = line[at] == '=' && at + 2 < line.size() &&
                           absl::ascii_isxdigit(line[at + 1]) && absl::ascii_isxdigit(line[at + 2]);
      decoded += is_code ? BytesOfHex({&line[at + 1], 2})[0] : line[at];
      at += is_code ? 2 : 0;
    }
    if (!goes_on) decoded += '\n';
  }
  return decoded;
}

// A pattern for prefixes like this one. Numbers and spacing may differ.
std::string PatternOfPrefix(const std::string& prefix) {
  std::string pattern = "^";
  for (size_t at = 0; at < prefix.size();) {
    const size_t digits = std::min(prefix.find_first_not_of("0123456789 \t", at), prefix.size());
    const size_t end =
        digits > at ? digits : std::min(prefix.find_first_of("0123456789 \t", at), prefix.size());
    const std::string part = prefix.substr(at, end - at);
    const bool has_digit = part.find_first_of("0123456789") != std::string::npos;
    // One number for each that was there, so that a menu's index after the prefix stays.
    for (const absl::string_view word :
         absl::StrSplit(part, absl::ByAnyChar(" \t"), absl::SkipEmpty()))
      pattern += has_digit ? R"(\s*\d+)" : R"(\s*)" + RE2::QuoteMeta(std::string(word));
    at = end;
  }
  return pattern;
}

// Finds what stands before the tool's own text in several lines, and takes it off every line.
void StripPrefixes(std::vector<Line>& lines) {
  constexpr size_t kMostPrefixes = 32;
  constexpr size_t kLongestPrefix = 200;
  static const Pattern start(absl::StrCat("(?s)^(.*?)(?:", kEntryStart, "|", kOtherStart, ")"));
  static const Pattern node(absl::StrCat("(", kNodePath, R"()\b)"));
  std::map<std::string, size_t> counts;
  for (const Line& line : lines) {
    std::string prefix;
    if (!RE2::PartialMatch(line.text.substr(0, 2 * kLongestPrefix), start, &prefix)) continue;
    absl::StripAsciiWhitespace(&prefix);
    if (prefix.empty() || prefix.size() > kLongestPrefix || prefix == "Media") continue;
    const std::string pattern = PatternOfPrefix(prefix);
    if (counts.size() < kMostPrefixes || counts.contains(pattern)) ++counts[pattern];
  }
  std::list<Pattern> prefixes;
  // In reverse order, a prefix comes before any that is the start of it.
  for (auto each = counts.rbegin(); each != counts.rend(); ++each) {
    if (each->second > 1 || lines.size() == 1) prefixes.emplace_back(each->first);
  }
  for (Line& line : lines) {
    for (const Pattern& prefix : prefixes) {
      re2::StringPiece rest(line.text);
      if (!RE2::Consume(&rest, prefix)) continue;
      const size_t size = line.text.size() - rest.size();
      RE2::PartialMatch(line.text.substr(0, size), node, &line.node);
      line.text = std::string(absl::StripAsciiWhitespace(line.text.substr(size)));
      break;
    }
  }
  std::erase_if(lines, [](const Line& line) { return line.text.empty(); });
}

// Splits a line that holds several entries, as when a web page has shown a listing as a paragraph.
void SplitInto(const Line& line, std::vector<Line>& lines) {
  static const Pattern start(absl::StrCat(kEntryStart, "|(?:User|Camera|Codec) Controls"));
  std::vector<size_t> starts;
  re2::StringPiece found;
  for (size_t at = 0; start.Match(line.text, at, line.text.size(), RE2::UNANCHORED, &found, 1);) {
    starts.push_back(found.data() - line.text.data());
    at = starts.back() + found.size();
  }
  if (starts.size() < 2 && line.text.find("ioctl: VIDIOC_") == std::string::npos)
    return lines.push_back(line);
  starts.push_back(line.text.size());
  size_t from = 0;
  for (const size_t end : starts) {
    const std::string part(absl::StripAsciiWhitespace(line.text.substr(from, end - from)));
    if (!part.empty()) lines.push_back({line.number, part, line.node});
    from = end;
  }
}

// Whether the text is the whole of one of the lines that are long enough to be wrapped.
bool IsWholeLongLine(const std::string& text) {
  static const Pattern whole(absl::StrCat(
      WholeControlPattern(), "|", kWholeFfmpegPattern, "|",
      R"(\[\d+\]:\s*'.{0,7}'\s+\((?:[^()]|\([^()]*\))*\)|)"
      R"(Size:\s+(?:Discrete\s+\d+x\d+|(?:Continuous\s+\d+x\d+\s+-\s+\d+x\d+|Stepwise\s.*\sstep\s+\d+/\d+))|)"
      R"(Interval:\s+\w+\s+(?:[\d.,]+|inf|-?nan) ?s\s(?:.*\s)?\(\S+\s+fps\)|)"
      R"((?:Pixel Format|Transfer Function|YCbCr/HSV Encoding|Quantization)\s*:[^():]*\((?:[^()]|\([^()]*\))*\)|)"
      R"(Selection[\w ]*: \w+, Left -?\d+, Top -?\d+, Width \d+, Height \d+, Flags:(?: (?:ge|le|keep-config))*|)"
      R"(Link 0x\w+: (?:from|to) remote pad 0x\w+ of entity '.*'(?: \(.*\))?: Data(?:, (?:Enabled|Immutable|Dynamic))*)"));
  return RE2::FullMatch(text, whole);
}

// Joins each long line with as many of the next lines as make it whole. A line may have been
// wrapped at a space, or in the middle of a word.
std::vector<Line> Unwrapped(std::vector<Line> lines) {
  constexpr size_t kMostParts = 5;
  static const Pattern long_start(absl::StrCat(
      "^(?:", kEntryStart, "|Pixel Format|Transfer F|YCbCr|Quantiz|Selection|Link 0x)"));
  static const Pattern own_start(
      absl::StrCat("^(?:", kEntryStart, "|", kOtherStart, R"(|\d+: )", ")"));
  std::vector<Line> joined;
  for (size_t i = 0; i < lines.size(); ++i) {
    Line& line = joined.emplace_back(std::move(lines[i]));
    if (!RE2::PartialMatch(line.text, long_start)) continue;
    std::vector<std::string> tries = {line.text};
    const size_t first = i;
    for (size_t next = first + 1; next < std::min(first + kMostParts, lines.size()); ++next) {
      if (lines[next].text.size() > 200 || RE2::PartialMatch(lines[next].text, own_start) ||
          RE2::PartialMatch(lines[next].text, long_start))
        break;
      for (const std::string& start : std::exchange(tries, {}))
        tries.insert(tries.end(), {start + " " + lines[next].text, start + lines[next].text});
      const auto whole = std::find_if(tries.begin(), tries.end(), IsWholeLongLine);
      if (whole == tries.end()) continue;
      line.text = *whole;
      i = next;
    }
  }
  return joined;
}

}  // namespace

std::string AsUtf8(const std::string& text, bool& is_whole) {
  is_whole = true;
  return IsWideText(text) ? FromWideText(text, is_whole) : text;
}

std::optional<std::string> Decoded(const std::string& text, bool& is_whole) {
  std::optional<std::string> decoded;
  is_whole = true;
  if (IsWideText(text)) decoded = AsUtf8(text, is_whole);
  const std::string& utf8 = decoded ? *decoded : text;
  if (IsQuotedPrintable(utf8)) return WithoutQuotedPrintable(utf8);
  return decoded;
}

std::string WithoutMarkup(const std::string& utf8) {
  static const Pattern marks(
      "\x1b\\[[0-9;?]*[a-zA-Z]|`|~~~|\\*\\*|"
      R"(</?(?:pre|code|b|strong|p|details|summary)>|\[/?code\]|\{(?:code|noformat)\})");
  static const Pattern escape(R"(\\([_\[\]()*#<>-]))");
  static const Pattern remark("[ \t]+(?:\xe2\x86\x90|<--+ )[^\n]*");  // After an arrow.
  static const Pattern line_break(R"(<br\s*/?>\n?)");
  std::string text = absl::StrReplaceAll(utf8, {{"\r\r\n", "\n"},       {"\r\n", "\n"},
                                                {"\r", "\n"},           {"\x1a", ""},
                                                {"\xef\xbb\xbf", ""},   {"\xc2\xa0", " "},
                                                {"\xe2\x80\xaf", " "},  {"\xe2\x80\x8b", ""},
                                                {"\xe2\x80\x98", "'"},  {"\xe2\x80\x99", "'"},
                                                {"\xe2\x80\x9c", "\""}, {"\xe2\x80\x9d", "\""},
                                                {"\xe2\x80\x93", "-"},  {"\xe2\x88\x92", "-"},
                                                {"\xc3\x97", "x"},      {"\xe2\x80\xa6", "..."},
                                                {"&#39;", "'"},         {"&#039;", "'"},
                                                {"&#x27;", "'"},        {"&quot;", "\""},
                                                {"&lt;", "<"},          {"&gt;", ">"},
                                                {"&amp;", "&"},         {"&nbsp;", " "},
                                                {"#011", "\t"}});  // A tab, as syslog writes it.
  RE2::GlobalReplace(&text, line_break, "\n");
  // A fence's line end stays, so that the lines keep their numbers.
  static const Pattern fence("```[a-z]*\n");
  RE2::GlobalReplace(&text, fence, "\n");
  RE2::GlobalReplace(&text, marks, "");
  RE2::GlobalReplace(&text, remark, "");
  RE2::GlobalReplace(&text, escape, "\\1");
  return text;
}

std::vector<Line> CleanLines(const std::string& utf8) {
  static const Pattern quotation(R"(^(?:\s*>)+)");
  const std::string text = WithoutMarkup(utf8);
  std::vector<Line> lines;
  int number = 0;
  for (const absl::string_view view : absl::StrSplit(text, '\n')) {
    ++number;
    if (view.empty()) continue;
    std::string line(view);
    RE2::Replace(&line, quotation, "");
    absl::StripAsciiWhitespace(&line);
    if (!line.empty()) lines.push_back({number, std::move(line)});
  }
  StripPrefixes(lines);
  std::vector<Line> split;
  for (const Line& line : lines) SplitInto(line, split);
  return Unwrapped(std::move(split));
}

}  // namespace v4l2tape::listing
