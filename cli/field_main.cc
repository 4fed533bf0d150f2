// The entry point of the reduced v4l2-tape for devices in the field: `record`, `info`, `scrub` and
// `trim`.

#include "cli/subcommand.h"
#include "intercept/installation.h"

int main(int argc, char** argv) {
  namespace cli = v4l2tape::cli;
  v4l2tape::RestoreEnvironment();
  return cli::Dispatch(cli::FieldSubcommands(), cli::Words(argv + std::min(argc, 1), argv + argc));
}
