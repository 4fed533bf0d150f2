// Judges whether a frame is one whole JPEG picture.
//
// It accepts what real cameras send and decoders take: no Huffman tables, stray bytes before a
// marker, and anything after the end marker.

#ifndef V4L2_TAPE_DIFFER_JPEG_VERDICT_H_
#define V4L2_TAPE_DIFFER_JPEG_VERDICT_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace v4l2tape {

struct JpegVerdict {
  enum Kind {
    kWhole,
    kCut,  // Data is missing, at the end or before it.
    kInvalid,
    kUnsupported,  // A kind of JPEG that the library cannot read, such as 12-bit or lossless.
  };

  Kind kind = kWhole;
  std::string reason;
  uint32_t width = 0;
  uint32_t height = 0;
};

// `bytes` is untrusted.
JpegVerdict JudgeJpeg(std::string_view bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_JPEG_VERDICT_H_
