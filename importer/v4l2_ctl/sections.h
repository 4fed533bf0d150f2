// Parsers for the three parts of v4l2-ctl's output: formats, controls and device information.
//
// Each line is offered to the parsers in turn, and Read returns true if it consumed the line. Write
// then appends the ioctls that would have produced that output.

#ifndef V4L2_TAPE_IMPORTER_V4L2_CTL_SECTIONS_H_
#define V4L2_TAPE_IMPORTER_V4L2_CTL_SECTIONS_H_

#include <map>
#include <optional>
#include <regex>
#include <stdexcept>
#include <string>
#include <vector>

#include "pixels/image.h"
#include "profile/controls.h"

namespace v4l2tape::listing {

struct Line {
  int number = 0;
  std::string text;  // Without leading or trailing white space.
};

// A parse error, with its line number. Thrown by the parsers, and caught in FromListing.
struct Mistake : std::runtime_error {
  Mistake(int line, const std::string& what) : std::runtime_error(what), line(line) {}
  int line;
};

// Matches a whole line against a regex and holds the capture groups. False if it does not match.
class Match {
 public:
  Match(const Line& line, const std::regex& pattern);

  explicit operator bool() const { return !groups_.empty(); }
  const std::string& operator[](size_t group) const { return groups_.at(group); }
  uint32_t Number(size_t group) const;

 private:
  int line_;
  std::vector<std::string> groups_;
};

int64_t ParseInteger(int line, const std::string& text);
api::PixelFormat ParseFourcc(int line, std::string text);
std::optional<api::BufType> BufTypeNamed(const std::string& name);

// Collects the ioctl events that are synthesised for one node.
class Calls {
 public:
  // Adds a successful ioctl. `asked` is its argument before the call, and defaults to `answer`.
  void Add(api::Ioctl name, const api::Argument& answer,
           const std::optional<api::Argument>& asked = std::nullopt);
  // Adds an ioctl that fails with EINVAL.
  void Refuse(api::Ioctl name, const api::Argument& asked);

  std::vector<pb::Event> events;
};

class FormatReader {
 public:
  bool Read(const Line& line);
  // Ends the current list of formats. Throws Mistake if it is cut off or contradicts an earlier
  // one.
  void End();
  void Write(Calls& calls) const;

 private:
  struct Size {
    api::Frmsizeenum size;
    std::vector<api::Frmivalenum> intervals;
  };
  struct Format {
    api::Fmtdesc description;
    std::vector<Size> sizes;
  };

  void AddFormat(const Line& line, uint32_t index);
  bool ReadSize(const Line& line);
  bool ReadInterval(const Line& line);
  static void WriteFormat(const Format& format, Calls& calls);

  bool open_ = false;
  int first_line_ = 0;
  int last_line_ = 0;
  api::BufType type_ = api::V4L2_BUF_TYPE_VIDEO_CAPTURE;
  std::vector<Format> formats_;
  std::map<api::BufType, Calls> finished_;
};

class ControlReader {
 public:
  bool Read(const Line& line);
  void Write(Calls& calls) const;
  // The lines of the controls that could not be imported.
  const std::vector<Line>& left_out() const { return left_out_; }

 private:
  struct Entry {
    Control control;
    std::optional<api::ExtControl> value;
    bool after_gap = false;
  };

  void ReadProperties(const Line& line, const std::string& text, Entry& entry);

  std::map<uint32_t, Entry> entries_;
  std::vector<Line> left_out_;
  std::string heading_;
  uint32_t last_id_ = 0;
  bool in_menu_ = false;
  // True if a control since the last entry was listed but could not be imported, because its type
  // is unknown or v4l2-ctl failed to read it.
  bool gap_ = false;
};

// Parses what `--all` and `--info` print before the controls.
class DeviceReader {
 public:
  bool Read(const Line& line);
  void End();
  void Write(Calls& calls) const;

 private:
  void EndSection();
  void ReadFormat();

  std::string section_;
  int section_line_ = 0;
  std::multimap<std::string, Line> values_;
  std::optional<api::Capability> capability_;
  Calls calls_;
};

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_V4L2_CTL_SECTIONS_H_
