#include <linux/usb/video.h>

#include "tools/uvc-rig/camera.h"

namespace uvc_rig {
namespace {

constexpr int kReadOnly = UVC_CONTROL_CAP_GET;
constexpr int kWritable = UVC_CONTROL_CAP_GET | UVC_CONTROL_CAP_SET;
constexpr int kMoving = UVC_CONTROL_CAP_AUTOUPDATE;

// Pan and tilt are the two halves of one control.
constexpr int64_t Both(uint32_t half) { return uint64_t{half} << 32 | half; }

Control controls[] = {
    {kCamera, UVC_CT_AE_MODE_CONTROL, 1, 1, kWritable, 0, 0, 9, 8},
    {kCamera, UVC_CT_AE_PRIORITY_CONTROL, 2, 1, kWritable, 0, 1, 1, 0},
    {kCamera, UVC_CT_EXPOSURE_TIME_ABSOLUTE_CONTROL, 3, 4, kWritable | kMoving, 3, 2047, 1, 250},
    {kCamera, UVC_CT_FOCUS_ABSOLUTE_CONTROL, 5, 2, kWritable | kMoving, 0, 250, 5, 0},
    {kCamera, UVC_CT_ZOOM_ABSOLUTE_CONTROL, 9, 2, kWritable, 100, 500, 1, 100},
    {kCamera, UVC_CT_PANTILT_ABSOLUTE_CONTROL, 11, 8, kWritable, Both(-36000), Both(36000),
     Both(3600), 0},
    {kCamera, UVC_CT_FOCUS_AUTO_CONTROL, 17, 1, kWritable, 0, 1, 1, 1},
    {kCamera, UVC_CT_PRIVACY_CONTROL, 18, 1, kReadOnly | kMoving, 0, 1, 1, 0},
    {kProcessing, UVC_PU_BRIGHTNESS_CONTROL, 0, 2, kWritable, -64, 64, 1, 0},
    {kProcessing, UVC_PU_CONTRAST_CONTROL, 1, 2, kWritable, 0, 95, 1, 32},
    {kProcessing, UVC_PU_SATURATION_CONTROL, 3, 2, kWritable, 0, 100, 1, 64},
    {kProcessing, UVC_PU_WHITE_BALANCE_TEMPERATURE_CONTROL, 6, 2, kWritable | kMoving, 2800, 6500,
     10, 4600},
    {kProcessing, UVC_PU_GAIN_CONTROL, 9, 2, kWritable, 0, 255, 1, 0},
    {kProcessing, UVC_PU_POWER_LINE_FREQUENCY_CONTROL, 10, 1, kWritable, 0, 2, 1, 1},
    {kProcessing, UVC_PU_WHITE_BALANCE_TEMPERATURE_AUTO_CONTROL, 12, 1, kWritable, 0, 1, 1, 1},
    {kExtension, 1, 0, 1, kWritable, 0, 3, 1, 2},
    {kExtension, 2, 1, 8, kReadOnly, 0, 0, 1, 0x313030302d4e53},  // "SN-0001"
};

}  // namespace

Control* FindControl(int unit, int selector) {
  for (Control& control : controls) {
    if (control.unit == unit && control.selector == selector) return &control;
  }
  return nullptr;
}

uint32_t ControlBits(int unit) {
  uint32_t bits = 0;
  for (const Control& control : controls) {
    if (control.unit == unit) bits |= 1u << control.bit;
  }
  return bits;
}

bool IsLocked(const Control& control) {
  constexpr int kManualExposure = 1;
  if (&control == FindControl(kCamera, UVC_CT_EXPOSURE_TIME_ABSOLUTE_CONTROL)) {
    return FindControl(kCamera, UVC_CT_AE_MODE_CONTROL)->value != kManualExposure;
  }
  if (&control == FindControl(kCamera, UVC_CT_FOCUS_ABSOLUTE_CONTROL)) {
    return FindControl(kCamera, UVC_CT_FOCUS_AUTO_CONTROL)->value != 0;
  }
  return &control == FindControl(kProcessing, UVC_PU_WHITE_BALANCE_TEMPERATURE_CONTROL) &&
         FindControl(kProcessing, UVC_PU_WHITE_BALANCE_TEMPERATURE_AUTO_CONTROL)->value != 0;
}

}  // namespace uvc_rig
