#include "replay/mock/default_controls.h"

#include <cerrno>

#include "replay/mock/standard_menus.h"
#include "schema/api/control_ids.pb.h"

namespace v4l2tape::mock {
namespace {

struct WebcamControl {
  uint32_t id;
  const char* name;
  api::CtrlType type;
  int32_t minimum = 0;
  int32_t maximum = 0;
  int32_t default_value = 0;
  int32_t step = 1;
  uint32_t items = 0;  // A bit for each item of a menu that the camera has.
};

constexpr api::CtrlType kClassControl = api::V4L2_CTRL_TYPE_CTRL_CLASS;
constexpr api::CtrlType kIntegerControl = api::V4L2_CTRL_TYPE_INTEGER;
constexpr api::CtrlType kBooleanControl = api::V4L2_CTRL_TYPE_BOOLEAN;
constexpr api::CtrlType kMenuControl = api::V4L2_CTRL_TYPE_MENU;

// The names are the standard ones of V4L2, by which programs and their users choose a control.
// clang-format off
constexpr WebcamControl kWebcamControls[] = {
    {api::V4L2_CTRL_CLASS_USER | 1, "User Controls", kClassControl, 0, 0, 0, 0},
    {api::V4L2_CID_BRIGHTNESS, "Brightness", kIntegerControl, 0, 255, 128},
    {api::V4L2_CID_CONTRAST, "Contrast", kIntegerControl, 0, 255, 128},
    {api::V4L2_CID_SATURATION, "Saturation", kIntegerControl, 0, 255, 128},
    {api::V4L2_CID_HUE, "Hue", kIntegerControl, -180, 180, 0},
    {api::V4L2_CID_AUTO_WHITE_BALANCE, "White Balance, Automatic", kBooleanControl, 0, 1, 1},
    {api::V4L2_CID_GAMMA, "Gamma", kIntegerControl, 50, 300, 100},
    {api::V4L2_CID_GAIN, "Gain", kIntegerControl, 0, 255, 0},
    {api::V4L2_CID_HFLIP, "Horizontal Flip", kBooleanControl, 0, 1, 0},
    {api::V4L2_CID_VFLIP, "Vertical Flip", kBooleanControl, 0, 1, 0},
    {api::V4L2_CID_POWER_LINE_FREQUENCY, "Power Line Frequency", kMenuControl, 0, 2, 1, 1, 0b111},
    {api::V4L2_CID_WHITE_BALANCE_TEMPERATURE, "White Balance Temperature", kIntegerControl,
     2800, 6500, 4600, 10},
    {api::V4L2_CID_SHARPNESS, "Sharpness", kIntegerControl, 0, 255, 128},
    {api::V4L2_CID_BACKLIGHT_COMPENSATION, "Backlight Compensation", kIntegerControl, 0, 2, 0},
    {api::V4L2_CTRL_CLASS_CAMERA | 1, "Camera Controls", kClassControl, 0, 0, 0, 0},
    {api::V4L2_CID_EXPOSURE_AUTO, "Auto Exposure", kMenuControl, 0, 3, 3, 1, 0b1010},
    {api::V4L2_CID_EXPOSURE_ABSOLUTE, "Exposure Time, Absolute", kIntegerControl, 1, 2000, 300},
    {api::V4L2_CID_EXPOSURE_AUTO_PRIORITY, "Exposure, Dynamic Framerate", kBooleanControl, 0, 1, 0},
    {api::V4L2_CID_PAN_ABSOLUTE, "Pan, Absolute", kIntegerControl, -36000, 36000, 0, 3600},
    {api::V4L2_CID_TILT_ABSOLUTE, "Tilt, Absolute", kIntegerControl, -36000, 36000, 0, 3600},
    {api::V4L2_CID_FOCUS_ABSOLUTE, "Focus, Absolute", kIntegerControl, 0, 250, 0, 5},
    {api::V4L2_CID_FOCUS_AUTO, "Focus, Automatic Continuous", kBooleanControl, 0, 1, 1},
    {api::V4L2_CID_ZOOM_ABSOLUTE, "Zoom, Absolute", kIntegerControl, 100, 400, 100},
};
// clang-format on

// Adds the fact that an ioctl gave this answer, or this errno.
void LearnAnswer(api::Ioctl name, const api::Argument& answer, int error,
                 ControlDescription& controls) {
  pb::Event event;
  event.mutable_ioctl()->set_name(name);
  *event.mutable_ioctl()->mutable_before() = answer;
  if (error == 0) *event.mutable_ioctl()->mutable_after() = answer;
  event.set_result(error == 0 ? 0 : -1);
  event.set_error(error);
  controls.Learn(event);
}

void LearnWebcamControl(const WebcamControl& control, ControlDescription& controls) {
  api::Argument answer;
  api::QueryExtCtrl& query = *answer.mutable_query_ext_ctrl();
  query.set_id(control.id);
  query.set_type(control.type);
  query.set_name(control.name);
  query.set_minimum(control.minimum);
  query.set_maximum(control.maximum);
  query.set_step(control.step);
  query.set_default_value(control.default_value);
  query.set_elem_size(sizeof(int32_t));
  query.set_elems(1);
  if (control.type == kClassControl)
    query.set_flags(api::V4L2_CTRL_FLAG_READ_ONLY | api::V4L2_CTRL_FLAG_WRITE_ONLY);
  LearnAnswer(api::VIDIOC_QUERY_EXT_CTRL, answer, 0, controls);
  if (control.type == kClassControl) return;
  answer.mutable_control()->set_id(control.id);
  answer.mutable_control()->set_value(control.default_value);
  LearnAnswer(api::VIDIOC_G_CTRL, answer, 0, controls);
  for (int32_t index = 0; control.type == kMenuControl && index <= control.maximum; ++index) {
    const char* item =
        (control.items >> index & 1) != 0 ? StandardMenuItem(control.id, index) : nullptr;
    answer.mutable_querymenu()->set_id(control.id);
    answer.mutable_querymenu()->set_index(index);
    answer.mutable_querymenu()->set_name(item != nullptr ? item : "");
    LearnAnswer(api::VIDIOC_QUERYMENU, answer, item != nullptr ? 0 : EINVAL, controls);
  }
}

}  // namespace

ControlDescription DefaultWebcamControls() {
  ControlDescription controls;
  for (const WebcamControl& control : kWebcamControls) LearnWebcamControl(control, controls);
  return controls;
}

}  // namespace v4l2tape::mock
