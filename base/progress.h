// A one-line progress indicator on standard error, for long operations.

#ifndef V4L2_TAPE_BASE_PROGRESS_H_
#define V4L2_TAPE_BASE_PROGRESS_H_

#include <cstdint>
#include <string_view>

namespace v4l2tape {

// ShowProgress and ClearProgress do nothing until this is called, or if standard error is not a
// terminal.
void EnableProgress(bool wanted = true);

// Shows "what: N%". Updates are rate-limited, so it is cheap to call often. Nothing is shown in the
// first half second after EnableProgress.
void ShowProgress(std::string_view what, uint64_t done, uint64_t total);

// Erases the progress line. Call it before printing anything else.
void ClearProgress();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_PROGRESS_H_
