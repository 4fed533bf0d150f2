#include "tracer/preload/capture.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <span>

#include "intercept/preload/descriptors.h"
#include "intercept/preload/memory.h"

namespace v4l2tape::preload {
namespace {

const wire::CaptureRules& Rules() {
  const wire::Call own;
  return Channel()->rules[wire::RulesIndex(own.pointer_size, own.int64_alignment)];
}

uint64_t Load(uint64_t base, wire::Place place) {
  uint64_t value = 0;
  CopyUnchecked(&value, PointerTo(base + place.offset), place.size);
  return value;
}

bool HasBit(uint32_t bits, uint64_t index) { return index < 32 && (bits >> index & 1) != 0; }

size_t SendRegion(Reporter& reporter, wire::Report moment, uint64_t address, size_t size) {
  size = ReadableBytes(address, size);
  reporter.SendBytes({.report = moment, .address = address}, PointerTo(address), size);
  return size;
}

// Sends the data behind one pointer of the struct at `base`. Returns the number of bytes.
size_t Follow(Reporter& reporter, wire::Report moment, const wire::PointerRule& rule,
              uint64_t base) {
  if (rule.selector.size != 0 && !HasBit(rule.selected, Load(base, rule.selector))) return 0;
  const uint64_t count = rule.count.size != 0 ? Load(base, rule.count) : rule.limit;
  const uint64_t rows = Load(base, rule.rows);
  if (count > rule.limit || rows > rule.limit) return 0;
  const uint64_t size = rule.rows.size != 0 ? (count + 7) / 8 * rows : count * rule.unit;
  return SendRegion(reporter, moment, Load(base, rule.pointer), size);
}

// Caches the mmap offsets that VIDIOC_QUERYBUF returned. Before Linux 5.18, memory-to-memory
// drivers report a different offset in VIDIOC_DQBUF, which would map a buffer of the other queue.
class OffsetCache {
 public:
  void Put(uint32_t key, uint32_t offset) { Slot(key) = uint64_t{key} << 32 | offset; }

  uint32_t Get(uint32_t key, uint32_t otherwise) {
    const uint64_t entry = Slot(key);
    return entry >> 32 == key ? static_cast<uint32_t>(entry) : otherwise;
  }

  static uint32_t Key(uint32_t handle, uint32_t type, uint32_t index, uint32_t plane) {
    return handle << 17 | (type & 15) << 13 | (index & 1023) << 3 | plane;
  }

 private:
  std::atomic<uint64_t>& Slot(uint32_t key) { return slots_[key % 4093]; }
  std::atomic<uint64_t> slots_[4093];
};

OffsetCache offsets;

// `bytes` is readable, or null.
void SendFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size) {
  reporter.Send({.report = wire::Report::kFrame,
                 .error = bytes != nullptr ? 0 : EFAULT,
                 .result = static_cast<int64_t>(size),
                 .address = plane});
  if (bytes != nullptr) reporter.SendBytes({.report = wire::Report::kPixels}, bytes, size);
}

void CaptureMapped(Reporter& reporter, uint32_t plane, int fd, uint32_t offset, size_t length,
                   size_t used, int protection) {
  if (Channel()->wants_pixels == 0) return SendFrame(reporter, plane, nullptr, used);
  void* bytes =
      LIBC(mmap64)(nullptr, length, protection, MAP_SHARED | wire::kRecordersMapping, fd, offset);
  // A new mapping can only fault past the end of its file, so testing the last byte is enough.
  const bool readable = bytes != MAP_FAILED && ReadableBytes(AddressOf(bytes) + used - 1, 1) == 1;
  SendFrame(reporter, plane, readable ? static_cast<char*>(bytes) : nullptr, used);
  if (bytes != MAP_FAILED) LIBC(munmap)(bytes, length);
}

const wire::EffectRule* EffectOf(const wire::Call& call) {
  const std::span effects(Rules().effects, Rules().effect_count);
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

uint64_t SizeOfFile(uint64_t fd) {
  struct stat64 status;
  return LIBC(fstatat64)(static_cast<int>(fd), "", &status, AT_EMPTY_PATH) == 0 ? status.st_size
                                                                                : 0;
}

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

void CaptureBuffer(Reporter& reporter, const wire::Call& call, const wire::EffectRule& rule,
                   const Planes& offered) {
  const wire::CaptureRules& rules = Rules();
  const uint32_t type = Load(call.address, rule.type);
  const uint32_t memory = Load(call.address, rule.memory);
  const bool output = HasBit(rules.output_types, type);
  const bool query = rule.effect == wire::EffectRule::kQuery;
  if (!query && output != (rule.effect == wire::EffectRule::kQueue)) return;

  const bool in_request = (Load(call.address, rule.flags) & rules.flag_in_request) != 0;
  const Planes answered = LoadPlanes(call, rule);
  for (uint32_t i = 0; i < answered.count; ++i) {
    const Planes::Plane plane = in_request && i < offered.count
                                    ? AsOffered(offered.planes[i], answered.planes[i], memory)
                                    : answered.planes[i];
    const uint32_t key = OffsetCache::Key(call.handle, type, Load(call.address, rule.index), i);
    const size_t used = std::min(plane.bytesused, plane.length);
    if (query) {
      offsets.Put(key, plane.offset);
    } else if (used == 0) {
      continue;
    } else if (memory == rules.memory_userptr) {
      CaptureFrame(reporter, i, PointerTo(plane.userptr), used);
    } else if (memory == rules.memory_dmabuf) {
      CaptureMapped(reporter, i, static_cast<int>(plane.fd), 0, used, used, PROT_READ);
    } else {
      // videobuf2 refuses to map an output buffer without PROT_WRITE.
      // Another thread may have closed the descriptor while the call blocked.
      const int fd = FdWithHandle(call.handle, call.fd);
      CaptureMapped(reporter, i, fd, offsets.Get(key, plane.offset), plane.length, used,
                    output ? PROT_READ | PROT_WRITE : PROT_READ);
    }
  }
}

}  // namespace

bool HasRules(uint32_t request) {
  return HasBit(Rules().ruled_numbers[_IOC_NR(request) / 32], _IOC_NR(request) % 32);
}

void CapturePointees(Reporter& reporter, const wire::Call& call, wire::Report moment) {
  const wire::PointerRule* outer = nullptr;
  size_t outer_size = 0;
  for (const wire::PointerRule& rule : std::span(Rules().pointers, Rules().pointer_count)) {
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
  CaptureBuffer(reporter, call, *rule, offered);
  return 0;
}

void CaptureFrame(Reporter& reporter, uint32_t plane, const char* bytes, size_t size) {
  const bool readable =
      Channel()->wants_pixels != 0 && ReadableBytes(AddressOf(bytes), size) == size;
  SendFrame(reporter, plane, readable ? bytes : nullptr, size);
}

}  // namespace v4l2tape::preload
