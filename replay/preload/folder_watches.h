// inotify on a folder that is both real and recorded, such as /dev.
//
// The program's watch is on the real folder. A second watch, in the same inotify instance, is on
// the recorded one, where the server makes and removes nodes. When the program reads, the second
// watch's events get the descriptor of the first, and events on hidden nodes are taken out.

#ifndef V4L2_TAPE_REPLAY_PRELOAD_FOLDER_WATCHES_H_
#define V4L2_TAPE_REPLAY_PRELOAD_FOLDER_WATCHES_H_

#include <cstdint>

namespace v4l2tape::preload {

// inotify_add_watch and inotify_rm_watch.
int AddFolderWatch(int fd, const char* path, uint32_t events);
int RemoveFolderWatch(int fd, int watch);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_REPLAY_PRELOAD_FOLDER_WATCHES_H_
