// Copies frames on a second thread, as a device's DMA would while the program does other work.

#ifndef V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_
#define V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_

#include <future>
#include <memory>
#include <string>

namespace v4l2tape {

// `target` must stay mapped until the future is ready. Copies run in the order asked.
std::future<void> CopyInBackground(char* target, std::shared_ptr<const std::string> bytes);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_SERVER_BACKGROUND_COPY_H_
