// Runs one of the targets in self/targets.h under libFuzzer. tools/fuzz-self builds and starts it.
//
//   V4L2_TAPE_TARGET=rules self CORPUS [FLAG...]
//   V4L2_TAPE_TARGET=rules V4L2_TAPE_SEEDS=FOLDER self TRACE...   writes its seeds instead

#include <iostream>

#include "fuzz/files.h"
#include "fuzz/mutator.h"
#include "fuzz/self/seeds.h"
#include "google/protobuf/stubs/logging.h"
#include "schema/file/validate.h"

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t room);

namespace v4l2tape::fuzz {
namespace {

const SelfTarget* chosen = nullptr;

absl::Status WriteSeeds(const std::string& folder, const std::vector<std::string>& traces) {
  for (const std::string& path : traces) {
    ASSIGN_OR_RETURN(const std::vector<std::string> seeds, SeedsFrom(path, chosen->input));
    for (size_t i = 0; i < seeds.size(); ++i)
      RETURN_IF_ERROR(SaveFile(absl::StrCat(folder, "/", BaseName(path), "-", i), seeds[i]));
  }
  return absl::OkStatus();
}

void MutateBothSides(pb::Trace* trace, unsigned seed) {
  Vocabularies nodes;
  for (const pb::File& file : trace->files()) nodes[file.path()];
  Random random(seed);
  for (int i = 0; i < 8; ++i) {
    const pb::Event& event = random.Pick(trace->events());
    nodes[event.device()].Learn(event.ioctl());
  }
  Mutator mutator(nodes, seed);
  if (random.Chance(40)) mutator.Mutate(trace);
  for (pb::Event& event : *trace->mutable_events()) {
    if (event.unfinished() && random.Chance(90)) {
      event.clear_unfinished();
      if (event.ioctl().has_before())
        *event.mutable_ioctl()->mutable_after() = event.ioctl().before();
    }
    if (random.Below(400) == 0) event.set_fd(random.Index(300) - 50);
  }
  do {
    mutator.MutateAnswer(trace);
  } while (random.Chance(60));
}

}  // namespace
}  // namespace v4l2tape::fuzz

namespace fuzz = v4l2tape::fuzz;

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  google::protobuf::SetLogHandler(nullptr);
  const char* name = getenv("V4L2_TAPE_TARGET");
  std::string names;
  for (const fuzz::SelfTarget& target : fuzz::SelfTargets()) {
    if (name != nullptr && target.name == name) fuzz::chosen = &target;
    names += " " + target.name;
  }
  if (fuzz::chosen == nullptr) {
    std::cerr << "The target must be one of:" << names << "\n";
    exit(2);
  }
  const char* folder = getenv("V4L2_TAPE_SEEDS");
  if (folder == nullptr) return 0;
  const absl::Status status = fuzz::WriteSeeds(folder, {*argv + 1, *argv + *argc});
  if (!status.ok()) std::cerr << status.message() << "\n";
  exit(status.ok() ? 0 : 2);
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  fuzz::chosen->run({reinterpret_cast<const char*>(data), size});
  return 0;
}

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t room, unsigned seed) {
  v4l2tape::pb::Trace trace;
  if (fuzz::chosen->input != fuzz::SelfTarget::kTrace || seed % 4 == 0 ||
      !trace.ParseFromArray(data, static_cast<int>(size)) || trace.events().empty() ||
      !std::all_of(trace.events().begin(), trace.events().end(),
                   [](const auto& event) { return v4l2tape::ValidateEvent(event).ok(); })) {
    return LLVMFuzzerMutate(data, size, room);
  }
  fuzz::MutateBothSides(&trace, seed);
  return trace.SerializeToArray(data, static_cast<int>(room)) ? trace.ByteSizeLong() : 0;
}
