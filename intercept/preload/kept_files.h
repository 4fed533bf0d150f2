// Keeps the session's files within reach of a process that is about to lose sight of the session
// folder, as by a chroot, a mount or a change of user. They are kept as open descriptors, which the
// programs that it starts inherit. No folder is kept open, because that would be a way out of a
// chroot.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_KEPT_FILES_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_KEPT_FILES_H_

#include "intercept/preload/text.h"

namespace v4l2tape::preload {

enum class KeptFile { kChannel, kPreload, kLoader, kMuslPreload };

// Opens those of the files that are not open yet.
void KeepSessionFiles();

// Takes over the files that the parent has kept. Call it when the process starts.
void InheritKeptFiles();

bool HasKeptFiles();

// The file's descriptor. It is -1 if there is none, or if the program has closed it.
int KeptFd(KeptFile file);

// Writes to `path` a name by which a new program can open the file. Returns false if there is none.
bool NameKeptFile(KeptFile file, Text& path);

// Whether an entry of LD_PRELOAD is a name that NameKeptFile may have given.
bool IsNameOfKeptPreload(std::string_view entry);

// Writes the entry of the environment that InheritKeptFiles reads, up to its "=" or whole.
void WriteKeptFilesName(Text& entry);
void WriteKeptFilesEntry(Text& entry);
inline constexpr size_t kLongestKeptName = 255;
inline constexpr size_t kLongestKeptFilesEntry = kLongestKeptName + 256;

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_KEPT_FILES_H_
