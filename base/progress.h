// One line on a terminal that says how far long work has come.

#ifndef V4L2_TAPE_BASE_PROGRESS_H_
#define V4L2_TAPE_BASE_PROGRESS_H_

#include <cstdint>
#include <string_view>

namespace v4l2tape {

// Until this is called, and whenever standard error is no terminal, the others do nothing.
void EnableProgress(bool wanted = true);

// Cheap enough to call often. Work that ends within half a second shows nothing.
void ShowProgress(std::string_view what, uint64_t done, uint64_t total);

// Call it before any other output.
void ClearProgress();

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_PROGRESS_H_
