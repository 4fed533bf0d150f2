// Reads traces one after another, and gathers the devices that they show.

#ifndef V4L2_TAPE_PROFILE_DEVICES_TRACE_LOADER_H_
#define V4L2_TAPE_PROFILE_DEVICES_TRACE_LOADER_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "profile/device_description.h"
#include "profile/devices/file_set.h"
#include "profile/devices/merging.h"
#include "profile/devices/source_device.h"

namespace v4l2tape {

class TraceLoader {
 public:
  // `name` is what messages call the trace. A device that an earlier trace showed is merged with
  // it.
  absl::Status Add(std::unique_ptr<TraceReader> reader, const std::string& name);

  // Completes what the traces lack, and gives each device a place of its own. `copies` is as for
  // ArrangeDevices. Call it once.
  absl::StatusOr<DeviceDescription> Finish(uint32_t copies);

 private:
  struct Loaded {
    SourceDevice device;
    Identity identity;
    size_t last_source = 0;  // The latest trace that showed it.
    bool is_wanted = false;  // False if only probes of other devices showed it.
    std::string kernel_release;
  };
  // Where the calls on the nodes of one sighted peripheral go.
  struct Destination {
    size_t loaded = 0;
    Renumbering renumbering;
    std::map<std::string, uint32_t>
        inputs;  // The input that each node began with, by sighted path.
  };

  std::vector<Destination> Recognise(const std::vector<Peripheral>& seen, const std::string& name);
  void RemarkOnMerge(const Loaded& known, const Peripheral& seen, const std::string& name);
  absl::Status Learn(TraceReader& trace,
                     const std::map<uint32_t, std::vector<Destination>>& destinations);

  std::vector<Loaded> loaded_;
  FileSet shared_;
  DeviceDescription description_;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_PROFILE_DEVICES_TRACE_LOADER_H_
