#include "cli/subcommand.h"
#include "intercept/installation.h"

int main(int argc, char** argv) {
  namespace cli = v4l2tape::cli;
  v4l2tape::RestoreEnvironment();
  using cli::Tail;
  std::vector<cli::Subcommand> all = cli::FieldSubcommands();
  all.insert(
      all.begin() + 1,
      {{"replay", "Run a command against a trace instead of a device", Tail::kCommand, cli::Replay},
       {"mock", "Run any command against a webcam, or a camera that is built from traces",
        Tail::kCommand, cli::Mock},
       {"ctl", "Inside mock: unplug or plug in a camera, change its picture, or list the calls",
        Tail::kNone, cli::Ctl},
       {"probe", "Capture all that a device offers, for mock", Tail::kNone, cli::Probe},
       {"frames", "Write the frames of a trace to files", Tail::kNone, cli::Frames},
       {"dump", "Print the events of a trace", Tail::kNone, cli::Dump},
       {"check", "Find where a trace breaks the V4L2 specification", Tail::kNone, cli::Check},
       {"diff", "Find what changed between two traces", Tail::kNone, cli::Diff},
       {"import", "Make a trace from textproto, or from what v4l2-ctl, strace and others print",
        Tail::kNone, cli::Import},
       {"drive", "Make the calls of a trace on real nodes, and record the answers", Tail::kNone,
        cli::Drive},
       {"fuzz-driver", "Fuzz a real driver with mutated traces. It can crash the machine: use a VM",
        Tail::kFuzzerFlags, cli::FuzzDriver},
       {"fuzz-app", "Run a command against mutated answers, and keep its crashes and hangs",
        Tail::kSubject, cli::FuzzApp}});
  return cli::Dispatch(all, cli::Words(argv + std::min(argc, 1), argv + argc));
}
