// Gathers what a player must know about a whole trace. The writer stores it, so that a replay need
// not read a long trace before it starts.

#ifndef V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_
#define V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_

#include <map>
#include <set>
#include <string>

#include "schema/trace.pb.h"

namespace v4l2tape {

// Numbers the recorded processes from 0. An exec starts a new one.
class ProcessNumbers {
 public:
  // Give it every event, in order.
  size_t Of(const pb::Event& event);

 private:
  std::map<uint32_t, std::pair<size_t, std::string>> by_pid_;
  size_t count_ = 0;
};

class TraceIndexer {
 public:
  void Add(const pb::Event& event);

  // For a call that differs from an earlier one only in its time.
  void AddRepeat(int64_t end_ns);

  // The processes, open files and request numbers that it remembers.
  size_t size() const {
    return first_threads_.size() + trace_index_.processes_size() + raw_requests_.size();
  }

  pb::Outline Finish() const;

 private:
  pb::Outline trace_index_;
  ProcessNumbers numbers_;
  std::map<size_t, uint32_t> thread_of_process_;
  std::map<uint32_t, uint32_t> first_threads_;  // By handle.
  std::set<uint32_t> elastic_handles_;
  std::set<std::string> discovered_;
  std::set<uint32_t> raw_requests_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TRACE_INDEX_H_
