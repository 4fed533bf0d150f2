// A structure-aware mutator for fuzz inputs. It changes the calls of a trace so that the result can
// still be run.
//
//   Mutator mutator(vocabularies, seed);
//   mutator.Mutate(&input);
//
// The same seed, vocabularies and input give the same result. Inserted opens use only the nodes
// that have a vocabulary.

#ifndef V4L2_TAPE_FUZZ_MUTATOR_H_
#define V4L2_TAPE_FUZZ_MUTATOR_H_

#include "fuzz/values.h"

namespace v4l2tape::fuzz {

class Mutator {
 public:
  Mutator(const Vocabularies& nodes, uint64_t seed) : nodes_(nodes), random_(seed) {}

  // Applies a random selection of the mutations below. Without `for_frames` it seldom adds a
  // stream, as the caller will take the frames out of it.
  void Mutate(pb::Trace* input, bool for_frames = true);

  // Copies a range of calls from `other` into `input`.
  void Splice(const pb::Trace& other, pb::Trace* input);

  // Changes a field or the errno of one answer.
  void MutateAnswer(pb::Trace* trace);

  // The individual mutations. Each returns false if it does not apply to the input.
  bool ChangeArgument(pb::Trace* input);
  // Changes one value in all calls on a file, such as the memory type of a whole stream.
  bool ChangeEverywhere(pb::Trace* input);
  bool ChangeFrame(pb::Trace* input);
  bool ChangeNode(pb::Trace* input);
  bool InsertIoctl(pb::Trace* input);
  bool InsertControlCall(pb::Trace* input);
  // Inserts a valid streaming sequence, which uses the settings made by the calls before it.
  bool InsertStream(pb::Trace* input);
  bool InsertOtherCall(pb::Trace* input);
  bool OpenAnother(pb::Trace* input);
  // Appends an open and many calls on one node. Prefers nodes that have had few calls, or whose
  // calls recently reached new code. With `stream`, it adds one.
  bool Visit(pb::Trace* input, bool stream = false);
  // Inserts mutated copies of a call directly after it, so that they meet the same device state.
  bool Vary(pb::Trace* input);
  // Moves a call to a second thread, or inserts two calls on a queue that race, on one file or two.
  bool Race(pb::Trace* input);
  bool Drop(pb::Trace* input);
  bool Repeat(pb::Trace* input);
  bool Reorder(pb::Trace* input);

  // Reduces large frame sizes in the formats that buffers may get, and mostly also their
  // number. A codec can take a minute to process one large frame, and each buffer is cleared.
  void ShrinkFrames(pb::Trace* input);

 private:
  // An insertion point: a call with only its node and handle set, and a position at which that file
  // is open.
  struct Place {
    pb::Event call;
    int position = 0;
  };

  std::optional<Place> ChoosePlace(const pb::Trace& input);
  std::optional<int> ChooseIoctl(const pb::Trace& input);
  std::vector<api::BufType> BufferTypesOf(const std::string& node) const;
  uint64_t WeightOf(const std::string& node, api::Ioctl name) const;
  const Vocabulary& VocabularyOf(const std::string& node) const;
  Values ValuesFor(const std::string& node) { return {VocabularyOf(node), random_}; }

  const Vocabularies& nodes_;
  const Vocabulary nothing_;
  Random random_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_MUTATOR_H_
