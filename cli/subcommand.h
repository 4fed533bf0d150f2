// Option parsing, exit statuses and messages for the subcommands. Each subcommand has its own file,
// and main.cc lists them.

#ifndef V4L2_TAPE_CLI_SUBCOMMAND_H_
#define V4L2_TAPE_CLI_SUBCOMMAND_H_

#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "schema/file/trace_reader.h"

namespace CLI {
class App;
}

namespace v4l2tape::cli {

// The exit status for a usage or I/O error.
inline constexpr int kTrouble = 2;
// Exit statuses for the subcommands that otherwise exit with the status of the command that they
// run.
inline constexpr int kDivergence = 122;
inline constexpr int kOwnFailure = 125;
inline constexpr int kNotExecutable = 126;
inline constexpr int kNotFound = 127;

// Each subcommand is a function that declares its options, and returns the Action to run once they
// are parsed. The Action gets the words after `--`, and returns the exit status.
using Words = std::vector<std::string>;
using Action = std::function<int(const Words& command)>;

// Declares a subcommand's options. It wraps CLI11, which is slow to compile, so that only
// options.cc includes it.
class Options {
 public:
  explicit Options(CLI::App& app) : app_(app) {}
  void Required(const std::string& name, const std::string& value_name, std::string* value,
                const std::string& help);
  void Optional(const std::string& name, const std::string& value_name, std::string* value,
                const std::string& help);
  // One positional argument or more.
  void Several(const std::string& name, Words* values, const std::string& help);
  // Any number of positional arguments.
  void Any(const std::string& name, Words* values, const std::string& help);
  void Flag(const std::string& name, bool* value, const std::string& help);
  // For Seconds and Number, the initial `*value` is the default. --help omits a default of 0
  // seconds.
  void Seconds(const std::string& name, double* value, const std::string& help);
  void Number(const std::string& name, uint32_t* value, const std::string& help);
  // The default is the first choice.
  void Choice(const std::string& name, const Words& choices, std::string* value,
              const std::string& help);
  // An option that may be repeated. With `split`, commas also separate values.
  void List(const std::string& name, const std::string& value_name, Words* values,
            const std::string& help, bool split = true);
  // Makes `status` the exit status for bad usage if the command line has `flag`.
  void TroubleStatusWith(const std::string& flag, int status) { trouble_ = {flag, status}; }
  const std::pair<std::string, int>& trouble() const { return trouble_; }
  // Adds an example to --help. `words` is the command line after "v4l2-tape".
  void Example(const std::string& words);

 private:
  CLI::App& app_;
  std::pair<std::string, int> trouble_;
};

// What follows `--`.
enum class Tail {
  kNone,
  kCommand,  // A command to run, whose exit status becomes that of v4l2-tape.
  kSubject,  // A command to be tested.
  kFuzzerFlags,
};

struct Subcommand {
  std::string name;
  std::string summary;
  Tail tail = Tail::kNone;
  Action (*declare)(Options& options) = nullptr;
};

// Parses the command line and runs one of the subcommands.
int Dispatch(const std::vector<Subcommand>& subcommands, Words words);

Action Check(Options& options);
Action Ctl(Options& options);
Action Diff(Options& options);
Action Drive(Options& options);
Action Dump(Options& options);
Action Frames(Options& options);
Action FuzzApp(Options& options);
Action FuzzDriver(Options& options);
Action Mock(Options& options);
Action Probe(Options& options);
Action Import(Options& options);
Action Info(Options& options);
Action Record(Options& options);
Action Replay(Options& options);
Action Scrub(Options& options);
Action Trim(Options& options);

// Returns the subcommands of the reduced build for field devices, which need only the recorder's
// code.
std::vector<Subcommand> FieldSubcommands();

// Declares --device and --allow, for the subcommands that make calls on real nodes.
void DeclareDevices(Options& options, Words* devices, Words* allowed);

// Returns the main path of the trace's node that the user named as /dev/video0 or video0.
absl::StatusOr<std::string> FindNode(const TraceReader& trace, const std::string& given);

// Prints a line on standard error, prefixed with "v4l2-tape: ".
void Say(const std::string& text);

// If `status` is an error, prints it and returns `failure`. Otherwise returns 0.
int Complain(const absl::Status& status, int failure);

inline int StatusOrTrouble(const absl::StatusOr<int>& status) {
  return status.ok() ? *status : Complain(status.status(), kTrouble);
}

// Returns 0 if the command's program exists and is executable. Otherwise prints the reason, and
// returns 126 or 127.
int CheckProgram(const Words& command);

// Fails if `output` is the regular file `input`, under any name.
absl::Status RefuseToOverwrite(const std::string& input, const std::string& output);

void WarnOfTruncation(const std::string& path);

// Flushes standard output, and fails if any write to it has failed.
absl::Status FlushOutput();

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_SUBCOMMAND_H_
