// Mutates the calls of a trace, and keeps it one that can be played.
//
//   Mutator mutator(vocabularies, seed);
//   mutator.Mutate(&script);
//
// The same seed, vocabularies and script give the same result. The vocabularies name the nodes that
// it may open.

#ifndef V4L2_TAPE_FUZZ_MUTATOR_H_
#define V4L2_TAPE_FUZZ_MUTATOR_H_

#include "fuzz/values.h"

namespace v4l2tape::fuzz {

class Mutator {
 public:
  Mutator(const Vocabularies& nodes, uint64_t seed) : nodes_(nodes), random_(seed) {}

  // One to a few of the changes below.
  void Mutate(pb::Trace* script);

  // Copies a run of another script's calls into this one.
  void Splice(const pb::Trace& other, pb::Trace* script);

  // Changes a field or the errno of one answer.
  void MutateAnswer(pb::Trace* trace);

  // Each returns false if the script gives it nothing to work on.
  bool ChangeArgument(pb::Trace* script);
  bool ChangeEverywhere(pb::Trace* script);  // Such as the memory type of a whole stream.
  bool ChangeFrame(pb::Trace* script);
  bool ChangeNode(pb::Trace* script);
  bool InsertIoctl(pb::Trace* script);
  bool InsertControlCall(pb::Trace* script);
  bool InsertStream(pb::Trace* script);  // A valid one, from the state that the script has made.
  bool InsertOtherCall(pb::Trace* script);
  bool OpenAnother(pb::Trace* script);
  bool Visit(pb::Trace* script);  // Many calls on a node that has had few, or fruitful ones.
  bool Vary(pb::Trace* script);   // Changed copies of a call, in the state that it was made in.
  bool Drop(pb::Trace* script);
  bool Repeat(pb::Trace* script);
  bool Reorder(pb::Trace* script);

  // Makes large frames small on each node that streams. A codec can take a minute over one.
  void ShrinkFrames(pb::Trace* script);

 private:
  // A call with only its file filled in, and a position at which that file is open.
  struct Place {
    pb::Event call;
    int position = 0;
  };

  std::optional<Place> ChoosePlace(const pb::Trace& script);
  pb::Event* ChooseIoctl(pb::Trace* script);
  uint64_t PromiseOf(const std::string& node, api::Ioctl name) const;
  const Vocabulary& VocabularyOf(const std::string& node) const;
  Values ValuesFor(const std::string& node) { return {VocabularyOf(node), random_}; }

  const Vocabularies& nodes_;
  const Vocabulary nothing_;
  Random random_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_MUTATOR_H_
