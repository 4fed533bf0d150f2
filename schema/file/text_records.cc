#include "schema/file/text_records.h"

#include <algorithm>

#include "absl/strings/ascii.h"

namespace v4l2tape {

char TextRecords::Advance() {
  const char first = text_[at_++];
  if (first == '\n') {
    ++line_;
    line_start_ = at_;
  } else if (first == '#') {
    at_ = std::min(text_.find('\n', at_), text_.size());
  } else if (first == '"' || first == '\'') {
    while (at_ < text_.size() && text_[at_] != first && text_[at_] != '\n')
      at_ += text_[at_] == '\\' ? 2 : 1;
    at_ = std::min(at_ + (at_ < text_.size() && text_[at_] == first ? 1 : 0), text_.size());
  }
  return first;
}

std::optional<TextRecords::Record> TextRecords::Next() {
  constexpr std::string_view kBetweenFields = " \t\r\n\v\f#,;";
  while (at_ < text_.size() && kBetweenFields.find(text_[at_]) != std::string_view::npos) Advance();
  if (at_ == text_.size()) return std::nullopt;
  const size_t start = at_;
  Record record{.line = line_, .column = static_cast<int>(start - line_start_)};
  while (at_ < text_.size() && (absl::ascii_isalnum(text_[at_]) || text_[at_] == '_')) ++at_;
  record.field = text_.substr(start, at_ - start);
  for (int depth = 0; at_ < text_.size();) {
    const char c = Advance();
    if (c == '{' || c == '<' || c == '[') ++depth;
    if ((c == '}' || c == '>' || c == ']') && --depth <= 0) break;
  }
  record.text = text_.substr(start, at_ - start);
  return record;
}

}  // namespace v4l2tape
