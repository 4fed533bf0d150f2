// Rules for what captured frames hold: whole JPEG pictures, a picture that moves, and few frames
// that are marked bad.

#include <bit>

#include "absl/container/btree_map.h"
#include "differ/family.h"
#include "differ/jpeg_verdict.h"

namespace v4l2tape {
namespace pictures_rules {

constexpr char kPage[] = "v4l/buffer";
constexpr char kJpegPage[] = "v4l/pixfmt-compressed";

const Rule kCut("frame.jpeg-cut", kDriverWarning, kJpegPage,
                "A JPEG frame lacks part of its data, but is not flagged as an error");
const Rule kInvalid("frame.jpeg-invalid", kDriverWarning, kJpegPage,
                    "A JPEG frame cannot be decoded, but is not flagged as an error");
const Rule kSize("frame.jpeg-size-mismatch", kDriverWarning, kJpegPage,
                 "A JPEG frame has another size than the format");
const Rule kFrozen("frame.frozen", kDriverWarning, kPage,
                   "Ten frames in a row have the same bytes");
const Rule kMarkedBad("frame.marked-bad", kDriverWarning, kPage,
                      "Three of the latest 64 frames are flagged as errors");

// A sensor's noise makes each frame differ. A converter of frame rates repeats one a few times.
constexpr uint64_t kFrozenFrames = 10;
constexpr int kManyBadFrames = 3;
// Many cameras begin a stream with part of a frame or two, and flag those.
constexpr uint64_t kSettlingFrames = 2;
constexpr size_t kLargestJpeg = 64 << 20;

// These drivers draw a pattern or pass on another program's pictures, which may well be still.
bool HasNoSensor(const std::string& driver) {
  return driver == "vivid" || driver == "vimc" || driver == "v4l2 loopback";
}

// Equal for frames with equal bytes, which a trace stores once. Empty if the trace does not tell.
std::string IdentityOf(const pb::Event& event) {
  std::string identity;
  for (const pb::Frame& plane : event.frames()) {
    if (plane.size() == 0 || (plane.blob() == 0 && plane.digest().empty())) return "";
    absl::StrAppend(&identity, plane.blob(), ":", plane.digest(), " ");
  }
  return identity;
}

struct Stream {
  std::optional<Image> format;
  FrameQuality* quality = nullptr;
  uint64_t bad = 0;  // One bit for each of the latest frames.
  std::string identity;
  uint64_t equal = 0;  // How many frames in a row have had `identity`.
  Epoch epoch = 0;
  // The frames that may still come from before the latest change of a setting.
  uint64_t older_frames = 0;
  bool moved = false;  // The picture has changed by itself since then.
};
using Streams = std::map<api::BufType, Stream>;

class Pictures : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.ok && (m.before.has_control() || m.before.has_ext_controls())) return FollowPattern(m);
    if (m.ioctl != api::VIDIOC_DQBUF || !m.ok || !IsVideo(m.type) || IsOutput(m.type)) return;
    const api::Buffer& buffer = m.after.buffer();
    const bool multiplanar = IsMultiplanar(m.type) && !buffer.planes().empty();
    const uint32_t used = multiplanar ? buffer.planes(0).bytesused() : buffer.bytesused();
    if (used == 0 && (buffer.flags() & api::V4L2_BUF_FLAG_LAST) != 0) return;
    Stream& stream = m.file.NotesOfType<Streams>()[m.type];
    if (m.queue->frames == 0 || stream.quality == nullptr ||
        stream.format != m.queue->stream_format)
      stream = {m.queue->stream_format, &QualityOf(m.queue->stream_format)};
    const bool bad = (buffer.flags() & api::V4L2_BUF_FLAG_ERROR) != 0;
    if (!bad || m.queue->frames >= kSettlingFrames) CheckMark(m, bad, stream);
    if (bad) return;
    if (!m.node.is_m2m()) CheckMotion(m, stream);
    if (stream.format && (stream.format->pixelformat == api::V4L2_PIX_FMT_MJPEG ||
                          stream.format->pixelformat == api::V4L2_PIX_FMT_JPEG))
      CheckJpeg(m, used, multiplanar ? buffer.planes(0).data_offset() : 0, stream);
  }

 private:
  // A sensor's test pattern is still. It is set on whichever node has the sensor's controls.
  void FollowPattern(const Moment& m) {
    const auto follow = [&](const auto& control) {
      if (control.id() != api::V4L2_CID_TEST_PATTERN) return;
      patterns_.erase(&m.node);
      if (control.value() != 0) patterns_.insert(&m.node);
    };
    if (m.ioctl == api::VIDIOC_TRY_EXT_CTRLS ||
        m.before.ext_controls().which() == api::V4L2_CTRL_WHICH_DEF_VAL)
      return;
    follow(m.after.control());
    for (const api::ExtControl& control : m.after.ext_controls().controls()) follow(control);
  }

  void CheckMark(const Moment& m, bool bad, Stream& stream) {
    stream.quality->marked_bad.Count(bad);
    stream.bad = stream.bad << 1 | (bad ? 1 : 0);
    // A decoder flags frames for faults of its input.
    if (!bad || std::popcount(stream.bad) < kManyBadFrames || m.node.is_m2m()) return;
    Flag(kMarkedBad, std::popcount(stream.bad), " of the latest ",
         std::min<uint64_t>(m.queue->frames + 1, 64), " frames have V4L2_BUF_FLAG_ERROR.");
  }

  void CheckMotion(const Moment& m, Stream& stream) {
    std::string identity = IdentityOf(m.event);
    const bool same = identity == stream.identity;
    if (std::exchange(stream.epoch, m.epoch) != m.epoch && stream.equal != 0) {
      stream.moved = false;
      stream.older_frames = m.queue->buffers.size() + kSettlingFrames;
    }
    if (stream.older_frames != 0) {
      --stream.older_frames;
    } else if (!same && !identity.empty() && !stream.identity.empty()) {
      stream.moved = true;
    }
    stream.equal = same ? stream.equal + 1 : 1;
    stream.identity = std::move(identity);
    if (stream.identity.empty()) return;
    FrameShare& frozen = stream.quality->frozen;
    frozen.Count(stream.equal >= kFrozenFrames);
    if (stream.equal != kFrozenFrames) return;
    frozen.faulty += kFrozenFrames - 1;
    if (!patterns_.empty() || (!stream.moved && HasNoSensor(context().state.DriverOf(m.node))))
      return;
    Flag(kFrozen, stream.moved ? "The picture was moving; now " : "Expected a live picture; ",
         kFrozenFrames, " frames in a row have the same bytes, up to sequence ",
         m.after.buffer().sequence(), ".");
  }

  // Null if the trace lacks the frame's bytes.
  const JpegVerdict* Judge(const Moment& m, uint32_t used, uint32_t offset) {
    const uint64_t blob = used == 0 || m.event.frames().empty() ? 0 : m.event.frames(0).blob();
    if (used != 0 && (blob == 0 || context().frames == nullptr)) return nullptr;
    if (const auto known = verdicts_.find(blob); known != verdicts_.end()) return &known->second;
    const std::optional<std::string_view> bytes =
        used == 0 ? std::string_view() : context().frames->Read(blob, kLargestJpeg);
    if (!bytes) return nullptr;
    Bound(verdicts_, 1 << 15);
    return &(verdicts_[blob] = JudgeJpeg(bytes->substr(std::min<size_t>(offset, bytes->size()))));
  }

  void CheckJpeg(const Moment& m, uint32_t used, uint32_t offset, Stream& stream) {
    const JpegVerdict* verdict = Judge(m, used, offset);
    if (verdict == nullptr || verdict->kind == JpegVerdict::kUnsupported) return;
    stream.quality->cut_jpeg.Count(verdict->kind == JpegVerdict::kCut);
    stream.quality->invalid_jpeg.Count(verdict->kind == JpegVerdict::kInvalid);
    const uint32_t sequence = m.after.buffer().sequence();
    if (verdict->kind != JpegVerdict::kWhole) {
      return Flag(verdict->kind == JpegVerdict::kCut ? kCut : kInvalid,
                  "Expected a whole JPEG picture, or V4L2_BUF_FLAG_ERROR; frame ", sequence,
                  " has ", used, " bytes: ", Printable(verdict->reason), ".");
    }
    // An encoder may crop, and an interlaced frame is two pictures.
    const Image& format = *stream.format;
    if (m.node.is_m2m() || format.field != api::V4L2_FIELD_NONE) return;
    // Some cameras round the size up to whole blocks.
    const auto fits = [](uint32_t coded, uint32_t set) { return coded >= set && coded - set < 16; };
    if (!fits(verdict->width, format.width) || !fits(verdict->height, format.height)) {
      Flag(kSize, "The format is ", format.Name(), "; frame ", sequence, " is ", verdict->width,
           "x", verdict->height, ".");
    }
  }

  absl::btree_map<uint64_t, JpegVerdict> verdicts_;  // By blob.
  std::set<const NodeState*> patterns_;              // The nodes whose test pattern is on.
};

}  // namespace pictures_rules

std::unique_ptr<Family> PictureRules(CheckContext& context) {
  return std::make_unique<pictures_rules::Pictures>(context);
}

}  // namespace v4l2tape
