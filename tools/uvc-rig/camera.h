// The parts of the rig's camera: its modes, controls, USB descriptors and pictures.

#ifndef V4L2_TAPE_TOOLS_UVC_RIG_CAMERA_H_
#define V4L2_TAPE_TOOLS_UVC_RIG_CAMERA_H_

#include <cstdint>
#include <vector>

namespace uvc_rig {

using Bytes = std::vector<uint8_t>;

// The numbers that the descriptors give to units and formats.
enum Unit { kCamera = 1, kProcessing, kExtension, kOutput };
enum Format { kYuyv = 1, kMjpeg, kNv12 };

struct Size {
  int width;
  int height;
};

inline constexpr Size kSizes[] = {{160, 120}, {320, 240}, {640, 480}};
inline constexpr uint32_t kIntervals[] = {333333, 666666, 2000000};  // In units of 100 ns.
inline constexpr uint32_t kClockHertz = 1000000;
inline constexpr uint8_t kEndpoint = 0x81;
inline constexpr uint16_t kPacketBytes = 512;

constexpr uint32_t MaxFrameBytes(int format, Size size) {
  return size.width * size.height * (format == kNv12 ? 3 : 4) / 2;
}

// Values have up to 8 bytes.
struct Control {
  int unit;
  int selector;
  int bit;  // In the unit's bmControls.
  int size;
  int info;  // The answer to GET_INFO.
  int64_t minimum;
  int64_t maximum;
  int64_t step;
  int64_t initial;
  int64_t value = initial;
};

// Returns null if the camera has no such control.
Control* FindControl(int unit, int selector);

// Returns the unit's bmControls.
uint32_t ControlBits(int unit);

// A manual control cannot be set while its automatic partner is on.
bool IsLocked(const Control& control);

Bytes DeviceDescriptor();
Bytes ConfigurationDescriptor();

// Returns bands of grey that move by 8 pixels with each frame.
Bytes DrawFrame(int format, Size size, int number);

}  // namespace uvc_rig

#endif  // V4L2_TAPE_TOOLS_UVC_RIG_CAMERA_H_
