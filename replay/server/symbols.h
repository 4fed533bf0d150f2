// Turns a code address of another process into functions and source lines.

#ifndef V4L2_TAPE_REPLAY_SERVER_SYMBOLS_H_
#define V4L2_TAPE_REPLAY_SERVER_SYMBOLS_H_

#include <elfutils/libdwfl.h>

#include <cstdint>
#include <string>
#include <vector>

namespace v4l2tape {

// The strings come from the program's files as they are, and are empty if unknown.
struct CodeLocation {
  std::string function;  // Demangled.
  std::string file;
  int line = 0;
  std::string module;   // The path of the program or library.
  uint64_t offset = 0;  // The address within `module`, as addr2line takes it.
};

// The path of the file that is mapped at `address`, or "".
std::string ModuleAt(Dwfl* modules, uint64_t address);

// Returns one location for each function that is inlined at `address`, innermost first, and then
// one for the function that contains them.
std::vector<CodeLocation> LocationsAt(Dwfl* modules, uint64_t address);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_SYMBOLS_H_
