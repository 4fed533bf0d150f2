// Tells kinds of H.264 frames apart by their NAL units. A frame is in Annex B form.

#ifndef V4L2_TAPE_REPLAY_MOCK_H264_UNITS_H_
#define V4L2_TAPE_REPLAY_MOCK_H264_UNITS_H_

#include <string_view>

namespace v4l2tape::mock {

inline bool HasNalUnit(std::string_view frame, int type) {
  constexpr std::string_view kStartCode("\0\0\1", 3);
  for (size_t at = 0; (at = frame.find(kStartCode, at)) != frame.npos;) {
    at += kStartCode.size();
    if (at < frame.size() && (frame[at] & 0x1f) == type) return true;
  }
  return false;
}

inline bool IsH264KeyFrame(std::string_view frame) {
  constexpr int kIdrSlice = 5;
  return HasNalUnit(frame, kIdrSlice);
}

// A decoder needs the parameter sets first. Cameras send them with a key frame, or just before one.
inline bool CanStartH264Stream(std::string_view frame) {
  constexpr int kSequenceParameterSet = 7;
  return HasNalUnit(frame, kSequenceParameterSet);
}

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_H264_UNITS_H_
