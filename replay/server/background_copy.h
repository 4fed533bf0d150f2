// Copies frames on a worker thread, so that the copy overlaps with the program's work as DMA would.

#ifndef V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_
#define V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_

#include <future>
#include <memory>
#include <string>

namespace v4l2tape {

// Starts copying `bytes` to `target`, which must stay mapped until the future is ready. Copies run
// one at a time, in the order of the calls.
std::future<void> CopyInBackground(char* target, std::shared_ptr<const std::string> bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_
