#include "tracer/preload/capture.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <span>

#include "base/dma_buf.h"
#include "intercept/preload/descriptors.h"
#include "intercept/preload/memory.h"
#include "tracer/preload/mappings.h"

namespace v4l2tape::preload {
namespace {

const wire::CaptureRules& Rules() {
  const wire::Call own;
  return Channel()->rules[wire::RulesIndex(own.pointer_size, own.int64_alignment)];
}

// The rules that may be for this request. The caller compares each one's own.
template <typename Rule>
std::span<const Rule> Candidates(const Rule* table, const wire::CaptureRules::Range* by_number,
                                 uint32_t request) {
  const auto [begin, end] = by_number[_IOC_NR(request)];
  return {table + begin, table + end};
}

uint64_t Load(uint64_t base, wire::Place place) {
  const char* from = PointerTo(base + place.offset);
  if (place.size == sizeof(uint32_t)) return LoadUnchecked<uint32_t>(from);
  if (place.size == sizeof(uint64_t)) return LoadUnchecked<uint64_t>(from);
  uint64_t value = 0;
  if (place.size != 0) CopyUnchecked(&value, from, place.size);
  return value;
}

bool HasBit(uint32_t bits, uint64_t index) { return index < 32 && (bits >> index & 1) != 0; }

size_t SendRegion(Reporter& reporter, wire::Report moment, uint64_t address, size_t size) {
  size = ReadableBytes(address, size);
  reporter.SendBytes({.report = moment, .address = address}, PointerTo(address), size);
  return size;
}

// Sends the data behind one pointer of the struct at `base`. Returns the number of bytes.
[[gnu::noinline]] size_t SendPointee(Reporter& reporter, wire::Report moment,
                                     const wire::PointerRule& rule, uint64_t base) {
  const uint64_t count = rule.count.size != 0 ? Load(base, rule.count) : rule.limit;
  const uint64_t rows = Load(base, rule.rows);
  if (count > rule.limit || rows > rule.limit) return 0;
  const uint64_t size = rule.rows.size != 0 ? (count + 7) / 8 * rows : count * rule.unit;
  return SendRegion(reporter, moment, Load(base, rule.pointer), size);
}

// The same, if the struct has that pointer at present.
size_t Follow(Reporter& reporter, wire::Report moment, const wire::PointerRule& rule,
              uint64_t base) {
  const bool is_selected =
      rule.selector.size == 0 || HasBit(rule.selected, Load(base, rule.selector));
  return is_selected ? SendPointee(reporter, moment, rule, base) : 0;
}

// One plane of one buffer of an open file.
struct PlaneId {
  uint32_t handle, type, index, plane;

  uint32_t Key() const { return handle << 17 | (type & 15) << 13 | (index & 1023) << 3 | plane; }
};

// Remembers a number for each recently used plane.
class PlaneCache {
 public:
  void Put(PlaneId id, uint32_t value) { Slot(id) = uint64_t{id.Key()} << 32 | value; }

  uint32_t Get(PlaneId id, uint32_t otherwise) {
    const uint64_t entry = Slot(id);
    return entry >> 32 == id.Key() ? static_cast<uint32_t>(entry) : otherwise;
  }

 private:
  std::atomic<uint64_t>& Slot(PlaneId id) { return slots_[id.Key() % 4093]; }
  std::atomic<uint64_t> slots_[4093];
};

// The mmap offsets that VIDIOC_QUERYBUF returned. Before Linux 5.18, memory-to-memory drivers
// report a different offset in VIDIOC_DQBUF, which would map a buffer of the other queue.
PlaneCache offsets;

// The inode numbers of the dma-bufs that were queued for capture. VIDIOC_DQBUF only repeats the
// descriptor's number, which the program may have closed and used again since.
PlaneCache inodes;

// Sends the plane's size. `error` says why its bytes do not follow, or is 0.
void SendSize(Reporter& reporter, uint32_t plane, size_t size, int error) {
  reporter.Send({.report = wire::Report::kFrame,
                 .error = error,
                 .result = static_cast<int64_t>(size),
                 .address = plane});
}

void SendFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size) {
  SendSize(reporter, plane, size, 0);
  reporter.SendBytes({.report = wire::Report::kPixels}, bytes, size);
}

// Sends the first `used` bytes of a part of a file. Returns 0, or else an errno and sends nothing.
int SendMapped(Reporter& reporter, uint32_t plane, int fd, uint32_t offset, size_t length,
               size_t used, int protection) {
  void* bytes =
      LIBC(mmap64)(nullptr, length, protection, MAP_SHARED | wire::kRecordersMapping, fd, offset);
  if (bytes == MAP_FAILED) return errno;
  // A new mapping can only fault past the end of its file, so testing the last byte is enough.
  const bool readable = ReadableBytes(AddressOf(bytes) + used - 1, 1) == 1;
  if (readable) SendFrame(reporter, plane, static_cast<char*>(bytes), used);
  LIBC(munmap)(bytes, length);
  return readable ? 0 : EFAULT;
}

long OwnIoctl(int fd, uint32_t request, const void* argument) {
  return Syscall(SYS_ioctl, fd, request, argument);
}

// Like SendMapped, for a dma-buf.
int SendDmabuf(Reporter& reporter, uint32_t plane, int dmabuf, size_t used) {
  const DmabufAccess access(dmabuf, DMA_BUF_SYNC_READ, OwnIoctl);
  return SendMapped(reporter, plane, dmabuf, 0, used, used, PROT_READ);
}

// Exports the plane with VIDIOC_EXPBUF. Returns the new descriptor, or -1.
int Export(int fd, PlaneId id) {
  for (const wire::EffectRule& rule : std::span(Rules().effects, Rules().effect_count)) {
    uint32_t argument[32] = {};
    if (rule.effect != wire::EffectRule::kExport || _IOC_SIZE(rule.request) > sizeof argument)
      continue;
    const auto field = [&](wire::Place place) -> uint32_t& { return argument[place.offset / 4]; };
    field(rule.type) = id.type;
    field(rule.index) = id.index;
    field(rule.plane_number) = id.plane;
    field(rule.flags) = O_RDONLY | O_CLOEXEC;
    if (OwnIoctl(fd, rule.request, argument) != 0) break;
    return static_cast<int>(field(rule.buffer.fd));
  }
  return -1;
}

// Like SendMapped, for a buffer that the driver allocated.
int SendDriversPlane(Reporter& reporter, int fd, PlaneId id, const Planes::Plane& plane,
                     size_t used, bool output) {
  // Mapping a buffer costs twice as much as copying it, so use the program's mapping if it has one.
  if (const BorrowedMapping mapping(id.handle, offsets.Get(id, plane.offset), used);
      mapping.bytes() != nullptr) {
    SendFrame(reporter, id.plane, mapping.bytes(), used);
    return 0;
  }
  // videobuf2 refuses to map an output buffer without PROT_WRITE.
  const int error = SendMapped(reporter, id.plane, fd, offsets.Get(id, plane.offset), plane.length,
                               used, output ? PROT_READ | PROT_WRITE : PROT_READ);
  // It maps no buffer at all unless the node was opened O_RDWR, but it still exports them.
  const int dmabuf = error == EINVAL || error == EACCES ? Export(fd, id) : -1;
  if (dmabuf < 0) return error;
  const int dmabuf_error = SendDmabuf(reporter, id.plane, dmabuf, used);
  Syscall(SYS_close, dmabuf);
  return dmabuf_error;
}

const wire::EffectRule* EffectOf(const wire::Call& call) {
  const wire::CaptureRules& rules = Rules();
  const std::span effects = Candidates(rules.effects, rules.effects_by_number, call.request);
  const auto rule = std::find_if(effects.begin(), effects.end(),
                                 [&](const auto& each) { return each.request == call.request; });
  return rule != effects.end() ? &*rule : nullptr;
}

Planes LoadPlanes(const wire::Call& call, const wire::EffectRule& rule) {
  const bool multiplanar = HasBit(Rules().multiplanar_types, Load(call.address, rule.type));
  const wire::PlanePlaces& places = multiplanar ? rule.plane : rule.buffer;
  const uint64_t count = multiplanar ? Load(call.address, rule.buffer.length) : 1;
  uint64_t base = multiplanar ? Load(call.address, rule.planes) : call.address;
  Planes found;
  for (; found.count < std::min<uint64_t>(count, std::size(found.planes));
       base += rule.plane_size) {
    if (multiplanar && ReadableBytes(base, rule.plane_size) != rule.plane_size) break;
    found.planes[found.count++] = {Load(base, places.bytesused), Load(base, places.length),
                                   Load(base, places.offset), Load(base, places.userptr),
                                   Load(base, places.fd)};
  }
  return found;
}

// All zeros if the descriptor is not open.
struct stat64 StatusOfFile(uint64_t fd) {
  struct stat64 status {};
  LIBC(fstatat64)(static_cast<int>(fd), "", &status, AT_EMPTY_PATH);
  return status;
}

uint64_t SizeOfFile(uint64_t fd) { return StatusOfFile(fd).st_size; }

uint32_t InodeOfFile(uint64_t fd) { return static_cast<uint32_t>(StatusOfFile(fd).st_ino); }

// Describes a plane that is queued in a media request, mainly from what the program passed. The
// kernel processes such a buffer only when the request is queued, so the result of VIDIOC_QBUF
// still describes the buffer's previous use.
Planes::Plane AsOffered(Planes::Plane offered, const Planes::Plane& answered, uint32_t memory) {
  if (memory == Rules().memory_dmabuf) {
    if (offered.length == 0) offered.length = SizeOfFile(offered.fd);
  } else if (memory != Rules().memory_userptr) {
    offered.length = answered.length;
    offered.offset = answered.offset;
  }
  if (offered.bytesused == 0) offered.bytesused = offered.length;
  return offered;
}

void CapturePlane(Reporter& reporter, const wire::Call& call, PlaneId id,
                  const Planes::Plane& plane, uint32_t memory, bool output) {
  const size_t used = std::min(plane.bytesused, plane.length);
  if (used == 0) return;
  if (memory == Rules().memory_userptr)
    return CaptureFrame(reporter, id.plane, PointerTo(plane.userptr), used);
  if (Channel()->wants_pixels == 0) return SendSize(reporter, id.plane, used, 0);
  int error = 0;
  if (memory == Rules().memory_dmabuf) {
    const uint32_t inode = output ? 0 : InodeOfFile(plane.fd);
    error = output || inodes.Get(id, inode) == inode
                ? SendDmabuf(reporter, id.plane, static_cast<int>(plane.fd), used)
                : EBADF;
  } else {
    // Another thread may have closed the descriptor while the call blocked.
    error = SendDriversPlane(reporter, FdWithHandle(call.handle, call.fd), id, plane, used, output);
  }
  if (error != 0) SendSize(reporter, id.plane, used, error);
}

void CaptureBuffer(Reporter& reporter, const wire::Call& call, const wire::EffectRule& rule,
                   const Planes& offered) {
  const wire::CaptureRules& rules = Rules();
  const uint32_t type = Load(call.address, rule.type);
  const uint32_t index = Load(call.address, rule.index);
  const uint32_t memory = Load(call.address, rule.memory);
  const bool output = HasBit(rules.output_types, type);
  const bool queue = rule.effect == wire::EffectRule::kQueue;
  const bool in_request = (Load(call.address, rule.flags) & rules.flag_in_request) != 0;
  const Planes answered = LoadPlanes(call, rule);
  for (uint32_t i = 0; i < answered.count; ++i) {
    const Planes::Plane plane = in_request && i < offered.count
                                    ? AsOffered(offered.planes[i], answered.planes[i], memory)
                                    : answered.planes[i];
    const PlaneId id{call.handle, type, index, i};
    if (rule.effect == wire::EffectRule::kQuery) {
      offsets.Put(id, plane.offset);
    } else if (output == queue) {
      CapturePlane(reporter, call, id, plane, memory, output);
    } else if (queue && memory == rules.memory_dmabuf) {
      inodes.Put(id, InodeOfFile(plane.fd));
    }
  }
}

}  // namespace

bool HasRules(uint32_t request) {
  const wire::CaptureRules& rules = Rules();
  return (rules.pointers_by_number[_IOC_NR(request)].end |
          rules.effects_by_number[_IOC_NR(request)].end) != 0;
}

void CapturePointees(Reporter& reporter, const wire::Call& call, wire::Report moment) {
  const wire::PointerRule* outer = nullptr;
  size_t outer_size = 0;
  const wire::CaptureRules& rules = Rules();
  for (const wire::PointerRule& rule :
       Candidates(rules.pointers, rules.pointers_by_number, call.request)) {
    if (rule.request != call.request) continue;
    if (rule.nested == 0) {
      outer = &rule;
      outer_size = Follow(reporter, moment, rule, call.address);
      continue;
    }
    for (size_t at = 0; outer != nullptr && at + outer->unit <= outer_size; at += outer->unit) {
      Follow(reporter, moment, rule, Load(call.address, outer->pointer) + at);
    }
  }
}

Planes OfferedPlanes(const wire::Call& call) {
  const wire::EffectRule* rule = EffectOf(call);
  if (rule != nullptr && rule->effect == wire::EffectRule::kQueue) return LoadPlanes(call, *rule);
  return {};
}

uint64_t CaptureEffects(Reporter& reporter, const wire::Call& call, const Planes& offered) {
  const wire::EffectRule* rule = EffectOf(call);
  if (rule == nullptr) return 0;
  const KeepErrno keep;
  const auto fd = static_cast<int>(Load(call.address, rule->buffer.fd));
  if (rule->effect == wire::EffectRule::kNewRequest) {
    const uint32_t handle = Channel()->NewHandle(Channel()->DeviceOf(call.handle));
    SetHandle(fd, handle);
    return handle;
  }
  if (rule->effect == wire::EffectRule::kExport) return SizeOfFile(fd);
  if (rule->effect == wire::EffectRule::kFreeBuffers) {
    NoteFreedBuffers(call.handle);
  } else {
    CaptureBuffer(reporter, call, *rule, offered);
  }
  return 0;
}

void CaptureFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size) {
  if (Channel()->wants_pixels == 0) return SendSize(reporter, plane, size, 0);
  if (ReadableBytes(AddressOf(bytes), size) != size) return SendSize(reporter, plane, size, EFAULT);
  SendFrame(reporter, plane, bytes, size);
}

}  // namespace v4l2tape::preload
