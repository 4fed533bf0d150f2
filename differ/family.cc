#include "differ/family.h"

namespace v4l2tape {

void Family::RequireText(const Rule& rule, const char* field, const std::string& bytes,
                         size_t room) {
  const size_t length = std::min(bytes.find('\0'), bytes.size());
  if (length == 0) Flag(rule, field, " must be a name; it is empty.");
  if (length >= room) {
    Flag(rule, field, " must end within ", room, " bytes; \"", Printable(bytes),
         "\" has no terminator.");
  }
}

bool IsRefusal(int error) {
  for (const int general : {0, ENOTTY, EFAULT, ENODEV, ENXIO, EBUSY, EINTR, EAGAIN, ENOMEM, EIO,
                            EBADF, EPERM, EACCES, ETIMEDOUT, EREMOTEIO, EPROTO}) {
    if (error == general) return false;
  }
  return true;
}

uint32_t CapabilitiesFor(api::BufType type) {
  constexpr uint32_t kVbiIn = api::V4L2_CAP_VBI_CAPTURE | api::V4L2_CAP_SLICED_VBI_CAPTURE;
  constexpr uint32_t kVbiOut = api::V4L2_CAP_VBI_OUTPUT | api::V4L2_CAP_SLICED_VBI_OUTPUT;
  constexpr uint32_t kByType[] = {
      0,
      api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_M2M,
      api::V4L2_CAP_VIDEO_OUTPUT | api::V4L2_CAP_VIDEO_M2M,
      api::V4L2_CAP_VIDEO_OVERLAY,
      kVbiIn,
      kVbiOut,
      kVbiIn,
      kVbiOut,
      api::V4L2_CAP_VIDEO_OUTPUT_OVERLAY,
      api::V4L2_CAP_VIDEO_CAPTURE_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE,
      api::V4L2_CAP_VIDEO_OUTPUT_MPLANE | api::V4L2_CAP_VIDEO_M2M_MPLANE,
      api::V4L2_CAP_SDR_CAPTURE,
      api::V4L2_CAP_SDR_OUTPUT,
      api::V4L2_CAP_META_CAPTURE,
      api::V4L2_CAP_META_OUTPUT};
  return static_cast<size_t>(type) < std::size(kByType) ? kByType[type] : 0;
}

}  // namespace v4l2tape
