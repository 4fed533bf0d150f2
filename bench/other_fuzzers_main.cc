// The driver fuzzer with simpler input generators, as baselines for the structure-aware mutator.
// The file `strategy`, next to the executable, holds "bytes" or "random".
//
//   bytes    libFuzzer's own mutations of an input's serialised calls. A result that no longer
//            parses is discarded without being run.
//   random   new calls each time, from the API description alone: correct structs and valid
//            constants, but no values learnt from the driver.

#include <filesystem>

#include "fuzz/driver/target.h"
#include "fuzz/fuzz_input.h"
#include "fuzz/mutator.h"
#include "google/protobuf/stubs/logging.h"
#include "schema/file/validate.h"

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t room);

namespace v4l2tape::fuzz {
namespace {

pb::Trace MutateBytes(pb::Trace input) {
  const google::protobuf::LogSilencer quiet;
  pb::Trace calls;
  *calls.mutable_events() = input.events();
  const std::string encoded = calls.SerializeAsString();
  for (int tries = 0; tries < 100; ++tries) {
    std::string bytes = encoded + std::string(256, '\0');
    bytes.resize(
        LLVMFuzzerMutate(reinterpret_cast<uint8_t*>(bytes.data()), encoded.size(), bytes.size()));
    if (!calls.ParseFromString(bytes) ||
        !std::all_of(calls.events().begin(), calls.events().end(),
                     [](const auto& call) { return ValidateEvent(call).ok(); })) {
      continue;
    }
    *input.mutable_events() = calls.events();
    break;
  }
  return input;
}

pb::Trace RandomCalls(unsigned seed) {
  Vocabularies unknown;
  for (const auto& [node, vocabulary] : LivePlanner().vocabularies()) unknown[node];
  Mutator mutator(unknown, seed);
  pb::Trace input = EmptyFuzzInput();
  mutator.OpenAnother(&input);
  for (int i = 1; i <= 40; ++i)
    i % 10 == 0 ? mutator.InsertOtherCall(&input) : mutator.InsertIoctl(&input);
  Prune(&input);
  return input;
}

}  // namespace
}  // namespace v4l2tape::fuzz

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t room, unsigned seed) {
  namespace fuzz = v4l2tape::fuzz;
  static const bool random =
      v4l2tape::ReadFile(
          std::filesystem::read_symlink("/proc/self/exe").replace_filename("strategy"), 6)
          .value_or("") == "random";
  return fuzz::WriteInput(
      random ? fuzz::RandomCalls(seed) : fuzz::MutateBytes(fuzz::ReadInput(data, size)), data,
      room);
}
