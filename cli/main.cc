#include "cli/subcommand.h"

int main(int argc, char** argv) {
  namespace cli = v4l2tape::cli;
  return cli::Dispatch(
      {{"record", "Run a command, and write its calls on V4L2 nodes to a trace", true, cli::Record},
       {"replay", "Run a command against a trace instead of a device", true, cli::Replay},
       {"mock", "Run any command against a camera that is built from traces", true, cli::Mock},
       {"probe", "Capture all that a device offers, for mock", false, cli::Probe},
       {"frames", "Write the frames of a trace to files", false, cli::Frames},
       {"info", "Summarise a trace", false, cli::Info},
       {"dump", "Print the events of a trace", false, cli::Dump},
       {"check", "Find where a trace breaks the V4L2 specification", false, cli::Check},
       {"diff", "Find what changed between two traces", false, cli::Diff},
       {"import", "Make a trace from textproto, or from pasted v4l2-ctl output", false,
        cli::Import}},
      cli::Words(argv + std::min(argc, 1), argv + argc));
}
