// A lock-free ring buffer in shared memory, with many writers (the recorded threads) and one reader
// (the recorder).
//
// Writers take no lock, so they may run in signal handlers, and a killed writer blocks no other. A
// message occupies consecutive fixed-size cells. The tag of its first cell holds the lap (how often
// the ring has wrapped), the length, the writer's thread id and a completion bit. A writer claims
// the tag with a compare-and-swap and then advances the head. If another writer finds a claimed tag
// at the head, it advances the head itself.
//
// Needs only libc.

#ifndef V4L2_TAPE_TRACER_RING_H_
#define V4L2_TAPE_TRACER_RING_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace v4l2tape {

// Zero-filled memory is a valid empty ring.
class Ring {
 public:
  static constexpr size_t kCellSize = 128;
  static constexpr size_t kCells = size_t{1} << 17;
  static constexpr size_t kMaxMessageSize = 512 * kCellSize;

  struct Slot {
    char* bytes = nullptr;  // Null if there is no such slot.
    uint64_t position = 0;
    uint32_t cells = 0;
    uint32_t writer = 0;
    bool complete = false;
  };

  // Writers wait once this many cells are in use, whatever the size of their message. If small
  // messages could go beyond it, a stream of them could starve a large one.
  static constexpr size_t kBusyCells = kCells / 4 * 3;

  // Reserves a slot of `size` bytes, from 1 to kMaxMessageSize. Returns a slot with null `bytes` if
  // `limit` cells are in use or the message does not fit.
  Slot Claim(size_t size, uint32_t writer, size_t limit = kCells) {
    const auto cells = static_cast<uint32_t>((size + kCellSize - 1) / kCellSize);
    while (true) {
      uint64_t head = head_.load();
      uint64_t tag = TagAt(head).load();
      const uint64_t tail = tail_.load();
      if (head != head_.load()) continue;
      if (IsCurrent(tag, head)) {
        head_.compare_exchange_strong(head, head + CellsIn(tag));
        continue;
      }
      if (head >= tail + limit || head + cells > tail + kCells) return {};
      const uint64_t mine = Lap(head) << kLapShift | uint64_t{cells} << kCellsShift | writer;
      if (TagAt(head).compare_exchange_strong(tag, mine)) {
        const Slot slot{BytesAt(head), head, cells, writer};
        head_.compare_exchange_strong(head, head + cells);
        return slot;
      }
    }
  }

  void Complete(const Slot& slot) { TagAt(slot.position).fetch_or(kComplete); }

  // The oldest message, complete or not.
  Slot Oldest() {
    const uint64_t tail = tail_.load();
    const uint64_t tag = TagAt(tail).load();
    if (!IsCurrent(tag, tail) || CellsIn(tag) > kMaxMessageSize / kCellSize) return {};
    return {BytesAt(tail), tail, CellsIn(tag), static_cast<uint32_t>(tag & kWriterMask),
            (tag & kComplete) != 0};
  }

  void Release(const Slot& oldest) {
    uint64_t head = oldest.position;
    head_.compare_exchange_strong(head, head + oldest.cells);
    tail_.store(oldest.position + oldest.cells);
  }

  bool IsFilling() const {
    const uint64_t tail = tail_.load();
    return head_.load() - tail > kCells / 8;
  }

 private:
  static constexpr uint64_t kWriterMask = (1U << 22) - 1;  // Linux's largest thread id.
  static constexpr int kCellsShift = 22;
  static constexpr uint64_t kComplete = uint64_t{1} << 32;
  static constexpr int kLapShift = 33;

  static uint64_t Lap(uint64_t position) { return (position / kCells + 1) & 0x7fffffff; }
  static bool IsCurrent(uint64_t tag, uint64_t position) {
    return tag >> kLapShift == Lap(position);
  }
  static uint32_t CellsIn(uint64_t tag) { return (tag >> kCellsShift) & 0x3ff; }

  std::atomic<uint64_t>& TagAt(uint64_t position) { return tags_[position % kCells]; }
  char* BytesAt(uint64_t position) { return &bytes_[position % kCells * kCellSize]; }

  alignas(64) std::atomic<uint64_t> head_;
  alignas(64) std::atomic<uint64_t> tail_;
  alignas(64) std::atomic<uint64_t> tags_[kCells];
  // The extra kMaxMessageSize bytes keep a message that starts near the end contiguous.
  char bytes_[kCells * kCellSize + kMaxMessageSize];
};

static_assert(__atomic_always_lock_free(sizeof(uint64_t), nullptr));

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_RING_H_
