// Every ioctl that no other part models: queries get their recorded answers, and a setting that has
// been set reads back.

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

  // What a query gives now. `argument` has its inputs, and gets the answer.
  int Query(api::Ioctl name, api::Argument& argument) const;
  void Store(api::Ioctl getter, const api::Argument& value);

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
  std::map<std::pair<uint32_t, std::string>, api::Argument> changed_;  // By input and request.
  std::map<uint32_t, std::string> edids_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_SETTINGS_H_
