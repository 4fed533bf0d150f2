#include "profile/node_description.h"

#include "pixels/pixel_layout.h"

namespace v4l2tape {

Image NegotiationKey(const Image& asked) {
  Image key{asked.pixelformat, asked.width, asked.height, asked.field};
  const PixelLayout* layout = FindPixelLayout(asked.pixelformat);
  if (layout != nullptr && layout->has_sizes() && !asked.planes.empty() &&
      asked.planes[0].bytesperline > layout->MinimumStride(asked.width)) {
    key.planes = {{asked.planes[0].bytesperline, 0}};
  }
  if ((asked.flags & api::V4L2_PIX_FMT_FLAG_SET_CSC) == 0) return key;
  return {key.pixelformat, key.width,
          key.height,      key.field,
          key.planes,      asked.colorspace,
          asked.encoding,  asked.quantization,
          asked.xfer_func, api::V4L2_PIX_FMT_FLAG_SET_CSC};
}

uint32_t NodeDescription::caps() const { return NodeState{.capability = capability}.caps(); }

}  // namespace v4l2tape
