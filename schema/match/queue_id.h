// Names the queue that a call acts on.

#ifndef V4L2_TAPE_SCHEMA_MATCH_QUEUE_ID_H_
#define V4L2_TAPE_SCHEMA_MATCH_QUEUE_ID_H_

#include <cstdint>
#include <optional>
#include <utility>

#include "schema/abi/ioctls.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// An open file's handle, and a buffer type. Reads and writes each have a negative type.
using QueueId = std::pair<uint32_t, int64_t>;

// Has a value for a buffer or streaming ioctl, a read and a write.
inline std::optional<QueueId> QueueIdOf(const pb::Event& event) {
  if (event.has_read() || event.has_write()) return QueueId(event.handle(), -event.kind_case());
  const std::optional<api::BufType> type = BufferTypeOf(event.ioctl().before());
  if (!type) return std::nullopt;
  return QueueId(event.handle(), static_cast<uint32_t>(*type));
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_MATCH_QUEUE_ID_H_
