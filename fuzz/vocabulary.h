// The values that one node's driver has been seen to accept and return. The mutator uses them,
// because a random control id or link almost never exists.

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
  // Records whether the node implements the ioctl, from a call's errno. It is cheap enough for
  // every call.
  void NoteOutcome(api::Ioctl name, int error);

  // Records whether a call of the ioctl reached new coverage.
  void NoteYield(api::Ioctl name, bool novel) {
    calls_since_new_[name] = novel ? 0 : calls_since_new_[name] + 1;
  }

  // Returns the weight for choosing this ioctl. It falls with each consecutive call that reaches no
  // new coverage.
  uint64_t Weight(api::Ioctl name) const;

  // Remembers the field values and structs of a call that succeeded.
  void Learn(const pb::Ioctl& ioctl);

  bool Lacks(api::Ioctl name) const { return lacking_.contains(name); }

  // Returns the values seen in this field and in related ones: those with the same set of named
  // constants or, for a field without any, the same name.
  const std::vector<uint64_t>& ValuesOf(const FieldDescriptor* field) const;

  // Overwrites `message` with a random remembered struct of the same type. Returns false if there
  // is none.
  bool Recall(Message* message, Random& random) const;

  // The remembered structs of one type, oldest first.
  template <typename Struct>
  std::vector<Struct> All() const {
    std::vector<Struct> all;
    const auto found = structs_.find(Struct::descriptor());
    if (found == structs_.end()) return all;
    for (const std::string& bytes : found->second) {
      if (Struct each; each.ParseFromString(bytes)) all.push_back(std::move(each));
    }
    return all;
  }

  const std::map<uint32_t, api::QueryExtCtrl>& controls() const { return controls_; }

 private:
  void LearnStruct(const Message& message);

  std::set<api::Ioctl> lacking_;
  std::set<api::Ioctl> present_;
  // For each ioctl, the number of calls since the last one that reached new coverage.
  std::map<api::Ioctl, uint64_t> calls_since_new_;
  std::map<std::string, std::vector<uint64_t>> values_;
  std::map<const Descriptor*, std::vector<std::string>> structs_;
  std::map<uint32_t, api::QueryExtCtrl> controls_;
};

// Keyed by the path of the node.
using Vocabularies = std::map<std::string, Vocabulary>;

// Returns the ioctls in the API description that apply to the node's kind, which is taken from its
// name.
const std::vector<api::Ioctl>& IoctlsFor(const std::string& node);

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_VOCABULARY_H_
