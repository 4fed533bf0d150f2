// The command line, parsed with CLI11.

#include <CLI/CLI.hpp>
#include <algorithm>

#include "base/progress.h"
#include "cli/help.h"
#include "cli/resources.h"
#include "cli/subcommand.h"
#include "schema/file/trace_format.h"

namespace v4l2tape::cli {

constexpr char kVersion[] = "0.1";

void Options::Required(const std::string& name, const std::string& value_name, std::string* value,
                       const std::string& help) {
  app_.add_option(name, *value, help)->type_name(value_name)->required();
}

void Options::Optional(const std::string& name, const std::string& value_name, std::string* value,
                       const std::string& help) {
  app_.add_option(name, *value, help)->type_name(value_name);
}

void Options::Several(const std::string& name, Words* values, const std::string& help) {
  app_.add_option(name, *values, help)->type_name("")->required();
}

void Options::Any(const std::string& name, Words* values, const std::string& help) {
  app_.add_option(name, *values, help)->type_name("");
}

void Options::Flag(const std::string& name, bool* value, const std::string& help) {
  app_.add_flag(name, *value, help);
}

void Options::Seconds(const std::string& name, double* value, const std::string& help) {
  app_.add_option(name, *value, help)
      ->type_name("SECONDS")
      ->default_str(*value > 0 ? absl::StrCat(*value) : "")
      ->check([](const std::string& text) {
        const double seconds = strtod(text.c_str(), nullptr);
        return seconds > 0 && seconds <= 86400 ? "" : "it must be above 0, and a day at most";
      });
}

void Options::Number(const std::string& name, uint32_t* value, const std::string& help) {
  app_.add_option(name, *value, help)->type_name("N")->capture_default_str();
}

void Options::Choice(const std::string& name, const Words& choices, std::string* value,
                     const std::string& help) {
  *value = choices.front();
  app_.add_option(name, *value, help)->check(CLI::IsMember(choices))->capture_default_str();
}

void Options::List(const std::string& name, const std::string& value_name, Words* values,
                   const std::string& help, bool split) {
  app_.add_option(name, *values, help)
      ->type_name(value_name)
      ->delimiter(split ? ',' : '\0')
      ->allow_extra_args(false);
}

void Options::Example(const std::string& words) {
  const std::string before = app_.get_footer();
  app_.footer(before + (before.empty() ? "" : "\n\n") + "Example:\n  v4l2-tape " + words);
}

int Dispatch(const std::vector<Subcommand>& subcommands, Words words) {
  CLI::App app("Records what a program does with V4L2 devices, and replays it with no device.",
               "v4l2-tape");
  app.set_version_flag("--version", std::string("v4l2-tape ") + kVersion + ", trace format " +
                                        std::to_string(kFormatVersion));
  app.formatter_fn(HelpText);
  app.require_subcommand(1);
  if (!words.empty() && words.front() == "help") {
    words.erase(words.begin());
    words.emplace_back("--help");
  }
  const Subcommand* chosen = nullptr;
  Action action;
  int trouble = kTrouble;
  for (const Subcommand& subcommand : subcommands) {
    CLI::App& parser = *app.add_subcommand(subcommand.name, subcommand.summary);
    if (subcommand.tail != Tail::kNone) {
      parser.footer(subcommand.tail == Tail::kFuzzerFlags
                        ? "libFuzzer's flags come last: -- -max_total_time=600"
                        : "The command to run comes last: -- COMMAND...");
    }
    if (words.empty() || words.front() != subcommand.name) continue;
    Options options(parser);
    chosen = &subcommand;
    action = subcommand.declare(options);
    const auto& [flag, status] = options.trouble();
    if (!flag.empty() && std::count(words.begin(), words.end(), flag) != 0) trouble = status;
  }
  const Tail tail = chosen != nullptr ? chosen->tail : Tail::kNone;
  const auto dashes =
      tail != Tail::kNone ? std::find(words.begin(), words.end(), "--") : words.end();
  const Words command(dashes == words.end() ? dashes : dashes + 1, words.end());
  std::string mistake;
  try {
    app.parse(Words(std::make_reverse_iterator(dashes), words.rend()));
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    mistake = error.what();
  }
  if (chosen == nullptr) {
    mistake =
        words.empty() ? "a subcommand is required" : "there is no subcommand " + words.front();
  }
  if ((tail == Tail::kCommand || tail == Tail::kSubject) && command.empty())
    mistake = "the command to run must follow --";
  const int failure = tail == Tail::kCommand ? kOwnFailure : trouble;
  // Show progress only if no command is run, so that it does not mix with the command's output.
  if (tail == Tail::kNone) EnableProgress();
  if (mistake.empty() && chosen != nullptr) {
    // The recorder has a budget of its own, and libFuzzer a limit.
    const bool is_bounded = tail != Tail::kFuzzerFlags && chosen->declare != Record;
    return RunWithinResources([&] { return action(command); }, is_bounded, failure);
  }
  Say(mistake + "\nSee: v4l2-tape " + (chosen != nullptr ? chosen->name + " " : "") + "--help");
  return failure;
}

}  // namespace v4l2tape::cli
