// Rules for allocating, mapping, queueing and dequeueing buffers. frames.cc checks the metadata of
// dequeued frames, and queue_state.cc the calls that a driver must refuse.

#include <array>

#include "differ/family.h"

namespace v4l2tape {
namespace buffers_rules {

constexpr char kPage[] = "v4l/vidioc-qbuf";
constexpr char kBufferPage[] = "v4l/buffer";
constexpr char kStreamPage[] = "v4l/vidioc-streamon";

const Rule kNotQueued("buf.dequeued-not-queued", kDriverError, kPage,
                      "VIDIOC_DQBUF returned a buffer that the program already holds");
const Rule kNoSuchBuffer("buf.dequeued-bad-index", kDriverError, kPage,
                         "VIDIOC_DQBUF returned a buffer that does not exist");
const Rule kWhileStopped("buf.dequeued-while-stopped", kDriverError, kStreamPage,
                         "VIDIOC_DQBUF succeeded on a queue that is not streaming");
const Rule kTwice("buf.queues-twice", kProgramError, kPage,
                  "The program queued a buffer that the driver holds");
const Rule kTwiceAccepted("buf.queued-twice-accepted", kDriverError, kPage,
                          "The driver accepted a buffer that it already holds");
const Rule kBadIndex("buf.queues-bad-index", kProgramError, kPage,
                     "The program queued a buffer that does not exist");
const Rule kWrongMemory("buf.wrong-memory", kProgramError, kPage,
                        "The program queued another kind of memory than it requested");
const Rule kNoBuffers("buf.streamon-without-buffers", kProgramError, kStreamPage,
                      "The program started a stream with no buffers allocated");
const Rule kEarlyDequeue("buf.dequeues-while-stopped", kProgramWarning, kPage,
                         "The program tried to dequeue before it started the stream");
const Rule kOutputEmpty("buf.output-bytesused-zero", kProgramWarning, kBufferPage,
                        "The program queued an output buffer with no bytes used");
const Rule kOutputLong("buf.output-bytesused-too-large", kProgramError, kBufferPage,
                       "An output buffer uses more bytes than it has");
const Rule kMapping("buf.mmap-mismatch", kProgramError, "v4l/func-mmap",
                    "The program mapped an offset or a length that no buffer has");
const Rule kAltered("buf.request-altered", kDriverError, kBufferPage,
                    "The driver answered for another queue or buffer than was asked about");
const Rule kShort("buf.length-too-small", kDriverError, "v4l/vidioc-reqbufs",
                  "A buffer is shorter than the format's sizeimage");
const Rule kOffset("buf.offset-shared", kDriverError, "v4l/vidioc-querybuf",
                   "Two planes have one mmap offset");
const Rule kMemoryCapability("buf.memory-not-advertised", kDriverError, "v4l/vidioc-reqbufs",
                             "The queue's capabilities lack the memory type that it accepted",
                             Since(4, 20));
const Rule kBufferReserved("buf.reserved", kDriverError, kBufferPage, "reserved2 is not zero");

struct Mapping {
  api::BufType type;
  uint32_t index;
  uint32_t plane;
  uint32_t length;
};

struct Allocations {
  std::map<uint32_t, Mapping> by_offset;
  // The format of each queue at the time of VIDIOC_REQBUFS.
  std::map<api::BufType, std::optional<Image>> formats;
};

class BufferOwnership : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.event.has_mmap()) return CheckMapping(m);
    if (m.queue == nullptr) return;
    if (m.ok && m.after.has_buffer()) {
      CheckIdentity(m, m.before.buffer(), m.after.buffer());
      const std::array<uint32_t, 1> reserved2 = {m.after.buffer().reserved2()};
      if (reserved2[0] != 0 && !MayHoldNewFields(reserved2))
        Flag(kBufferReserved, "reserved2 must be 0; it is ", reserved2[0], ".");
    }
    switch (m.ioctl) {
      case api::VIDIOC_QBUF:
        return CheckQueueing(m, m.before.buffer());
      case api::VIDIOC_DQBUF:
        return CheckDequeueing(m);
      case api::VIDIOC_QUERYBUF:
        if (m.ok) CheckAllocation(m, m.after.buffer());
        return;
      case api::VIDIOC_REQBUFS:
      case api::VIDIOC_CREATE_BUFS:
      case api::VIDIOC_REMOVE_BUFS:
        if (m.ok) CheckRequest(m);
        return;
      case api::VIDIOC_STREAMON:
        if (m.queue->known && m.queue->buffers.empty() && m.event.error() != ENOTTY) {
          Flag(kNoBuffers, "Expected VIDIOC_REQBUFS first; this file has no ", ConstantText(m.type),
               " buffers.");
        }
        return;
      default:
        return;
    }
  }

  void Finish() override {
    while (!unconfirmed_.empty()) Confirm(unconfirmed_.begin());
  }

 private:
  // A VIDIOC_DQBUF that returned a buffer that was not queued. It is reported later, because
  // another thread's VIDIOC_QBUF of that buffer may have begun earlier and not have returned yet.
  struct Unconfirmed {
    pb::Event event;
    uint64_t number;
  };
  using UnconfirmedByBuffer = std::map<std::tuple<uint32_t, api::BufType, uint32_t>, Unconfirmed>;

  void Confirm(UnconfirmedByBuffer::iterator unconfirmed) {
    context().findings.Add(
        kNotQueued, unconfirmed->second.event, unconfirmed->second.number,
        absl::StrCat("Expected a queued buffer; the program has not queued buffer ",
                     std::get<2>(unconfirmed->first), " since it last had it."));
    unconfirmed_.erase(unconfirmed);
  }

  void CheckIdentity(const Moment& m, const api::Buffer& asked, const api::Buffer& given) {
    if (given.type() != asked.type()) {
      Flag(kAltered, "The call was for ", ConstantText(asked.type()), "; the answer says ",
           ConstantText(given.type()), ".");
    } else if (m.ioctl != api::VIDIOC_DQBUF && given.index() != asked.index()) {
      Flag(kAltered, "The call was for buffer ", asked.index(), "; the answer says ", given.index(),
           ".");
    }
  }

  void CheckQueueing(const Moment& m, const api::Buffer& asked) {
    if (!unconfirmed_.empty()) {
      const auto unconfirmed = unconfirmed_.find({m.event.handle(), m.type, asked.index()});
      if (unconfirmed != unconfirmed_.end() &&
          m.event.time_ns() < EndOf(unconfirmed->second.event)) {
        unconfirmed_.erase(unconfirmed);
      } else if (unconfirmed != unconfirmed_.end()) {
        Confirm(unconfirmed);
      }
    }
    if (!m.queue->known || m.event.error() == ENOTTY) return;
    const BufferLedger::Buffer* buffer = m.queue->buffers.Find(asked.index());
    if (buffer == nullptr) {
      return Flag(kBadIndex, "This file has ", m.queue->buffers.size(), " ", ConstantText(m.type),
                  " buffers; index is ", asked.index(), ".");
    }
    if (asked.memory() != m.queue->buffers.memory()) {
      return Flag(kWrongMemory, "The queue has ", ConstantText(m.queue->buffers.memory()),
                  "; the buffer has ", ConstantText(asked.memory()), ".");
    }
    if (buffer->state == BufferLedger::State::kQueued) {
      // A media request that is closed or rejected releases its buffer without a VIDIOC_DQBUF.
      const bool by_request =
          (asked.flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0 || buffer->in_request;
      if (m.ok && by_request) return;
      Flag(kTwice, "Expected a buffer that the program holds; buffer ", asked.index(),
           " is queued.");
      if (m.ok)
        Flag(kTwiceAccepted, "Expected EINVAL for buffer ", asked.index(),
             ", which is queued; the call succeeded.");
    }
    if (!IsOutput(m.type)) return;
    const api::Buffer& given = m.ok ? m.after.buffer() : asked;
    const auto check = [&](uint32_t used, uint32_t length, bool known) {
      if (used == 0)
        Flag(kOutputEmpty, "Expected the size of the data in buffer ", asked.index(),
             "; bytesused is 0.");
      if (known && used > length)
        Flag(kOutputLong, "Buffer ", asked.index(), " has ", length, " bytes; bytesused is ", used,
             ".");
    };
    if (!IsMultiplanar(m.type)) check(asked.bytesused(), given.length(), given.length() != 0);
    for (int i = 0; i < std::min(asked.planes_size(), given.planes_size()); ++i) {
      if (i < static_cast<int64_t>(given.length()))
        check(asked.planes(i).bytesused(), given.planes(i).length(), given.planes(i).length() != 0);
    }
  }

  void CheckDequeueing(const Moment& m) {
    const QueueState& queue = *m.queue;
    // Another thread may have stopped the stream during this call, or be about to return from
    // starting it.
    if (!queue.known || m.event.time_ns() <= queue.stopped_at) return;
    if (!queue.buffers.streaming() && m.event.error() == EINVAL && !queue.buffers.empty() &&
        queue.stopped_at < 0) {
      Flag(kEarlyDequeue, "Expected VIDIOC_STREAMON first; the ", ConstantText(m.type),
           " queue has never streamed.");
    }
    if (!m.ok) return;
    const uint32_t index = m.after.buffer().index();
    if (!queue.buffers.Has(index)) {
      return Flag(kNoSuchBuffer, "The queue has ", queue.buffers.size(),
                  " buffers; the driver returned index ", index, ".");
    }
    if (!queue.buffers.streaming() && queue.stopped_at >= 0 && !queue.buffers.IsQueued(index)) {
      return Flag(kWhileStopped,
                  "Expected EINVAL after VIDIOC_STREAMOFF; the driver returned buffer ", index,
                  ".");
    }
    if (queue.buffers.IsQueued(index)) return;
    const UnconfirmedByBuffer::key_type key(m.event.handle(), m.type, index);
    if (const auto earlier = unconfirmed_.find(key); earlier != unconfirmed_.end())
      Confirm(earlier);
    if (unconfirmed_.size() >= 1024) Confirm(unconfirmed_.begin());
    unconfirmed_[key] = {m.event, context().number};
  }

  void CheckRequest(const Moment& m) {
    Allocations& allocations = m.file.NotesOfType<Allocations>();
    if (m.ioctl != api::VIDIOC_CREATE_BUFS) {
      std::erase_if(allocations.by_offset,
                    [&](const auto& each) { return each.second.type == m.type; });
    }
    allocations.formats[m.type].reset();
    if (m.ioctl != api::VIDIOC_REQBUFS) return;
    if (const Image* format = m.queue->format.In(m.node.layout_epoch))
      allocations.formats[m.type] = *format;
    const api::Requestbuffers& given = m.after.requestbuffers();
    const uint32_t needed =
        given.memory() == api::V4L2_MEMORY_MMAP      ? api::V4L2_BUF_CAP_SUPPORTS_MMAP
        : given.memory() == api::V4L2_MEMORY_USERPTR ? api::V4L2_BUF_CAP_SUPPORTS_USERPTR
                                                     : api::V4L2_BUF_CAP_SUPPORTS_DMABUF;
    if (given.count() != 0 && given.capabilities() != 0 && (given.capabilities() & needed) == 0) {
      Flag(kMemoryCapability, "The driver accepted ", ConstantText(given.memory()),
           "; capabilities are ",
           FlagsText(api::BufferCapabilities_descriptor(), given.capabilities()), ".");
    }
  }

  void CheckAllocation(const Moment& m, const api::Buffer& buffer) {
    if (buffer.memory() != api::V4L2_MEMORY_MMAP || !m.queue->buffers.Has(buffer.index())) return;
    Allocations& allocations = m.file.NotesOfType<Allocations>();
    const std::optional<Image>& format = allocations.formats[m.type];
    const auto check = [&](uint32_t plane, uint32_t offset, uint32_t length) {
      if (format && plane < format->planes.size() && length < format->planes[plane].sizeimage) {
        Flag(kShort, format->Name(), " needs ", format->planes[plane].sizeimage, " bytes in plane ",
             plane, "; buffer ", buffer.index(), " has ", length, ".");
      }
      Bound(allocations.by_offset, 1 << 15);
      const Mapping own{m.type, buffer.index(), plane, length};
      const Mapping& other = allocations.by_offset.try_emplace(offset, own).first->second;
      if (std::tie(other.type, other.index, other.plane) !=
          std::tie(own.type, own.index, own.plane)) {
        Flag(kOffset, "Expected an offset of its own for buffer ", own.index, "; ", offset,
             " is also that of buffer ", other.index, ".");
      }
    };
    if (!IsMultiplanar(m.type)) check(0, buffer.offset(), buffer.length());
    for (int i = 0; i < std::min<int64_t>(buffer.planes_size(), buffer.length()); ++i) {
      check(i, buffer.planes(i).mem_offset(), buffer.planes(i).length());
    }
  }

  void CheckMapping(const Moment& m) {
    constexpr uint64_t kLargestPage = 64 << 10;
    const pb::Map& map = m.event.mmap();
    const auto& known = m.file.NotesOfType<Allocations>().by_offset;
    const auto found = map.offset() > UINT32_MAX ? known.end() : known.find(map.offset());
    if (found == known.end()) {
      if (!known.empty() && m.event.error() == EINVAL)
        Flag(kMapping, "Expected an offset from VIDIOC_QUERYBUF; got ", map.offset(), ".");
      return;
    }
    const uint64_t length = found->second.length;
    if (map.length() < length ||
        map.length() > (length + kLargestPage - 1) / kLargestPage * kLargestPage) {
      Flag(kMapping, "Buffer ", found->second.index, " has ", length, " bytes; the program mapped ",
           map.length(), ".");
    }
  }

  UnconfirmedByBuffer unconfirmed_;
};

}  // namespace buffers_rules

std::unique_ptr<Family> BufferRules(CheckContext& context) {
  return std::make_unique<buffers_rules::BufferOwnership>(context);
}

}  // namespace v4l2tape
