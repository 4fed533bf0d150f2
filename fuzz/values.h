// Mutates and generates ioctl arguments, using the API description and the values that a driver has
// been seen to use (vocabulary.h).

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

  // Gives one random field a new value, and returns a reference to that field. Returns nullopt if
  // the argument has no suitable field.
  std::optional<FieldRef> MutateField(api::Ioctl name, api::Argument* argument, Side side);

  // Mutates the input fields, and usually keeps counts and pointers consistent with them.
  void Mutate(api::Ioctl name, api::Argument* argument);

  api::Argument Invent(api::Ioctl name);

  // Generates a call that gets, tries or sets some known controls. Returns nullopt if no control is
  // known.
  std::optional<pb::Ioctl> InventControlCall();

  // Returns a replacement for `old`: a boundary value, a nearby value, another constant or flag, or
  // a value that the driver has used.
  uint64_t Another(const FieldDescriptor* field, uint64_t old);

  // Makes the argument consistent: sets null pointers, extends arrays to their counts, and clears
  // the union members that are not selected.
  void MakeConsistent(api::Ioctl name, api::Argument* argument);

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
