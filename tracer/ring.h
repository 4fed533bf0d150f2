// A lock-free ring buffer in shared memory, with many writers (the recorded threads) and one reader
// (the recorder).
//
// Writers take no lock, so they may run in signal handlers. A message occupies consecutive
// fixed-size cells. The tag of its first cell holds the lap (how often the ring has wrapped), the
// length, the writer's id and a state. A writer claims the tag with a compare-and-swap and then
// advances the head. If another writer finds a claimed tag at the head, it advances the head
// itself.
//
// A writer may be killed, stopped or taken away by longjmp between its claim and the completion. So
// that it blocks no other, the reader can pass over its slot. The slot's cells are then held back
// from other writers, because the first may yet write to them. If it does come back, Complete tells
// it to send the message again.
//
// Needs only libc.

#ifndef V4L2_TAPE_TRACER_RING_H_
#define V4L2_TAPE_TRACER_RING_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace v4l2tape {

// Zero-filled memory is a valid empty ring of the largest size.
class Ring {
 public:
  static constexpr size_t kCellSize = 128;
  static constexpr int kCellBits = 17;
  static constexpr size_t kCells = size_t{1} << kCellBits;
  static constexpr size_t kMaxMessageCells = 512;
  static constexpr size_t kMaxMessageSize = kMaxMessageCells * kCellSize;

  // A writer's id is its thread id, with this bit if that is not of the reader's PID namespace.
  static constexpr uint32_t kForeignWriter = 1U << 22;

  struct Slot {
    char* bytes = nullptr;  // Null if there is no such slot.
    uint64_t position = 0;
    uint32_t cells = 0;
    uint32_t writer = 0;
    bool complete = false;
  };

  enum class Room {
    // Three quarters of the cells, whatever the size of the message. If small messages could go
    // beyond that, a stream of them could starve a large one.
    kUsual,
    kAll,
  };

  // Before any use: halves the ring until it has at most `bytes`, or only 16 of the largest
  // messages.
  void Shrink(size_t bytes) {
    while (cells() * kCellSize > bytes && cells() > 16 * kMaxMessageCells) ++halvings_;
  }
  size_t cells() const { return kCells >> (halvings_ & 7); }

  // Reserves a slot of `size` bytes, from 1 to kMaxMessageSize. Its `bytes` are null if there is no
  // room.
  Slot Claim(size_t size, uint32_t writer, Room room = Room::kAll) {
    const auto wanted = static_cast<uint32_t>((size + kCellSize - 1) / kCellSize);
    const size_t limit = room == Room::kAll ? cells() : cells() / 4 * 3;
    while (true) {
      uint64_t head = head_.load();
      uint64_t tag = TagAt(head).load();
      const uint64_t tail = tail_.load();
      if (head != head_.load()) continue;
      if (IsCurrent(tag, head)) {
        head_.compare_exchange_strong(head, head + CellsIn(tag));
        continue;
      }
      if (head >= tail + limit || head + wanted > tail + cells()) return {};
      const uint32_t unusable = held_slots_ == 0 ? 0 : CellsUpToLastHeld(head, wanted);
      const Slot slot{BytesAt(head), head, unusable != 0 ? unusable : wanted, writer};
      if (!TagAt(head).compare_exchange_strong(tag, TagOf(slot) | (unusable != 0 ? kEmpty : 0)))
        continue;
      head_.compare_exchange_strong(head, head + slot.cells);
      if (unusable == 0) return slot;
    }
  }

  // Returns false if the reader has passed over the slot.
  bool Complete(const Slot& slot) {
    uint64_t claimed = TagOf(slot);
    return TagAt(slot.position).compare_exchange_strong(claimed, claimed | kComplete);
  }

  // The oldest message, complete or not.
  Slot Oldest() {
    while (true) {
      const uint64_t tail = tail_.load();
      const uint64_t tag = TagAt(tail).load();
      if (!IsCurrent(tag, tail) || CellsIn(tag) == 0 || CellsIn(tag) > kMaxMessageCells) return {};
      const Slot slot{BytesAt(tail), tail, CellsIn(tag), static_cast<uint32_t>(tag & kWriterMask),
                      (tag & kComplete) != 0};
      if ((tag & kEmpty) == 0) return slot;
      Release(slot);
    }
  }

  void Release(const Slot& oldest) {
    uint64_t head = oldest.position;
    if (head_.load() == head) head_.compare_exchange_strong(head, head + oldest.cells);
    tail_.store(oldest.position + oldest.cells, std::memory_order_release);
  }

  // Passes over an incomplete slot, and holds its cells back until Free. Returns false, and does
  // nothing, if the slot has been completed meanwhile.
  bool PassOver(const Slot& oldest) {
    uint64_t claimed = TagOf(oldest);
    if (!TagAt(oldest.position).compare_exchange_strong(claimed, claimed | kEmpty)) return false;
    SetHeld(oldest, true);
    ++held_slots_;
    Release(oldest);
    return true;
  }

  void Free(const Slot& passed_over) {
    SetHeld(passed_over, false);
    --held_slots_;
  }

  // The position after the newest slot.
  uint64_t head() const { return head_.load(); }

  bool IsFilling() const { return UsedCells() > cells() / 8; }
  bool IsHalfFull() const { return UsedCells() > cells() / 2; }

 private:
  static constexpr uint64_t kWriterMask = 2 * kForeignWriter - 1;
  static constexpr int kCellsShift = 23;
  static constexpr uint64_t kComplete = uint64_t{1} << 33;
  static constexpr uint64_t kEmpty = uint64_t{1} << 34;  // The slot has no message.
  static constexpr int kLapShift = 35;

  uint64_t UsedCells() const {
    const uint64_t tail = tail_.load();
    return head_.load() - tail;
  }

  uint64_t Lap(uint64_t position) const {
    return ((position >> (kCellBits - (halvings_ & 7))) + 1) & (UINT64_MAX >> kLapShift);
  }
  bool IsCurrent(uint64_t tag, uint64_t position) const {
    return tag >> kLapShift == Lap(position);
  }
  static uint32_t CellsIn(uint64_t tag) { return (tag >> kCellsShift) & 0x3ff; }
  uint64_t TagOf(const Slot& slot) const {
    return Lap(slot.position) << kLapShift | uint64_t{slot.cells} << kCellsShift | slot.writer;
  }

  size_t IndexOf(uint64_t position) const { return position & (cells() - 1); }
  std::atomic<uint64_t>& TagAt(uint64_t position) { return tags_[IndexOf(position)]; }
  char* BytesAt(uint64_t position) { return &bytes_[IndexOf(position) * kCellSize]; }

  void SetHeld(const Slot& slot, bool held) {
    for (uint32_t i = 0; i < slot.cells; ++i) held_[IndexOf(slot.position) + i] = held;
  }

  // Of `count` cells from `position`, how many there are up to the last that is held back.
  uint32_t CellsUpToLastHeld(uint64_t position, uint32_t count) const {
    while (count > 0 && !held_[IndexOf(position) + count - 1]) --count;
    return count;
  }

  alignas(64) uint32_t halvings_;
  std::atomic<uint32_t> held_slots_;
  alignas(64) std::atomic<uint64_t> head_;
  alignas(64) std::atomic<uint64_t> tail_;
  alignas(64) std::atomic<uint64_t> tags_[kCells];
  // The extra cells keep a message that starts near the end contiguous.
  std::atomic<bool> held_[kCells + kMaxMessageCells];
  alignas(64) char bytes_[(kCells + kMaxMessageCells) * kCellSize];
};

static_assert(__atomic_always_lock_free(sizeof(uint64_t), nullptr));

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_RING_H_
