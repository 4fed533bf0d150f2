// Draws the timeline of a stream as SVG: one lane for each measure, with the frames from left to
// right.

#ifndef V4L2_TAPE_DIFFER_TIMELINE_SVG_H_
#define V4L2_TAPE_DIFFER_TIMELINE_SVG_H_

#include <string>
#include <vector>

#include "differ/timeline.h"

namespace v4l2tape {

// How to show a finding on a timeline.
struct FindingMark {
  std::string label;
  std::string anchor;  // The id of the element to link to.
  std::string css_class;
};

// The top of the scale of frame intervals that suits this timeline, in seconds.
double IntervalScale(const Timeline& timeline);

// `marks` has an entry for each finding that the timeline was built with.
std::string TimelineSvg(const Timeline& timeline, double interval_scale,
                        const std::vector<FindingMark>& marks);

// Such as "33.3 ms" or "2.50 s".
std::string SecondsText(double seconds);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_TIMELINE_SVG_H_
