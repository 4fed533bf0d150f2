#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>

#include "absl/strings/str_join.h"
#include "cli/subcommand.h"
#include "differ/rule.h"
#include "fuzz/driver/machine.h"
#include "fuzz/driver/seeds.h"
#include "fuzz/driver/setup.h"
#include "fuzz/fuzz_input.h"
#include "intercept/command.h"
#include "intercept/installation.h"
#include "live/drive/hazards.h"
#include "schema/print/summary.h"

namespace v4l2tape::cli {
namespace {

struct FuzzDriverSettings {
  fuzz::Setup setup;
  std::string corpus;
};

absl::StatusOr<Words> FuzzerCommand(const std::string& corpus, const fuzz::FindingsFolder& folder,
                                    const Words& flags) {
  namespace fs = std::filesystem;
  const std::string program = InstalledLibraryFolder() + "/fuzz-driver";
  if (access(program.c_str(), X_OK) != 0)
    return ErrnoError("the installation is incomplete: cannot run ", program);
  Words words = {program, absl::StrCat("-max_len=", fuzz::kLargestFuzzInputFile),
                 "-entropic_scale_per_exec_time=1", "-artifact_prefix=" + folder.PathOf(".work/")};
  std::error_code error;
  const bool is_folder = fs::is_directory(corpus, error);
  // libFuzzer writes new inputs to the first corpus folder, so that one must be writable.
  if (is_folder && access(corpus.c_str(), W_OK) != 0) {
    words.push_back(folder.PathOf("corpus"));
    fs::create_directory(words.back(), error);
    Say(corpus + " is read-only, so new inputs go to " + words.back());
  }
  words.push_back(corpus);
  words.insert(words.end(), flags.begin(), flags.end());
  if (is_folder) words.push_back(folder.PathOf("seeds"));
  return words;
}

// Runs the fuzzer until it exits or a worker reports a hang. A worker that hangs in the kernel
// never exits, so this also polls for its .hang file. Returns the exit status, or nullopt after a
// signal or a hang.
absl::StatusOr<std::optional<int>> Supervise(const fuzz::Setup& setup, const Words& words,
                                             const fuzz::FindingsFolder& folder) {
  setup.Export();
  Words environment;
  for (char** entry = environ; *entry != nullptr; ++entry) environment.emplace_back(*entry);
  ASSIGN_OR_RETURN(const auto fuzzer, Command::Start({words.front(), words, environment}));
  bool interrupted = false;
  for (; !fuzzer->Ending() && !folder.AnyHung(); usleep(100'000))
    interrupted |= !fuzzer->PassOnSignals().empty();
  interrupted |= !fuzzer->PassOnSignals().empty();
  const int status = ExitStatus(fuzzer->Ending().value_or(pb::Exit()));
  fuzzer->KillAll();
  if (!folder.AnyHung()) return interrupted ? std::nullopt : std::optional(status);
  Say("a call did not return. Restart the machine, and run the same command to go on");
  return std::nullopt;
}

void Summarise(const fuzz::FindingsFolder& folder) {
  if (const auto coverage = folder.Coverage(); !coverage.empty())
    Say("kernel code reached, in blocks: " +
        absl::StrJoin(coverage, ", ", absl::PairFormatter(" ")));
  const Words names = folder.List();
  Say(Counted(names.size(), "finding"));
  for (const std::string& name : names) {
    const std::string state =
        folder.IsMinimised(name) ? folder.RateText(name) : "not minimised yet";
    Say("  " + folder.PathOf(name) + (state.empty() ? "" : " (" + state + ")"));
  }
}

absl::StatusOr<int> FuzzNodes(FuzzDriverSettings settings, const Words& flags) {
  fuzz::Setup& setup = settings.setup;
  if (setup.guest.empty())
    Say("this can crash the machine and corrupt its disks. Run it only in a virtual machine.");
  RETURN_IF_ERROR(ParseHazards(setup.allowed).status());
  for (const std::string& rule : setup.ignored) {
    if (!AllRules().contains(rule.substr(0, rule.find(':'))))
      return absl::InvalidArgumentError("--suppress: there is no rule " + rule);
  }
  if (access(settings.corpus.c_str(), R_OK) != 0)
    return ErrnoError("cannot read ", settings.corpus);
  ASSIGN_OR_RETURN(const fuzz::Machine machine, fuzz::Machine::Open(setup));
  const NodeMap& nodes = machine.nodes;
  if (machine.guest) {
    // Each worker starts a guest of its own from the snapshot.
    setup.snapshot = machine.guest->snapshot();
    machine.guest->Stop();
  }
  ASSIGN_OR_RETURN(auto folder, fuzz::FindingsFolder::Open(setup.findings, nodes.files()));
  RETURN_IF_ERROR(folder.Recover());
  if (std::error_code error; std::filesystem::is_directory(settings.corpus, error)) {
    ASSIGN_OR_RETURN(const fuzz::Seeds seeds, fuzz::PrepareSeeds(settings.corpus, nodes, folder));
    for (const std::string& remark : seeds.remarks) Say(remark);
    setup.ignored.insert(setup.ignored.end(), seeds.known.begin(), seeds.known.end());
  } else if (!fuzz::UnpackFuzzInput(
                  ReadFile(settings.corpus, fuzz::kLargestFuzzInputFile).value_or(""))
                  .ok()) {
    return absl::InvalidArgumentError(settings.corpus +
                                      " is no input of the fuzzer's; put seed traces in a folder");
  }
  setup.devices = nodes.devices();
  setup.findings = folder.PathOf("");
  ASSIGN_OR_RETURN(const Words words, FuzzerCommand(settings.corpus, folder, flags));
  ASSIGN_OR_RETURN(std::optional<int> status, Supervise(setup, words, folder));
  if (status == 0 && !folder.Unfinished().empty()) {
    Say("minimising the last findings");
    setup.triage_only = true;
    ASSIGN_OR_RETURN(status, Supervise(setup, {words.front()}, folder));
  }
  RETURN_IF_ERROR(folder.Recover());
  Summarise(folder);
  if (status.value_or(0) != 0)
    return absl::UnknownError(absl::StrCat("the fuzzer itself ended with status ", *status));
  return folder.List().empty() ? 0 : 1;
}

}  // namespace

Action FuzzDriver(Options& options) {
  auto settings = std::make_shared<FuzzDriverSettings>();
  fuzz::Setup& setup = settings->setup;
  options.Required("-o,--output", "FINDINGS", &setup.findings,
                   "The folder for findings. A later run goes on from it");
  options.Required("CORPUS", "", &settings->corpus,
                   "A folder of seed traces. New inputs are added to it");
  DeclareDevices(options, &setup.devices, &setup.allowed);
  options.Optional(
      "--guest", "COMMAND", &setup.guest,
      "Fuzz a virtual machine from outside. COMMAND runs QEMU, as tools/vm-guest prints it. "
      "Without --device, all of its nodes are used");
  options.List("--suppress", "RULE[:IOCTL]", &setup.ignored, "A driver error that is no finding");
  options.Seconds("--timeout", &setup.hang_seconds, "A call that takes longer is a hang");
  options.Example("fuzz-driver -o findings --device /dev/video0 traces -- -max_total_time=600");
  return [settings](const Words& flags) { return StatusOrTrouble(FuzzNodes(*settings, flags)); };
}

}  // namespace v4l2tape::cli
