#include "importer/paste/line.h"

#include "absl/strings/numbers.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {

Match::Match(const Line& line, const Pattern& pattern) : line_(line.number) {
  if (!RE2::FullMatch(line.text, pattern)) return;
  std::vector<re2::StringPiece> groups(pattern.NumberOfCapturingGroups() + 1);
  pattern.Match(line.text, 0, line.text.size(), RE2::ANCHOR_BOTH, groups.data(),
                static_cast<int>(groups.size()));
  for (const re2::StringPiece group : groups) groups_.emplace_back(group.begin(), group.end());
}

uint32_t Match::Number(size_t group) const {
  const int64_t value = ParseInteger(line_, groups_.at(group));
  if (value < 0 || value > UINT32_MAX) throw Mistake(line_, groups_[group] + " is out of range");
  return value;
}

int32_t Match::Signed(size_t group) const {
  const int64_t value = ParseInteger(line_, groups_.at(group));
  if (value < INT32_MIN || value > INT32_MAX)
    throw Mistake(line_, groups_[group] + " is out of range");
  return static_cast<int32_t>(value);
}

int64_t ParseInteger(int line, const std::string& text) {
  int64_t value = 0;
  if (text.starts_with("0x") ? absl::SimpleHexAtoi(text, &value) : absl::SimpleAtoi(text, &value))
    return value;
  throw Mistake(line, "\"" + Printable(text.substr(0, 40)) + "\" is not a number that fits");
}

Match Lines::TakeIf(const Pattern& pattern) {
  Match match(Peek(), pattern);
  if (match) Take();
  return match;
}

}  // namespace v4l2tape::listing
