// The "Label : value" lines of one section of the output of v4l2-ctl.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_FIELDS_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_FIELDS_H_

#include <initializer_list>
#include <set>

#include "importer/paste/line.h"
#include "importer/paste/paste.h"

namespace v4l2tape::listing {

class Fields {
 public:
  // Takes lines for as long as they have one of the labels. Indentation may have been lost, so a
  // label that comes again ends the section, unless it is among `repeated`. `title` is for
  // messages.
  Fields(Lines& lines, Paste& paste, std::string title, const std::set<std::string>& labels,
         const std::set<std::string>& repeated = {});

  bool Has(const std::string& label) const { return !All(label).empty(); }
  // The values of a label, in order. Their text may be empty.
  std::vector<Line> All(const std::string& label) const;

  // These throw if the section lacks the label. Number reads the first word of the value.
  Line Value(const std::string& label) const;
  std::string Text(const std::string& label, size_t longest) const;
  int64_t Number(const std::string& label) const;
  Match Parts(const std::string& label, const Pattern& pattern) const;

 private:
  std::string title_;
  int first_line_;
  std::vector<std::pair<std::string, Line>> values_;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_FIELDS_H_
