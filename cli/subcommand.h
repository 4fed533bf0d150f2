// What the subcommands share. Each has its own file, and main.cc lists them.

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

inline constexpr int kTrouble = 2;
// For the subcommands that exit with the status of a command.
inline constexpr int kDivergence = 122;
inline constexpr int kOwnFailure = 125;
inline constexpr int kNotExecutable = 126;
inline constexpr int kNotFound = 127;

// A subcommand declares its options, and returns what to do once they are parsed.
using Words = std::vector<std::string>;
using Action = std::function<int(const Words& command)>;

// CLI11 is slow to compile, so only options.cc includes it.
class Options {
 public:
  explicit Options(CLI::App& app) : app_(app) {}
  void Required(const std::string& name, const std::string& value_name, std::string* value,
                const std::string& help);
  void Optional(const std::string& name, const std::string& value_name, std::string* value,
                const std::string& help);
  // One positional argument or more.
  void Several(const std::string& name, Words* values, const std::string& help);
  void Flag(const std::string& name, bool* value, const std::string& help);
  // The default is the value that is there, unless that is 0 seconds.
  void Seconds(const std::string& name, double* value, const std::string& help);
  void Number(const std::string& name, uint32_t* value, const std::string& help);
  // The default is the first choice.
  void Choice(const std::string& name, const Words& choices, std::string* value,
              const std::string& help);
  // It may be repeated. With `split`, commas separate values too.
  void List(const std::string& name, const std::string& value_name, Words* values,
            const std::string& help, bool split = true);
  // For --help. It follows the program's name.
  void Example(const std::string& words);

 private:
  CLI::App& app_;
};

// What follows `--`.
enum class Tail {
  kNone,
  kCommand,  // Whose exit status becomes ours.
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

// Those that need no more than the recorder does.
std::vector<Subcommand> FieldSubcommands();

// The options of the subcommands that make calls on real nodes.
void DeclareDevices(Options& options, Words* devices, Words* allowed);

// A line on standard error, after the program's name.
void Say(const std::string& text);

// Says what went wrong, if anything, and returns `failure` or else 0.
int Complain(const absl::Status& status, int failure);

inline int StatusOrTrouble(const absl::StatusOr<int>& status) {
  return status.ok() ? *status : Complain(status.status(), kTrouble);
}

// 0 if the command's program exists and may run. Otherwise says why not, and returns 126 or 127.
int CheckProgram(const Words& command);

void WarnOfTruncation(const std::string& path);

// Fails if standard output could not take all that was printed.
absl::Status FlushOutput();

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_SUBCOMMAND_H_
