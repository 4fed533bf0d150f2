// The camera's USB descriptors, as in sections 3.7 and 3.9 of the UVC 1.1 specification.

#include <linux/usb/ch9.h>
#include <linux/usb/video.h>

#include <initializer_list>
#include <iterator>

#include "tools/uvc-rig/camera.h"

namespace uvc_rig {
namespace {

// A little-endian field of a descriptor. A plain number is one byte.
struct Field {
  // NOLINTNEXTLINE(google-explicit-constructor)
  Field(int64_t value, int size = 1) : value(value), size(size) {}
  int64_t value;
  int size;
};

Field Word(int64_t value) { return {value, 2}; }
Field Long(int64_t value) { return {value, 4}; }

// The GUID of a format is its four characters, followed by these two fields.
Field FourCc(const char* name) {
  return Long(name[0] | name[1] << 8 | name[2] << 16 | name[3] << 24);
}
constexpr uint32_t kGuidMiddle = 0x00100000;
constexpr int64_t kGuidEnd = 0x719b3800aa000080;

class Descriptors {
 public:
  // Appends a descriptor, with its length in front. Returns its offset.
  size_t Add(std::initializer_list<Field> fields) {
    const size_t start = bytes_.size();
    bytes_.push_back(0);
    Extend(start, fields);
    return start;
  }

  // Appends fields to the last descriptor, which is at `start`.
  void Extend(size_t start, std::initializer_list<Field> fields) {
    for (const Field& field : fields) {
      for (int i = 0; i < field.size; ++i) bytes_.push_back(field.value >> 8 * i);
    }
    bytes_[start] = bytes_.size() - start;
  }

  // Sets the wTotalLength of the descriptor at `start`, to cover all that was added since.
  void SetTotal(size_t start, size_t field_offset) {
    const size_t total = bytes_.size() - start;
    bytes_[start + field_offset] = total;
    bytes_[start + field_offset + 1] = total >> 8;
  }

  const Bytes& bytes() const { return bytes_; }

 private:
  Bytes bytes_;
};

constexpr int kClass = USB_DT_CS_INTERFACE;

void AddControlInterface(Descriptors& out) {
  out.Add({USB_DT_INTERFACE, 0, 0, 0, USB_CLASS_VIDEO, UVC_SC_VIDEOCONTROL, 0, 2});
  const size_t header =
      out.Add({kClass, UVC_VC_HEADER, Word(0x110), Word(0), Long(kClockHertz), 1, 1});
  out.Add({kClass,
           UVC_VC_INPUT_TERMINAL,
           kCamera,
           Word(UVC_ITT_CAMERA),
           0,
           0,
           Word(0),
           Word(0),
           Word(0),
           3,
           {ControlBits(kCamera), 3}});
  out.Add({kClass,
           UVC_VC_PROCESSING_UNIT,
           kProcessing,
           kCamera,
           Word(0),
           3,
           {ControlBits(kProcessing), 3},
           0,
           0});
  out.Add({kClass,
           UVC_VC_EXTENSION_UNIT,
           kExtension,
           FourCc("tape"),
           Long(kGuidMiddle),
           {kGuidEnd, 8},
           2,
           1,
           kProcessing,
           1,
           ControlBits(kExtension),
           0});
  out.Add({kClass, UVC_VC_OUTPUT_TERMINAL, kOutput, Word(UVC_TT_STREAMING), 0, kExtension, 0});
  out.SetTotal(header, 5);
}

// NV12 has a range of intervals, and the other formats have a list.
void AddFormat(Descriptors& out, int format) {
  if (format == kMjpeg) {
    out.Add({kClass, UVC_VS_FORMAT_MJPEG, kMjpeg, std::ssize(kSizes), 0, 1, 0, 0, 0, 0});
  } else {
    const bool is_nv12 = format == kNv12;
    out.Add({kClass,
             UVC_VS_FORMAT_UNCOMPRESSED,
             format,
             std::ssize(kSizes),
             FourCc(is_nv12 ? "NV12" : "YUY2"),
             Long(kGuidMiddle),
             {kGuidEnd, 8},
             is_nv12 ? 12 : 16,
             1,
             0,
             0,
             0,
             0});
  }
  int index = 0;
  for (const Size size : kSizes) {
    const uint32_t bytes = MaxFrameBytes(format, size);
    const size_t frame =
        out.Add({kClass, format == kMjpeg ? UVC_VS_FRAME_MJPEG : UVC_VS_FRAME_UNCOMPRESSED, ++index,
                 0, Word(size.width), Word(size.height), Long(bytes * 8 * 5), Long(bytes * 8 * 30),
                 Long(bytes), Long(kIntervals[0])});
    if (format == kNv12) {
      out.Extend(frame, {0, Long(kIntervals[0]), Long(6 * kIntervals[0]), Long(kIntervals[0])});
    } else {
      out.Extend(frame, {3, Long(kIntervals[0]), Long(kIntervals[1]), Long(kIntervals[2])});
    }
  }
  out.Add({kClass, UVC_VS_COLORFORMAT, 1, 1, 4});
}

void AddStreamingInterface(Descriptors& out) {
  out.Add({USB_DT_INTERFACE, 1, 0, 1, USB_CLASS_VIDEO, UVC_SC_VIDEOSTREAMING, 0, 0});
  const size_t header = out.Add(
      {kClass, UVC_VS_INPUT_HEADER, 3, Word(0), kEndpoint, 0, kOutput, 0, 0, 0, 1, 0, 0, 0});
  for (const int format : {kYuyv, kMjpeg, kNv12}) AddFormat(out, format);
  out.SetTotal(header, 4);
  out.Add({USB_DT_ENDPOINT, kEndpoint, USB_ENDPOINT_XFER_BULK, Word(kPacketBytes), 0});
}

}  // namespace

Bytes DeviceDescriptor() {
  Descriptors out;
  out.Add({USB_DT_DEVICE, Word(0x200), USB_CLASS_MISC, 2, 1, 64, Word(0x1d6b), Word(0x102),
           Word(0x100), 1, 2, 3, 1});
  return out.bytes();
}

Bytes ConfigurationDescriptor() {
  Descriptors out;
  out.Add({USB_DT_CONFIG, Word(0), 2, 1, 0, USB_CONFIG_ATT_ONE, 250});
  out.Add({USB_DT_INTERFACE_ASSOCIATION, 0, 2, USB_CLASS_VIDEO, UVC_SC_VIDEO_INTERFACE_COLLECTION,
           0, 2});
  AddControlInterface(out);
  AddStreamingInterface(out);
  out.SetTotal(0, 2);
  return out.bytes();
}

}  // namespace uvc_rig
