// Turns the events of an older trace into what today's recorder would have stored. This is the only
// code that knows of older forms: everything else sees events after it.
//
//   Upgrader upgrader(header);
//   for (pb::Event& event : events) upgrader.Upgrade(&event);  // All of them, in order.
//
// No trace loses a byte of an argument's struct, so each newer field can be filled in:
//
//   An ioctl that is now described     from the raw argument
//   A field carved out of `reserved`   from the elements that `reserved` had then
//   A new member of a union            from the union's default member and its tail
//   A new struct behind a pointer      from the bytes that were kept for an unknown type
//
// The one thing that an older trace can lack is the data behind a pointer that its recorder did not
// know of. Such a call gets `lacks_pointed_data`.

#ifndef V4L2_TAPE_SCHEMA_FILE_UPGRADE_H_
#define V4L2_TAPE_SCHEMA_FILE_UPGRADE_H_

#include <map>

#include "schema/abi/ioctls.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

class Upgrader {
 public:
  // `header` is the one that the trace stores.
  explicit Upgrader(const pb::Header& header);

  // The event must have passed ValidateEvent.
  void Upgrade(pb::Event* event);

 private:
  Request RequestOf(const pb::Event& event) const;

  uint32_t version_;
  Abi abi32_;                                  // Of 32-bit programs on the recording machine.
  std::map<uint32_t, uint32_t> pointer_bits_;  // By process id.
};

// Whether a stored index still holds. It does not if it took for unknown an ioctl that is now
// described, and must then be made again from the upgraded events.
bool IsCurrent(const pb::Outline& trace_index);

// Upgrades one struct, and those within it, from an older format version. Returns false if it has a
// pointer whose data that version did not record.
bool UpgradeStruct(uint32_t version, Abi abi, Message* message, const Scope* outer = nullptr);

// Where a reserved field lay in its struct in that format version.
Span ReservedSpan(const FieldDescriptor* reserved, uint32_t version, Abi abi);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_UPGRADE_H_
