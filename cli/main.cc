#include "cli/subcommand.h"

int main(int argc, char** argv) {
  namespace cli = v4l2tape::cli;
  return cli::Dispatch(
      {{"record", "Run a command, and write its calls on V4L2 nodes to a trace", true, cli::Record},
       {"replay", "Run a command against a trace instead of a device", true, cli::Replay},
       {"info", "Summarise a trace", false, cli::Info},
       {"dump", "Print the events of a trace", false, cli::Dump},
       {"check", "Find where a trace breaks the V4L2 specification", false, cli::Check},
       {"diff", "Find what changed between two traces", false, cli::Diff},
       {"import", "Make a trace from the text that `dump --format=textproto` prints", false,
        cli::Import}},
      cli::Words(argv + std::min(argc, 1), argv + argc));
}
