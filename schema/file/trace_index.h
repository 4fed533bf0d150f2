// Builds the trace index (pb::Outline): what replay must know about a whole trace before it starts.
// The writer stores it, so that replay need not read a long trace first.

#ifndef V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_
#define V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_

#include <map>
#include <set>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Numbers the recorded processes from 0. After an exec, a process gets a new number.
class ProcessNumbers {
 public:
  // Returns the number of the event's process. Call it with every event, in order.
  size_t Of(const pb::Event& event);

 private:
  std::map<uint32_t, std::pair<size_t, std::string>> by_pid_;
  size_t count_ = 0;
};

class TraceIndexer {
 public:
  void Add(const pb::Event& event);

  // A cheaper Add, for a call that differs from an earlier one only in its times.
  void AddRepeat(int64_t end_ns);

  // How many processes, open files and request numbers are stored, as a measure of memory use.
  size_t size() const {
    return first_threads_.size() + trace_index_.processes_size() + raw_requests_.size();
  }

  pb::Outline Finish() const;

 private:
  pb::Outline trace_index_;
  ProcessNumbers numbers_;
  std::map<size_t, uint32_t> thread_of_process_;
  // From a handle to the first thread that made an ioctl on it.
  std::map<uint32_t, uint32_t> first_threads_;
  std::set<uint32_t> elastic_handles_;
  // Those that queue capture buffers in media requests, which fixes the order of the buffers.
  std::set<uint32_t> request_handles_;
  std::set<std::string> discovered_;
  std::set<uint32_t> raw_requests_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_
