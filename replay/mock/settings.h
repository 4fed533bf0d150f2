// Answers the ioctls that no other part of a mock node handles. A query gets its recorded answer,
// unless the program has changed that setting, in which case it gets the new value.

#ifndef V4L2_TAPE_REPLAY_MOCK_SETTINGS_H_
#define V4L2_TAPE_REPLAY_MOCK_SETTINGS_H_

#include <map>
#include <string>

#include "replay/mock/camera.h"

namespace v4l2tape::mock {

class Settings {
 public:
  // `camera` may be null.
  Settings(const NodeContext& context, Camera* camera) : context_(context), camera_(camera) {}

  int Answer(const IoctlCall& ask);

  // Answers a query from the current state. `argument` holds the inputs, and receives the answer.
  // Returns 0 or an errno.
  int Query(api::Ioctl name, api::Argument& argument) const;
  void Store(api::Ioctl getter, const api::Argument& value);

  // How the crop and compose rectangles of the selected input change the picture.
  Adjustments Selections() const;

 private:
  const Recorded<api::Argument>* Find(const std::string& request, bool any_input) const;
  int Enumerate(api::Ioctl name, const ListPosition& position, api::Argument& argument) const;
  int Set(const IoctlCall& ask);
  int SetStandard(const api::Argument& asked);
  int SetTimings(api::Argument& argument);
  int SetSelection(api::Selection& selection);
  int Crop(const IoctlCall& ask);
  int Edid(const IoctlCall& ask);

  const NodeContext& context_;
  Camera* camera_;
  // The settings that the program has changed, keyed by input and by the RequestText of the query.
  std::map<std::pair<uint32_t, std::string>, api::Argument> changed_;
  std::map<uint32_t, std::string> edids_;
  // What each rectangle that the program has set was at the start, by input and target.
  std::map<std::pair<uint32_t, api::SelectionTarget>, api::Rect> first_rectangles_;
  std::map<uint32_t, Adjustments> selections_;  // By input.
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SETTINGS_H_
