// What one node's driver has been seen to accept and to answer. The mutator draws on it, because a
// guessed control id or link is almost never one that exists.

#ifndef V4L2_TAPE_FUZZ_VOCABULARY_H_
#define V4L2_TAPE_FUZZ_VOCABULARY_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "fuzz/random.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape::fuzz {

class Vocabulary {
 public:
  // Which ioctls the node has. It is cheap.
  void NoteOutcome(api::Ioctl name, int error);

  // Whether a call reached anything new.
  void NoteYield(api::Ioctl name, bool novel) { barren_[name] = novel ? 0 : barren_[name] + 1; }

  // How much another such call is worth, as a weight. It falls while the calls bring nothing new.
  uint64_t Promise(api::Ioctl name) const;

  // The values and structs of a call that succeeded.
  void Learn(const pb::Ioctl& ioctl);

  bool Lacks(api::Ioctl name) const { return lacking_.contains(name); }

  // Of this field, and of any other with its name or its constants.
  const std::vector<uint64_t>& ValuesOf(const FieldDescriptor* field) const;

  // Replaces the struct with one of its type that has been seen. Returns false if none has.
  bool Recall(Message* message, Random& random) const;

  const std::map<uint32_t, api::QueryExtCtrl>& controls() const { return controls_; }

 private:
  void LearnStruct(const Message& message);

  std::set<api::Ioctl> lacking_;
  std::set<api::Ioctl> present_;
  std::map<api::Ioctl, uint64_t> barren_;  // Calls since the last that reached anything new.
  std::map<std::string, std::vector<uint64_t>> values_;
  std::map<const Descriptor*, std::vector<std::string>> structs_;
  std::map<uint32_t, api::QueryExtCtrl> controls_;
};

// By the path of the node.
using Vocabularies = std::map<std::string, Vocabulary>;

// The ioctls that a node with such a name can have, without the undescribed ones.
const std::vector<api::Ioctl>& IoctlsFor(const std::string& node);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_VOCABULARY_H_
