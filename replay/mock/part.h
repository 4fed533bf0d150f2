// What the parts of a modelled node share.

#ifndef V4L2_TAPE_REPLAY_MOCK_PART_H_
#define V4L2_TAPE_REPLAY_MOCK_PART_H_

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "profile/device_description.h"
#include "replay/device.h"
#include "replay/mock/faults.h"

namespace v4l2tape::mock {

// An ioctl on its way through a node. `argument` starts as the input, and ends as the answer.
struct IoctlCall {
  const Call& call;
  api::Ioctl name;
  uint32_t handle;
  api::Argument& argument;
  pb::Event& answer;
};

// An errno or 0; or kBlocks; or nothing if the ioctl is not that part's.
using Reply = std::optional<int>;
inline constexpr int kBlocks = -1;

// The answers that no trace held.
class Inventions {
 public:
  void Note(const std::string& device, const std::string& topic, const std::string& detail);
  std::vector<std::string> Lines() const;

 private:
  std::map<std::pair<std::string, std::string>, std::set<std::string>> notes_;
};

struct NodeContext {
  // The selected input's record, or that of the input as found if no trace selected it.
  const InputDescription& recorded() const;
  const Listing* List(const ListKey& key) const;

  void Invent(const std::string& topic, const std::string& detail = "") const {
    inventions.Note(description.path, topic, detail);
  }

  // Whether a trace shows that the driver lacks the ioctl.
  bool Lacks(api::Ioctl ioctl) const;

  const NodeDescription& description;
  Faults& faults;
  Inventions& inventions;
  CommandMonitor& monitor;
  bool realtime = false;
  uint32_t input = 0;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_PART_H_
