// The parts of the HTML report that need a second reading of a trace: its findings with the calls
// around them, and the timelines of its streams. The two link to each other.

#ifndef V4L2_TAPE_DIFFER_TRACE_SECTIONS_H_
#define V4L2_TAPE_DIFFER_TRACE_SECTIONS_H_

#include <string>
#include <vector>

#include "differ/capture.h"
#include "differ/nearby_calls.h"
#include "differ/timeline_svg.h"

namespace v4l2tape {

class TraceSections {
 public:
  // `side` is "old", "new", or "" if the report has one trace. `findings` are those of this capture
  // that the report shows, and must outlive this object.
  TraceSections(const Capture& capture, std::string side, const std::vector<Finding>& findings);

  const Timelines& timelines() const { return timelines_; }

  std::string FindingsHtml(const std::string& heading) const;

  // `index` is into timelines().shown.
  std::string StreamHtml(size_t index, double interval_scale) const;

  // Says which streams are not shown, if any.
  std::string OmissionsHtml() const;

 private:
  std::string FindingHtml(size_t index) const;
  std::string StreamAnchor(size_t index) const;

  const std::string side_;
  const std::vector<Finding>& findings_;
  std::vector<FindingMark> marks_;
  NearbyCalls calls_;
  Timelines timelines_;
  absl::Status reading_;
};

// The streams of a `check`, or of a `diff` with each old stream above the new one like it.
std::string StreamsHtml(const TraceSections& only);
std::string StreamsHtml(const TraceSections& before, const TraceSections& after,
                        const std::vector<std::pair<std::string, std::string>>& node_pairs);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_TRACE_SECTIONS_H_
