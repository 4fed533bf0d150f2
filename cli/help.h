// The text of --help. CLI11's own layout changes with its version, and the man page and the shell
// completion are made from this text.

#ifndef V4L2_TAPE_CLI_HELP_H_
#define V4L2_TAPE_CLI_HELP_H_

#include <CLI/CLI.hpp>
#include <string>

namespace v4l2tape::cli {

inline std::string HelpRow(const std::string& name, const std::string& text) {
  constexpr size_t kColumn = 30;
  std::string row = "  " + name;
  if (row.size() + 2 > kColumn) return row + "\n" + std::string(kColumn, ' ') + text + "\n";
  row.resize(kColumn, ' ');
  return row + text + "\n";
}

inline std::string HelpRow(const CLI::Option& option) {
  std::string name = option.get_name(option.get_positional(), /*all_options=*/true);
  if (option.get_items_expected_max() != 0) {
    if (!option.get_type_name().empty()) name += " " + option.get_type_name();
    if (!option.get_default_str().empty()) name += "=" + option.get_default_str();
    if (option.get_expected_max() > 1) name += " ...";
    if (option.get_required()) name += " REQUIRED";
  }
  return HelpRow(name, option.get_description());
}

// `name` is the program's name, and the subcommand's if `app` is one.
inline std::string HelpText(const CLI::App* app, const std::string& name, CLI::AppFormatMode) {
  std::string usage = "Usage: " + name + " [OPTIONS]";
  std::string positionals, options, subcommands;
  for (const CLI::Option* option : app->get_options()) {
    (option->get_positional() ? positionals : options) += HelpRow(*option);
    if (!option->get_positional()) continue;
    const std::string word =
        option->get_name(/*positional=*/true) + (option->get_expected_max() > 1 ? "..." : "");
    usage += option->get_required() ? " " + word : " [" + word + "]";
  }
  for (const CLI::App* subcommand : app->get_subcommands({}))
    subcommands += HelpRow(subcommand->get_name(), subcommand->get_description());
  const auto section = [](const std::string& title, const std::string& rows) {
    return rows.empty() ? "" : "\n" + title + ":\n" + rows;
  };
  return app->get_description() + "\n" + usage + (subcommands.empty() ? "\n" : " SUBCOMMAND\n") +
         section("Positionals", positionals) + section("Options", options) +
         section("Subcommands", subcommands) +
         (app->get_footer().empty() ? "" : "\n" + app->get_footer() + "\n");
}

}  // namespace v4l2tape::cli

#endif  // V4L2_TAPE_CLI_HELP_H_
