// Rules for whether the driver keeps to the state of a buffer queue: the calls that it must refuse,
// and the flags that it gives a buffer. buffers.cc has the program's side of those calls.

#include "differ/family.h"
#include "schema/abi/call_kinds.h"
#include "schema/limits.h"

namespace v4l2tape {
namespace queue_state_rules {

constexpr char kPage[] = "v4l/vidioc-qbuf";
constexpr char kBufferPage[] = "v4l/buffer";
constexpr char kRequestPage[] = "v4l/vidioc-reqbufs";

const Rule kStarted("buf.streamon-without-buffers-accepted", kDriverError, "v4l/vidioc-streamon",
                    "The driver started a stream that has no buffers");
const Rule kBadIndex("buf.bad-index-accepted", kDriverError, kPage,
                     "The driver accepted a buffer that does not exist");
const Rule kWrongMemory(
    "buf.wrong-memory-accepted", kDriverError, kPage,
    "The driver accepted a kind of memory that is undefined or not the queue's");
const Rule kBadType("buf.bad-type-accepted", kDriverError, kRequestPage,
                    "The driver accepted a buffer type that does not exist");
const Rule kTooLong("buf.output-bytesused-too-large-accepted", kDriverError, kBufferPage,
                    "The driver accepted an output buffer that uses more bytes than it has");
const Rule kRequests("buf.requests-while-streaming", kProgramWarning, kRequestPage,
                     "The program tried to replace its buffers without stopping the stream");
const Rule kReplaced("buf.replaced-while-streaming", kDriverWarning, kRequestPage,
                     "The driver replaced the buffers of a running stream");
const Rule kShared("buf.queue-shared", kDriverWarning, "v4l/open",
                   "The driver lets two open files use one queue at once");
const Rule kNoWait("buf.dequeue-refused", kDriverError, kPage,
                   "VIDIOC_DQBUF on an empty, streaming queue gave EINVAL instead of waiting");
const Rule kFlagsState("buf.flags-wrong-state", kDriverError, kBufferPage,
                       "QUEUED and DONE disagree with where the buffer is");

constexpr uint32_t kWithDriver = api::V4L2_BUF_FLAG_QUEUED | api::V4L2_BUF_FLAG_DONE;
// Before this, videobuf2 left DONE set in a dequeued buffer.
constexpr Kernels kClearingDone = Since(4, 8);

struct QueueNotes {
  // A call failed in a way that may have taken buffers off the queue.
  bool may_have_lost_buffers = false;
};

std::string FlagsOf(const api::Buffer& buffer) {
  return FlagsText(api::BufferFlags_descriptor(), buffer.flags());
}

class QueueStates : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.queue == nullptr) {
      if (m.ok && BufferTypeOf(m.before) && (m.type == 0 || IsUndefined(m.type)))
        Flag(kBadType, "Expected EINVAL for type ", ConstantText(m.type), "; the call succeeded.");
      return;
    }
    if (m.before.has_format()) return;
    if (!m.ok) return CheckFailure(m);
    if (m.after.has_buffer()) CheckFlags(m, m.after.buffer());
    if (m.ioctl == api::VIDIOC_REQBUFS) CheckRequest(m, m.before.requestbuffers());
    if (ResetsQueue(m.event)) NotesOf(m) = {};
    if (!m.queue->known) return;
    CheckOwner(m);
    if (m.ioctl == api::VIDIOC_STREAMON && m.queue->buffers.empty() &&
        !m.queue->buffers.streaming()) {
      FlagUnlessRaced(kStarted, "Expected EINVAL, as this file has no ", ConstantText(m.type),
                      " buffers; the call succeeded.");
    }
    if (m.before.has_exportbuffer()) CheckIndex(m, m.before.exportbuffer().index());
    if (m.before.has_buffer() && m.ioctl != api::VIDIOC_DQBUF)
      CheckIndex(m, m.before.buffer().index());
    if (OffersBuffer(m.event)) CheckOffer(m, m.before.buffer(), m.after.buffer());
  }

 private:
  static QueueNotes& NotesOf(const Moment& m) {
    return m.file.NotesOfType<std::map<api::BufType, QueueNotes>>()[m.type];
  }

  void CheckFailure(const Moment& m) {
    const int error = m.event.error();
    const BufferLedger& buffers = m.queue->buffers;
    if (m.ioctl == api::VIDIOC_STREAMON ||
        (error != EAGAIN && error != EINTR && error != EINVAL && error != EBUSY && error != ENOTTY))
      NotesOf(m).may_have_lost_buffers = true;
    if (!m.queue->known || !buffers.streaming() || buffers.empty()) return;
    if (m.ioctl == api::VIDIOC_REQBUFS && error == EBUSY) {
      FlagUnlessRaced(kRequests, "Expected VIDIOC_STREAMOFF first; the ", ConstantText(m.type),
                      " queue is streaming, and the call gave EBUSY.");
    }
    const api::Buffer& asked = m.before.buffer();
    if (m.ioctl == api::VIDIOC_DQBUF && error == EINVAL && buffers.queued().empty() &&
        !m.node.is_m2m() && (asked.memory() == 0 || asked.memory() == buffers.memory()) &&
        (!IsMultiplanar(m.type) || asked.length() == kMaxPlanes)) {
      FlagUnlessRaced(kNoWait, "Expected the call to block or give EAGAIN, as the ",
                      ConstantText(m.type), " queue is streaming; got EINVAL.");
    }
  }

  void CheckRequest(const Moment& m, const api::Requestbuffers& asked) {
    if (asked.count() == 0) return;
    if (asked.memory() == 0 || IsUndefined(asked.memory())) {
      Flag(kWrongMemory, "Expected EINVAL for memory ", ConstantText(asked.memory()),
           "; the call succeeded.");
    }
    if (m.queue->known && m.queue->buffers.streaming() && !m.queue->buffers.empty()) {
      FlagUnlessRaced(kReplaced, "Expected EBUSY, as the ", ConstantText(m.type),
                      " queue is streaming; the call succeeded.");
    }
  }

  // A process that ends may leave no close in the trace. So a second file's allocation shows
  // nothing until the first one goes on using its own buffers.
  void CheckOwner(const Moment& m) {
    const bool allocates =
        m.after.requestbuffers().count() != 0 || m.after.create_buffers().count() != 0;
    if (!(allocates || MovesBuffer(m.event)) || !m.node.capability || m.node.is_m2m()) return;
    std::optional<uint32_t>& owner = owners_[{&m.node, m.type}];
    if (allocates) owner = m.event.handle();
    if (owner && owner != m.event.handle() && !m.queue->buffers.empty()) {
      Flag(kShared, "Expected EBUSY for another open file while this one has ",
           ConstantText(m.type), " buffers; it allocated some too.");
      owner.reset();
    }
  }

  void CheckIndex(const Moment& m, uint32_t index) {
    const BufferLedger& buffers = m.queue->buffers;
    // A file with no buffers may ask about those of another file, or of read() and write().
    if (buffers.Has(index) || buffers.size() == kMaxBuffers ||
        (buffers.empty() && !OffersBuffer(m.event)))
      return;
    FlagUnlessRaced(kBadIndex, "Expected EINVAL for index ", index, ", as this file has ",
                    buffers.size(), " ", ConstantText(m.type), " buffers; the call succeeded.");
  }

  void CheckOffer(const Moment& m, const api::Buffer& asked, const api::Buffer& given) {
    const BufferLedger& buffers = m.queue->buffers;
    // The driver need not look again at a buffer that has been prepared.
    if (!buffers.IsDequeued(asked.index())) return;
    if (asked.memory() != buffers.memory()) {
      return Flag(kWrongMemory, "Expected EINVAL for ", ConstantText(asked.memory()),
                  ", as the queue has ", ConstantText(buffers.memory()), "; the call succeeded.");
    }
    if (!IsOutput(m.type) || asked.memory() != api::V4L2_MEMORY_MMAP) return;
    const auto check = [&](uint32_t used, uint32_t length) {
      if (length == 0 || used <= length) return;
      Flag(kTooLong, "Expected EINVAL for bytesused ", used, ", as buffer ", asked.index(), " has ",
           length, " bytes; the call succeeded.");
    };
    if (!IsMultiplanar(m.type)) check(asked.bytesused(), given.length());
    const int planes = std::min(asked.planes_size(), given.planes_size());
    for (int i = 0; i < std::min<int64_t>(planes, given.length()); ++i)
      check(asked.planes(i).bytesused(), given.planes(i).length());
  }

  void CheckFlags(const Moment& m, const api::Buffer& buffer) {
    const uint32_t place = buffer.flags() & kWithDriver;
    if (place == kWithDriver) {
      return Flag(kFlagsState, "A buffer cannot be on both queues; flags are ", FlagsOf(buffer),
                  ".");
    }
    if (m.ioctl == api::VIDIOC_DQBUF) {
      if (place == api::V4L2_BUF_FLAG_QUEUED ||
          (place != 0 && kClearingDone.Contain(context().findings.kernel()))) {
        Flag(kFlagsState, "A dequeued buffer is neither queued nor done; flags are ",
             FlagsOf(buffer), ".");
      }
      return;
    }
    const BufferLedger::Buffer* known = m.queue->buffers.Find(m.before.buffer().index());
    // A buffer in a media request is queued only when its request is. A trace that was written as
    // text often has no flags at all.
    if (!m.queue->known || known == nullptr || known->in_request || buffer.flags() == 0 ||
        ((m.before.buffer().flags() | buffer.flags()) & api::V4L2_BUF_FLAG_REQUEST_FD) != 0)
      return;
    const bool queued = m.ioctl == api::VIDIOC_QBUF || known->state == BufferLedger::State::kQueued;
    if (queued == (place != 0) || NotesOf(m).may_have_lost_buffers) return;
    FlagUnlessRaced(kFlagsState, "Buffer ", m.before.buffer().index(),
                    queued ? " is queued, so it needs QUEUED or DONE"
                           : " is not queued, so it cannot have QUEUED or DONE",
                    "; flags are ", FlagsOf(buffer), ".");
  }

  // The open file that last allocated buffers for each queue.
  std::map<std::pair<const NodeState*, api::BufType>, std::optional<uint32_t>> owners_;
};

}  // namespace queue_state_rules

std::unique_ptr<Family> QueueStateRules(CheckContext& context) {
  return std::make_unique<queue_state_rules::QueueStates>(context);
}

}  // namespace v4l2tape
