// Reduces the events of a trace to those on some nodes.

#ifndef V4L2_TAPE_SCHEMA_TRIM_NODE_FILTER_H_
#define V4L2_TAPE_SCHEMA_TRIM_NODE_FILTER_H_

#include <cstdint>
#include <functional>
#include <set>
#include <string>

#include "absl/status/status.h"
#include "schema/file/trace_reader.h"
#include "schema/trace.pb.h"

namespace v4l2tape {

// Visits the calls on `nodes`, the processes that make them, and all signals, gaps and exits, from
// the start of the trace. An empty set means every node. Events are numbered from 1 as they are
// visited. `visit` may change the event, and its first error ends the walk.
absl::Status ForEachOnNodes(TraceReader& trace, const std::set<std::string>& nodes,
                            const std::function<absl::Status(pb::Event&, uint64_t number)>& visit);

// Makes a wait report nothing for the entries that `hidden` selects. Returns false if only those
// entries ended the wait, so that it should be left out.
bool HideReadiness(pb::Event& wait, const std::function<bool(const pb::Wait::Entry&)>& hidden);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_TRIM_NODE_FILTER_H_
