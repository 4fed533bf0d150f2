// Mutates the calls of a trace, and keeps it one that can be played.
//
//   Mutator mutator(vocabularies, seed);
//   mutator.Mutate(&input);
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
  void Mutate(pb::Trace* input);

  // Copies a run of another script's calls into this one.
  void Splice(const pb::Trace& other, pb::Trace* input);

  // Changes a field or the errno of one answer.
  void MutateAnswer(pb::Trace* trace);

  // Each returns false if the script gives it nothing to work on.
  bool ChangeArgument(pb::Trace* input);
  bool ChangeEverywhere(pb::Trace* input);  // Such as the memory type of a whole stream.
  bool ChangeFrame(pb::Trace* input);
  bool ChangeNode(pb::Trace* input);
  bool InsertIoctl(pb::Trace* input);
  bool InsertControlCall(pb::Trace* input);
  bool InsertStream(pb::Trace* input);  // A valid one, from the state that the script has made.
  bool InsertOtherCall(pb::Trace* input);
  bool OpenAnother(pb::Trace* input);
  bool Visit(pb::Trace* input);  // Many calls on a node that has had few, or fruitful ones.
  bool Vary(pb::Trace* input);   // Changed copies of a call, in the state that it was made in.
  bool Drop(pb::Trace* input);
  bool Repeat(pb::Trace* input);
  bool Reorder(pb::Trace* input);

  // Makes large frames small on each node that streams. A codec can take a minute over one.
  void ShrinkFrames(pb::Trace* input);

 private:
  // A call with only its file filled in, and a position at which that file is open.
  struct Place {
    pb::Event call;
    int position = 0;
  };

  std::optional<Place> ChoosePlace(const pb::Trace& input);
  std::optional<int> ChooseIoctl(const pb::Trace& input);
  uint64_t PromiseOf(const std::string& node, api::Ioctl name) const;
  const Vocabulary& VocabularyOf(const std::string& node) const;
  Values ValuesFor(const std::string& node) { return {VocabularyOf(node), random_}; }

  const Vocabularies& nodes_;
  const Vocabulary nothing_;
  Random random_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_MUTATOR_H_
