// Rules for the call sequences of memory-to-memory decoders and encoders.

#include <deque>

#include "differ/family.h"
#include "pixels/pixel_layout.h"

namespace v4l2tape {
namespace codecs_rules {

constexpr char kPage[] = "v4l/dev-decoder";
constexpr Kernels kWithDrainRules = Since(5, 4);

const Rule kLoses("codec.drain-loses-frames", kDriverWarning, kPage,
                  "A drain ended with fewer frames than the buffers that went in");
const Rule kAfterLast("codec.frame-after-last", kDriverError, kPage,
                      "A frame came after the one flagged LAST, with no restart", kWithDrainRules);
const Rule kNoLast("codec.last-flag-missing", kDriverError, kPage,
                   "The capture queue ended in EPIPE with no buffer flagged LAST", kWithDrainRules);
const Rule kInterrupts("codec.command-during-drain", kProgramError, kPage,
                       "The program sent START or STOP before a drain had ended", kWithDrainRules);
const Rule kInterrupted("codec.command-during-drain-accepted", kDriverWarning, kPage,
                        "The driver accepted START or STOP while it still had buffers to process",
                        kWithDrainRules);
const Rule kIdleStop("codec.stop-without-streams", kProgramWarning, kPage,
                     "The program sent STOP while a queue was not streaming, so no drain began",
                     kWithDrainRules);
const Rule kStopFlags("codec.stop-with-flags", kProgramWarning, kPage,
                      "A decoder's drain was begun with flags or a pts", kWithDrainRules);
const Rule kNoFormatQuery(
    "codec.source-change-ignored", kProgramWarning, kPage,
    "The program resumed after a source change without asking for the new format", kWithDrainRules);
const Rule kTimestamp("codec.timestamp-not-copied", kDriverError, "v4l/buffer",
                      "A frame's timestamp is not that of any buffer that went in");
const Rule kNoRequests("codec.stateless-without-requests", kDriverError,
                       "v4l/dev-stateless-decoder",
                       "A stateless decoder's input queue does not support requests");

using Time = std::pair<int64_t, int64_t>;

struct Codec {
  bool draining = false;
  bool stopped = false;  // A buffer flagged LAST has been dequeued.
  bool format_unread = false;
  // An earlier drain produced exactly one frame for each input buffer.
  bool used_one_to_one = false;
  bool exact = true;  // Nothing since the last drain, such as a seek, could legally drop a frame.
  uint64_t buffers_in = 0;
  uint64_t buffers_in_at_stop = 0;
  uint64_t frames_out = 0;
  Time last_in;
  Time last_before_stop;
  bool last_came_out = false;
  std::deque<Time> recent_in;
  uint32_t thread = 0;
  bool threaded = false;
  api::PixelFormat input_format = {};
};

Time TimeOf(const api::Buffer& buffer) {
  return {buffer.timestamp().tv_sec(), buffer.timestamp().tv_usec()};
}

bool IsStreaming(const FileState& file, bool output) {
  return std::any_of(file.queues.begin(), file.queues.end(), [&](const auto& queue) {
    return IsOutput(queue.first) == output && queue.second.buffers.streaming();
  });
}

class Codecs : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (!m.event.has_ioctl() || !m.file.opened || (m.node.capability && !m.node.is_m2m())) return;
    Codec& codec = m.file.NotesOfType<Codec>();
    codec.threaded |=
        std::exchange(codec.thread, m.event.tid()) != m.event.tid() && codec.buffers_in != 0;
    const bool output = IsOutput(m.type);
    if (m.ioctl == api::VIDIOC_DECODER_CMD || m.ioctl == api::VIDIOC_ENCODER_CMD)
      return CheckCommand(m, codec);
    if (m.ioctl == api::VIDIOC_DQBUF && !output) return CheckFrame(m, codec);
    if (!m.ok) return;
    if (m.ioctl == api::VIDIOC_QBUF && output) {
      ++codec.buffers_in;
      codec.recent_in.push_back(codec.last_in = TimeOf(m.after.buffer()));
      codec.last_came_out &= codec.draining;
      if (codec.recent_in.size() > 256) codec.recent_in.pop_front();
    } else if (m.ioctl == api::VIDIOC_STREAMOFF && m.queue != nullptr &&
               m.queue->buffers.streaming()) {
      // A seek drops frames. Restarting the capture queue after its last buffer drops none.
      if (output) codec.buffers_in = codec.frames_out = 0;
      codec.exact &= codec.stopped || (!output && codec.frames_out == 0);
      codec.draining &= !output && codec.format_unread;
      codec.stopped = false;
    } else if (m.after.event().type() == api::V4L2_EVENT_SOURCE_CHANGE) {
      codec.format_unread = true;
    } else if (m.after.has_format() && m.ioctl != api::VIDIOC_TRY_FMT) {
      if (output) codec.input_format = Image::Of(m.after.format()).value_or(Image()).pixelformat;
      codec.format_unread &= output;
    } else if (m.ioctl == api::VIDIOC_STREAMON && !output && m.node.is_m2m()) {
      RequireFormatRead(codec);
    } else if (m.ioctl == api::VIDIOC_REQBUFS && output) {
      if (IsStateless(codec.input_format) &&
          (m.after.requestbuffers().capabilities() & api::V4L2_BUF_CAP_SUPPORTS_REQUESTS) == 0) {
        Flag(kNoRequests, ConstantText(codec.input_format),
             " needs V4L2_BUF_CAP_SUPPORTS_REQUESTS; capabilities are ",
             FlagsText(api::BufferCapabilities_descriptor(),
                       m.after.requestbuffers().capabilities()),
             ".");
      }
    }
  }

 private:
  void RequireFormatRead(Codec& codec) {
    if (std::exchange(codec.format_unread, false)) {
      Flag(kNoFormatQuery,
           "Expected VIDIOC_G_FMT on the capture queue after V4L2_EVENT_SOURCE_CHANGE; there was "
           "none.");
    }
  }

  void CheckCommand(const Moment& m, Codec& codec) {
    const api::DecoderCmd& decoder = m.before.decoder_cmd();
    // The START and STOP commands have the same values for encoders and decoders.
    const int command =
        m.before.has_decoder_cmd() ? int{decoder.cmd()} : int{m.before.encoder_cmd().cmd()};
    const bool stop = command == api::V4L2_DEC_CMD_STOP;
    if ((!stop && command != api::V4L2_DEC_CMD_START) || !m.node.is_m2m() ||
        (!m.ok && m.event.error() != EBUSY))
      return;
    if (codec.draining && !codec.format_unread && !codec.stopped) {
      Flag(kInterrupts, "Expected the program to dequeue the buffer flagged LAST first; it sent ",
           stop ? "STOP." : "START.");
      const bool input_left =
          std::all_of(m.file.queues.begin(), m.file.queues.end(), [](const auto& queue) {
            return IsOutput(queue.first) != queue.second.buffers.queued().empty();
          });
      if (m.ok && input_left)
        Flag(kInterrupted,
             "Expected EBUSY, with input queued and no buffer to put its frames in; the call "
             "succeeded.");
    }
    if (!m.ok) return;
    if (!stop) {
      if (codec.stopped) RequireFormatRead(codec);
      // A drain that has not ended continues after the START for a source change.
      codec.draining &= codec.stopped;
      codec.stopped = false;
      return;
    }
    if (decoder.flags() != 0 || decoder.stop().pts() != 0) {
      Flag(kStopFlags, "Expected flags 0 and pts 0; got ", decoder.flags(), " and ",
           decoder.stop().pts(), ".");
    }
    if (!IsStreaming(m.file, true) || !IsStreaming(m.file, false)) {
      return Flag(kIdleStop, "A drain needs both queues streaming; the ",
                  IsStreaming(m.file, true) ? "capture" : "output", " queue is not.");
    }
    if (codec.stopped || codec.draining) return;
    codec.draining = true;
    codec.buffers_in_at_stop = codec.buffers_in;
    codec.last_before_stop = codec.last_in;
  }

  void CheckFrame(const Moment& m, Codec& codec) {
    if (m.event.error() == EPIPE && !codec.stopped && codec.draining && !codec.threaded) {
      Flag(kNoLast, "Expected a buffer with V4L2_BUF_FLAG_LAST before EPIPE; there was none.");
      codec.stopped = true;
      EndDrain(m, codec);
    }
    if (!m.ok) return;
    const api::Buffer& buffer = m.after.buffer();
    // Another thread's START may not have returned yet.
    if (codec.stopped && !codec.threaded)
      Flag(kAfterLast, "Expected EPIPE after the buffer flagged LAST; got buffer ", buffer.index(),
           ".");
    const uint32_t used =
        buffer.planes().empty() ? buffer.bytesused() : buffer.planes(0).bytesused();
    const bool failed = (buffer.flags() & api::V4L2_BUF_FLAG_ERROR) != 0;
    codec.frames_out += used != 0 || failed ? 1 : 0;
    const Time time = TimeOf(buffer);
    if (used != 0)
      codec.last_came_out |= time == (codec.draining ? codec.last_before_stop : codec.last_in);
    // An encoder's header buffers correspond to no input frame, and have a zero timestamp.
    if (used != 0 && !failed && !codec.threaded && time != Time() &&
        (buffer.flags() & api::V4L2_BUF_FLAG_TIMESTAMP_COPY) != 0 && codec.buffers_in != 0 &&
        std::find(codec.recent_in.rbegin(), codec.recent_in.rend(), time) ==
            codec.recent_in.rend()) {
      Flag(kTimestamp, "Expected the timestamp of an output buffer, such as ", codec.last_in.first,
           " s ", codec.last_in.second, " us; got ", time.first, " s ", time.second, " us.");
    }
    if ((buffer.flags() & api::V4L2_BUF_FLAG_LAST) == 0) return;
    codec.stopped = true;
    if (codec.draining && !codec.format_unread) EndDrain(m, codec);
  }

  // Input buffers with only headers or part of a frame produce no frame. So the counts alone prove
  // a loss only if an earlier drain produced one frame for each buffer.
  void EndDrain(const Moment& m, Codec& codec) {
    bool whole_frames = true;
    for (const auto& [key, list] : m.node.lists) {
      for (const auto& [index, entry] : list.value.entries) {
        whole_frames &= entry.fmtdesc().pixelformat() != codec.input_format ||
                        (entry.fmtdesc().flags() & api::V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM) == 0;
      }
    }
    const uint64_t in = codec.buffers_in_at_stop;
    if (codec.exact && codec.frames_out < in &&
        (codec.used_one_to_one || (whole_frames && !codec.last_came_out))) {
      Flag(kLoses, in, " buffers went in before the drain; ", codec.frames_out,
           " frames came out.");
    }
    codec.used_one_to_one |= in != 0 && codec.frames_out == in;
    codec.buffers_in -= std::min(in, codec.buffers_in);
    codec.frames_out = 0;
    codec.draining = codec.last_came_out = false;
    codec.exact = true;
  }
};

}  // namespace codecs_rules

std::unique_ptr<Family> CodecRules(CheckContext& context) {
  return std::make_unique<codecs_rules::Codecs>(context);
}

}  // namespace v4l2tape
