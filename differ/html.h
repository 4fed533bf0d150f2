// Small builders of HTML. Those that take text escape it, so that a string from a trace cannot
// inject markup.

#ifndef V4L2_TAPE_DIFFER_HTML_H_
#define V4L2_TAPE_DIFFER_HTML_H_

#include <string>

#include "absl/strings/str_cat.h"
#include "differ/report.h"

namespace v4l2tape::html {

inline std::string Tag(const std::string& name, const std::string& text,
                       const std::string& css_class = "") {
  return absl::StrCat("<", name, css_class.empty() ? "" : " class=\"" + css_class + "\"", ">",
                      EscapeMarkup(text), "</", name, ">");
}

inline std::string Cell(const std::string& text, const std::string& note,
                        const std::string& css_class = "") {
  return absl::StrCat("<td class=\"", css_class, "\">", EscapeMarkup(text),
                      note.empty() ? "" : Tag("small", note), "</td>");
}

// Links to the element of this page whose id is `anchor`.
inline std::string Link(const std::string& anchor, const std::string& text) {
  return absl::StrCat("<a href=\"#", anchor, "\">", EscapeMarkup(text), "</a>");
}

inline std::string Row(const std::string& cells) { return "<tr>" + cells + "</tr>\n"; }
inline std::string Table(const std::string& rows) { return "<table>" + rows + "</table>\n"; }

}  // namespace v4l2tape::html

#endif  // V4L2_TAPE_DIFFER_HTML_H_
