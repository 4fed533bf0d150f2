// Makes the environment of a new program, so that it loads this preload if it can. If it cannot,
// the preload is left out, so that the dynamic loader has nothing to complain of.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_ENVIRONMENT_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_ENVIRONMENT_H_

#include "intercept/preload/libc.h"
#include "intercept/program_kind.h"

namespace v4l2tape::preload {

using Words = char* const*;

// Whether a new program could load the preload, from the session folder or from a kept file.
bool CanPassOnPreload(ProgramKind kind);

// Calls `real` with `environment` if that will do, or else with a changed copy on the stack.
// `extra`, if not null, is one more entry.
void WithEnvironment(ProgramKind kind, Words environment, char* extra, Callback<void(Words)> real);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_ENVIRONMENT_H_
