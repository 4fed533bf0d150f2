// Early returns for absl::Status, and errors made from errno.
//
//   ASSIGN_OR_RETURN(UniqueFd file, OpenFile(path, O_RDONLY));
//   RETURN_IF_ERROR(WriteAll(file.get(), bytes));

#ifndef V4L2_TAPE_BASE_STATUS_H_
#define V4L2_TAPE_BASE_STATUS_H_

#include <cerrno>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"

#define RETURN_IF_ERROR(expression)                                         \
  do {                                                                      \
    if (absl::Status failure = (expression); !failure.ok()) return failure; \
  } while (false)

#define V4L2_TAPE_JOIN_AGAIN(a, b) a##b
#define V4L2_TAPE_JOIN(a, b) V4L2_TAPE_JOIN_AGAIN(a, b)
// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define V4L2_TAPE_ASSIGN(holder, target, expression) \
  auto holder = (expression);                        \
  if (!holder.ok()) return holder.status();          \
  target = *std::move(holder)
// NOLINTEND(bugprone-macro-parentheses)

// Expands to several statements, so it cannot be the body of an `if` without braces.
#define ASSIGN_OR_RETURN(target, expression) \
  V4L2_TAPE_ASSIGN(V4L2_TAPE_JOIN(result_, __LINE__), target, expression)

namespace v4l2tape {

// An error that reads "<what>: <the text of errno>".
template <typename... Parts>
absl::Status ErrnoError(const Parts&... what) {
  const int error = errno;
  return absl::ErrnoToStatus(error, absl::StrCat(what...));
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_BASE_STATUS_H_
