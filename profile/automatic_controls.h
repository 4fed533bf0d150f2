// The standard controls that the device sets by itself while another control is on, such as the
// exposure time under automatic exposure.

#ifndef V4L2_TAPE_PROFILE_AUTOMATIC_CONTROLS_H_
#define V4L2_TAPE_PROFILE_AUTOMATIC_CONTROLS_H_

#include <cstdint>

#include "schema/api/control_ids.pb.h"

namespace v4l2tape {

struct AutomaticPair {
  uint32_t manual;
  uint32_t automatic;
  int64_t off = 0;  // The value of `automatic` that leaves `manual` to the program.
};

inline constexpr int64_t kManualExposure = 1;  // V4L2_EXPOSURE_MANUAL

inline constexpr AutomaticPair kAutomaticPairs[] = {
    {api::V4L2_CID_BRIGHTNESS, api::V4L2_CID_AUTOBRIGHTNESS},
    {api::V4L2_CID_HUE, api::V4L2_CID_HUE_AUTO},
    {api::V4L2_CID_GAIN, api::V4L2_CID_AUTOGAIN},
    {api::V4L2_CID_ANALOGUE_GAIN, api::V4L2_CID_AUTOGAIN},
    {api::V4L2_CID_CHROMA_GAIN, api::V4L2_CID_CHROMA_AGC},
    {api::V4L2_CID_WHITE_BALANCE_TEMPERATURE, api::V4L2_CID_AUTO_WHITE_BALANCE},
    {api::V4L2_CID_BLUE_BALANCE, api::V4L2_CID_AUTO_WHITE_BALANCE},
    {api::V4L2_CID_RED_BALANCE, api::V4L2_CID_AUTO_WHITE_BALANCE},
    {api::V4L2_CID_EXPOSURE, api::V4L2_CID_EXPOSURE_AUTO, kManualExposure},
    {api::V4L2_CID_EXPOSURE_ABSOLUTE, api::V4L2_CID_EXPOSURE_AUTO, kManualExposure},
    {api::V4L2_CID_FOCUS_ABSOLUTE, api::V4L2_CID_FOCUS_AUTO},
    {api::V4L2_CID_ISO_SENSITIVITY, api::V4L2_CID_ISO_SENSITIVITY_AUTO},
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_AUTOMATIC_CONTROLS_H_
