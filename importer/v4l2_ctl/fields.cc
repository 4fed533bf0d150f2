#include "importer/v4l2_ctl/fields.h"

#include "schema/print/names.h"

namespace v4l2tape::listing {

Fields::Fields(Lines& lines, Paste& paste, std::string title, const std::set<std::string>& labels,
               const std::set<std::string>& repeated)
    : title_(std::move(title)), first_line_(lines.number()) {
  constexpr size_t kMostValues = 64;
  static const Pattern pair(R"(([A-Z][\w/ -]*?)\s*:\s*(.*))");
  const auto belongs = [&](const Match& m) {
    return m && (repeated.contains(m[1]) || (labels.contains(m[1]) && !Has(m[1])));
  };
  while (values_.size() < kMostValues) {
    const Match m(lines.Peek(), pair);
    if (belongs(m)) {
      values_.emplace_back(m[1], Line{lines.Take().number, m[2]});
    } else if (m && !m[2].empty() && !labels.contains(m[1]) &&
               belongs(Match(lines.Peek(1), pair))) {
      paste.Warn(lines.Take().number, "\"" + Printable(m[1]) + "\" is unknown, and is left out");
    } else {
      break;
    }
  }
}

std::vector<Line> Fields::All(const std::string& label) const {
  std::vector<Line> found;
  for (const auto& [own, value] : values_) {
    if (own == label) found.push_back(value);
  }
  return found;
}

Line Fields::Value(const std::string& label) const {
  const std::vector<Line> found = All(label);
  if (found.empty())
    throw Mistake(first_line_, "\"" + title_ + "\" is cut off: it has no \"" + label + "\"");
  return found.front();
}

std::string Fields::Text(const std::string& label, size_t longest) const {
  return Value(label).text.substr(0, longest);
}

int64_t Fields::Number(const std::string& label) const {
  const Line value = Value(label);
  return ParseInteger(value.number, value.text.substr(0, value.text.find(' ')));
}

Match Fields::Parts(const std::string& label, const Pattern& pattern) const {
  Match parts(Value(label), pattern);
  if (!parts) throw Mistake(Value(label).number, "\"" + label + "\" is cut off or garbled");
  return parts;
}

}  // namespace v4l2tape::listing
