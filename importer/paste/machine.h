// Puts pasted nodes, lists of devices and media graphs together as one machine's trace.

#ifndef V4L2_TAPE_IMPORTER_PASTE_MACHINE_H_
#define V4L2_TAPE_IMPORTER_PASTE_MACHINE_H_

#include <functional>

#include "importer/paste/paste.h"

namespace v4l2tape::listing {

// The device number that an imported node gets. `path` has a name such as the kernel gives.
DeviceNumber NumberOfPastedNode(const std::string& path);

// `warn` is told of all that has to be assumed.
pb::Trace TraceOfMachine(std::map<std::string, PastedNode> nodes,
                         const std::vector<ListedDevice>& listed,
                         const std::vector<WholeGraph>& graphs,
                         const std::function<void(const std::string&)>& warn);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_MACHINE_H_
