// The part of v4l2-tape that is built for field devices.

#include "cli/subcommand.h"

int main(int argc, char** argv) {
  namespace cli = v4l2tape::cli;
  return cli::Dispatch(cli::FieldSubcommands(), cli::Words(argv + std::min(argc, 1), argv + argc));
}
