// Puts the messages of recorded programs together into events.

#ifndef V4L2_TAPE_TRACER_ASSEMBLER_H_
#define V4L2_TAPE_TRACER_ASSEMBLER_H_

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/clock.h"
#include "schema/facts.h"
#include "schema/memory.h"
#include "tracer/record_channel.h"
#include "tracer/snapshot.h"

namespace v4l2tape {

class Assembler {
 public:
  // `frames` has the bytes for each of the event's frames, or "" where they were not captured.
  using Emit = std::function<void(pb::Event event, const std::vector<std::string>& frames)>;

  Assembler(Nanos start, Snapshot& snapshot, Emit emit)
      : start_(start), snapshot_(snapshot), emit_(std::move(emit)) {}

  void Add(const wire::Message& message, std::string_view payload);

  // A node that is open already when the command starts.
  void AddInherited(const wire::Call& call);

  // Emits the calls that have not returned.
  void Finish();

  // The names that programs gave to exec.
  const std::set<std::string>& programs() const { return programs_; }

 private:
  struct OpenCall {
    wire::Message entered;
    wire::Call call;
    std::string rest;
    MemoryImage before;
    MemoryImage after;
    std::vector<pb::Frame> frames;
    std::vector<std::string> frame_bytes;
  };
  struct Handle {
    std::string device;
    std::set<int> fds;  // Every number that it has had.
  };

  pb::Event EventAt(const wire::Message& message) const;
  void AddProcess(const wire::Message& message, std::string_view payload);
  void Adopt(const wire::Message& message, const wire::Call& call);
  void AddPiece(const wire::Message& message, std::string_view payload, OpenCall& call);
  void Complete(OpenCall& call, const wire::Message* outcome, std::string_view payload);
  void CompleteIoctl(OpenCall& call, const wire::Message* outcome, pb::Event* event);
  uint32_t Original(uint32_t handle) const;

  Nanos start_;
  Snapshot& snapshot_;
  Emit emit_;
  std::map<std::pair<uint32_t, uint32_t>, OpenCall> calls_;  // By thread and serial.
  std::map<uint32_t, Handle> handles_;
  std::map<uint32_t, uint32_t> aliases_;
  std::map<std::string, NodeFacts> facts_;
  std::set<std::string> programs_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_TRACER_ASSEMBLER_H_
