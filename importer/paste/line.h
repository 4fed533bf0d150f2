// The lines of a pasted text, and what every parser needs to read them.

#ifndef V4L2_TAPE_IMPORTER_PASTE_LINE_H_
#define V4L2_TAPE_IMPORTER_PASTE_LINE_H_

#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "re2/re2.h"

namespace v4l2tape::listing {

struct Line {
  int number = 0;
  std::string text;  // Never empty, and without white space at its ends.
  std::string node;  // The node that the line's prefix named, if any.
};

// Why an entry cannot be imported. A parser throws it after it has taken the entry's lines.
struct Mistake : std::runtime_error {
  Mistake(int line, const std::string& what) : std::runtime_error(what), line(line) {}
  int line;
};

// A regular expression on bytes. It matches in linear time.
struct Pattern : RE2 {
  explicit Pattern(const std::string& text) : RE2(text, RE2::Latin1) {}
};

// Matches a whole line, and holds the groups. False if it does not match.
class Match {
 public:
  Match(const Line& line, const Pattern& pattern);

  explicit operator bool() const { return !groups_.empty(); }
  const std::string& operator[](size_t group) const { return groups_.at(group); }
  // These throw if the number does not fit.
  uint32_t Number(size_t group) const;
  int32_t Signed(size_t group) const;

 private:
  int line_;
  std::vector<std::string> groups_;
};

// Decimal, or hexadecimal after 0x.
int64_t ParseInteger(int line, const std::string& text);

// The lines that are still to be read.
class Lines {
 public:
  explicit Lines(std::vector<Line> lines) : lines_(std::move(lines)) {}

  bool empty() const { return next_ >= lines_.size(); }
  // Past the end, a line with no text.
  const Line& Peek(size_t ahead = 0) const {
    return next_ + ahead < lines_.size() ? lines_[next_ + ahead] : none_;
  }
  const Line& Take() { return empty() ? none_ : lines_[next_++]; }
  // Takes the next line only if it matches.
  Match TakeIf(const Pattern& pattern);
  // The number of the line that was taken last.
  int number() const { return next_ == 0 ? 1 : lines_[next_ - 1].number; }

 private:
  std::vector<Line> lines_;
  size_t next_ = 0;
  Line none_;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_LINE_H_
