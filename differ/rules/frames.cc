// Rules for the metadata of a dequeued capture buffer: size, field, sequence number and timestamp.

#include "differ/family.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {
namespace frames_rules {

constexpr char kPage[] = "v4l/buffer";
constexpr char kFieldPage[] = "v4l/field-order";

const Rule kOverLength("frame.bytesused-over-length", kDriverError, kPage,
                       "A frame uses more bytes than its buffer has");
const Rule kOverImage("frame.bytesused-over-sizeimage", kDriverWarning, kPage,
                      "An uncompressed frame uses more bytes than sizeimage");
const Rule kShortFrame("frame.short", kDriverWarning, kPage,
                       "An uncompressed frame is incomplete, but not flagged as an error");
const Rule kDataOffset("frame.data-offset", kDriverError, kPage,
                       "data_offset lies beyond the bytes used");
const Rule kPlanes("frame.plane-count", kDriverError, kPage,
                   "A buffer has another number of planes than its format");
const Rule kFieldInvalid("frame.field-invalid", kDriverError, kFieldPage,
                         "A buffer's field is ANY, ALTERNATE or undefined");
const Rule kFieldMismatch("frame.field-mismatch", kDriverError, kFieldPage,
                          "A buffer's field is not that of the format");
const Rule kSequenceStuck("frame.sequence-stuck", kDriverError, kPage,
                          "Successive frames have one sequence number");
const Rule kSequenceBack("frame.sequence-backwards", kDriverError, kPage,
                         "The sequence number went down");
const Rule kTimeStuck("frame.timestamp-stuck", kDriverWarning, kPage,
                      "Successive frames have one timestamp");
const Rule kTimeBack("frame.timestamp-backwards", kDriverError, kPage,
                     "A monotonic timestamp went down");
const Rule kTimeInvalid("frame.timestamp-invalid", kDriverError, kPage,
                        "tv_usec is not within a second");
const Rule kClockUnknown("frame.timestamp-type-unknown", kDriverWarning, kPage,
                         "The flags do not say which clock the timestamp is from", Since(3, 10));
const Rule kClockChanged("frame.timestamp-type-changed", kDriverError, kPage,
                         "The timestamp's clock changed during a stream");

constexpr uint32_t kClockMask = 0xe000;

struct Previous {
  uint32_t sequence = 0;
  std::pair<int64_t, int64_t> time;
  uint32_t clock = 0;
  api::Field field = {};
  uint32_t thread = 0;
  int64_t returned = 0;
};

struct Stream {
  std::optional<Previous> previous;
  std::optional<Image> format;
  // The minimum bytes of a complete image in each plane. Empty if the format is compressed or
  // unknown.
  std::vector<uint64_t> least;
  FrameShare* short_frames = nullptr;
  uint32_t repeats = 0;  // How many frames in a row have had the sequence number of the one before.
};
using Streams = std::map<api::BufType, Stream>;

std::string TimeText(std::pair<int64_t, int64_t> time) {
  return absl::StrCat(time.first, ".", absl::Dec(time.second, absl::kZeroPad6));
}

std::vector<uint64_t> LeastBytes(const Image& image) {
  const PixelLayout* layout = FindPixelLayout(image.pixelformat);
  if (layout == nullptr || !layout->has_sizes()) return {};
  std::vector<uint64_t> sizes;
  const uint64_t unpadded = layout->MinimumStride(image.width);
  const auto given = [&](size_t plane) -> uint64_t {
    const bool has_lines = layout->kind == PixelLayout::kLinear && plane < image.planes.size();
    return has_lines ? image.planes[plane].bytesperline : 0;
  };
  uint64_t start = 0;
  for (size_t i = 0; i < layout->components.size(); ++i) {
    const uint64_t line = layout->Stride(i, unpadded);
    const uint64_t stride =
        std::max(line, layout->separate_planes ? given(i) : layout->Stride(i, given(0)));
    const uint64_t lines = layout->Lines(i, image.height);
    if (layout->separate_planes || i == 0) sizes.push_back(start = 0);
    // The last line needs no padding.
    if (lines != 0) sizes.back() = start + stride * (lines - 1) + line;
    start += stride * lines;
  }
  return sizes;
}

class Frames : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    // A trace that was written as text often has no flags at all.
    if (m.ioctl == api::VIDIOC_QUERYBUF && m.ok && m.after.buffer().flags() != 0)
      CheckClock(m.after.buffer());
    if (m.ioctl != api::VIDIOC_DQBUF || !m.ok || m.queue == nullptr || IsOutput(m.type)) return;
    const api::Buffer& buffer = m.after.buffer();
    Stream& stream = m.file.NotesOfType<Streams>()[m.type];
    if (m.queue->frames == 0) stream.previous.reset();
    if (stream.format != m.queue->stream_format) {
      stream.format = m.queue->stream_format;
      stream.least = stream.format ? LeastBytes(*stream.format) : std::vector<uint64_t>();
      stream.short_frames = &QualityOf(stream.format).short_frames;
    }
    const bool multiplanar = IsMultiplanar(m.type);
    const uint32_t first_used =
        multiplanar && !buffer.planes().empty() ? buffer.planes(0).bytesused() : buffer.bytesused();
    const bool sound = (buffer.flags() & api::V4L2_BUF_FLAG_ERROR) == 0 &&
                       (first_used != 0 || (buffer.flags() & api::V4L2_BUF_FLAG_LAST) == 0);
    Length length = kUnknown;
    if (!multiplanar)
      length = CheckPlane(m, stream, sound, 0, buffer.bytesused(), buffer.length(), 0);
    for (int i = 0; i < std::min<int64_t>(buffer.planes_size(), buffer.length()); ++i) {
      const api::Plane& plane = buffer.planes(i);
      length = std::max(length, CheckPlane(m, stream, sound, i, plane.bytesused(), plane.length(),
                                           plane.data_offset()));
    }
    if (length != kUnknown) stream.short_frames->Count(length == kShort);
    if (multiplanar && stream.format && buffer.length() != stream.format->planes.size()) {
      Flag(kPlanes, stream.format->Name(), " has ", stream.format->planes.size(),
           " planes; the buffer has ", buffer.length(), ".");
    }
    if (!sound) return;
    if (IsVideo(m.type)) CheckField(buffer.field(), stream.format);
    CheckOrder(m, buffer, stream);
  }

 private:
  enum Length { kUnknown, kWhole, kShort };

  Length CheckPlane(const Moment& m, const Stream& stream, bool sound, size_t plane, uint32_t used,
                    uint32_t length, uint32_t offset) {
    if (used > length) {
      Flag(kOverLength, "Plane ", plane, " has ", length, " bytes; bytesused is ", used, ".");
      return kUnknown;
    }
    if (offset != 0 && offset >= used && sound) {
      Flag(kDataOffset, "Plane ", plane, " uses ", used, " bytes; data_offset is ", offset, ".");
      return kUnknown;
    }
    // Skip memory-to-memory nodes: a decoder may change its format before the program has queried
    // it.
    if (!sound || !stream.format ||
        plane >= std::min(stream.least.size(), stream.format->planes.size()) || m.node.is_m2m())
      return kUnknown;
    const uint32_t sizeimage = stream.format->planes[plane].sizeimage;
    if (used - offset > sizeimage) {
      Flag(kOverImage, stream.format->Name(), " has sizeimage ", sizeimage, "; bytesused is ", used,
           ".");
    } else if (used - offset < std::min<uint64_t>(stream.least[plane], sizeimage)) {
      Flag(kShortFrame, stream.format->Name(), " needs ", stream.least[plane],
           " bytes, or V4L2_BUF_FLAG_ERROR; bytesused is ", used, ".");
      return kShort;
    }
    return kWhole;
  }

  void CheckClock(const api::Buffer& buffer) {
    if ((buffer.flags() & kClockMask) != 0) return;
    Flag(kClockUnknown,
         "Expected V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC or V4L2_BUF_FLAG_TIMESTAMP_COPY; neither is "
         "set.");
  }

  void CheckField(api::Field field, const std::optional<Image>& format) {
    if (field == api::V4L2_FIELD_ANY || field == api::V4L2_FIELD_ALTERNATE || IsUndefined(field)) {
      return Flag(kFieldInvalid, "Expected what the buffer holds; field is ", ConstantText(field),
                  ".");
    }
    if (!format || format->field == field || format->field == api::V4L2_FIELD_ANY) return;
    const bool single = field == api::V4L2_FIELD_TOP || field == api::V4L2_FIELD_BOTTOM;
    const bool ordered =
        field == api::V4L2_FIELD_INTERLACED_TB || field == api::V4L2_FIELD_INTERLACED_BT;
    if (format->field == api::V4L2_FIELD_ALTERNATE
            ? single
            : format->field == api::V4L2_FIELD_INTERLACED && ordered)
      return;
    Flag(kFieldMismatch, "The format has ", ConstantText(format->field), "; the buffer has ",
         ConstantText(field), ".");
  }

  void CheckOrder(const Moment& m, const api::Buffer& buffer, Stream& stream) {
    const Previous now{buffer.sequence(),
                       {buffer.timestamp().tv_sec(), buffer.timestamp().tv_usec()},
                       buffer.flags() & kClockMask,
                       buffer.field(),
                       m.event.tid(),
                       EndOf(m.event)};
    const bool copied = now.clock == api::V4L2_BUF_FLAG_TIMESTAMP_COPY;
    CheckClock(buffer);
    if (!copied && (now.time.second < 0 || now.time.second >= 1'000'000)) {
      Flag(kTimeInvalid, "tv_usec must be from 0 to 999999; it is ", now.time.second, ".");
    }
    const std::optional<Previous> last = std::exchange(stream.previous, now);
    // Two threads that dequeue at once may return in either order.
    if (!last || (last->thread != now.thread && m.event.time_ns() < last->returned)) return;
    if (last->clock != now.clock) {
      return Flag(kClockChanged, "The stream had ",
                  FlagsText(api::BufferFlags_descriptor(), last->clock), "; this frame has ",
                  FlagsText(api::BufferFlags_descriptor(), now.clock), ".");
    }
    // A codec reorders frames, and may start counting again when it restarts.
    if (copied || m.node.is_m2m()) return;
    const bool second_field = last->field != now.field && (now.field == api::V4L2_FIELD_TOP ||
                                                           now.field == api::V4L2_FIELD_BOTTOM);
    const auto advance = static_cast<int32_t>(now.sequence - last->sequence);
    const Evidence late{.frames_behind = -int64_t{advance}};
    if (advance < 0)
      FlagWith(late, kSequenceBack, "Expected a sequence above ", last->sequence, "; got ",
               now.sequence, ".");
    // Metadata may take several buffers for one frame.
    if (second_field || !IsVideo(m.type)) return;
    stream.repeats = advance == 0 ? stream.repeats + 1 : 0;
    if (advance == 0)
      FlagWith({.repeats = stream.repeats}, kSequenceStuck, "Expected a sequence above ",
               last->sequence, "; got ", now.sequence, " again.");
    if (now.time == last->time)
      Flag(kTimeStuck, "Expected a time after ", TimeText(last->time), "; got the same.");
    if (now.time < last->time && now.clock == api::V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC) {
      FlagWith(late, kTimeBack, "Expected a time after ", TimeText(last->time), "; got ",
               TimeText(now.time), ".");
    }
  }
};

}  // namespace frames_rules

std::unique_ptr<Family> FrameRules(CheckContext& context) {
  return std::make_unique<frames_rules::Frames>(context);
}

}  // namespace v4l2tape
