// Changes and invents the arguments of ioctls, from the API description and a vocabulary.

#ifndef V4L2_TAPE_FUZZ_VALUES_H_
#define V4L2_TAPE_FUZZ_VALUES_H_

#include <optional>

#include "fuzz/vocabulary.h"
#include "schema/abi/field_refs.h"

namespace v4l2tape::fuzz {

class Values {
 public:
  enum Side { kInputs, kAnswer };

  Values(const Vocabulary& vocabulary, Random& random) : vocabulary_(vocabulary), random_(random) {}

  // Gives one field a new value, and returns its slot. Nothing if the argument has no field.
  std::optional<FieldRef> MutateField(api::Ioctl name, api::Argument* argument, Side side);

  // Changes the inputs in any way, and keeps counts and pointers mostly in step.
  void Mutate(api::Ioctl name, api::Argument* argument);

  api::Argument Invent(api::Ioctl name);

  // A call that reads, tries or sets some known controls. Nothing if none is known.
  std::optional<pb::Ioctl> InventControlCall();

  // A boundary, a neighbour, another constant or flag, or a value that the driver has used.
  uint64_t Another(const FieldDescriptor* field, uint64_t old);

  // Makes pointers and arrays fit the counts and selectors.
  void Mend(api::Ioctl name, api::Argument* argument);

  void Scramble(std::string* bytes);

 private:
  uint64_t Number(uint64_t old);
  uint64_t Plausible(const FieldDescriptor* field);
  int64_t ControlValue(const api::QueryExtCtrl& control);

  const Vocabulary& vocabulary_;
  Random& random_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_VALUES_H_
