// Finds v4l2-tape's installed files, from the path of the running program.

#ifndef V4L2_TAPE_INTERCEPT_INSTALLATION_H_
#define V4L2_TAPE_INTERCEPT_INSTALLATION_H_

#include <string>

namespace v4l2tape {

// PREFIX/lib/v4l2-tape, which has the preloads.
std::string InstalledLibraryFolder();

// The path by which to start v4l2-tape again. In a package, that is the launcher (launcher/).
std::string OwnProgram();

// What this system's dynamic loader expands $LIB to, such as "lib/x86_64-linux-gnu".
std::string SystemLibraryFolder();

// Undoes what the launcher has changed in the environment. Call it first.
void RestoreEnvironment();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_INSTALLATION_H_
