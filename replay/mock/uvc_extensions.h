// The extension units of a mock USB camera: the values of their controls, and the V4L2 controls
// that programs map onto bits of those values.

#ifndef V4L2_TAPE_REPLAY_MOCK_UVC_EXTENSIONS_H_
#define V4L2_TAPE_REPLAY_MOCK_UVC_EXTENSIONS_H_

#include <map>
#include <optional>
#include <string>

#include "replay/mock/part.h"

namespace v4l2tape::mock {

class UvcExtensions {
 public:
  using Address = std::pair<uint32_t, uint32_t>;  // A unit and a selector.

  struct Mapping {
    Address address;
    api::UvcXuControlMapping asked;
  };

  explicit UvcExtensions(const NodeContext& context) : context_(context) {}

  // Answers UVCIOC_CTRL_QUERY. Returns 0 or an errno.
  int Query(api::UvcXuControlQuery& query);

  // Checks the argument of UVCIOC_CTRL_MAP, and finds the control that it is about.
  Recorded<Mapping> Map(const api::UvcXuControlMapping& asked) const;

  // The V4L2 control that a mapping makes, and its value.
  Control Describe(const Mapping& mapping) const;
  int32_t Get(const Mapping& mapping);
  void Set(const Mapping& mapping, int32_t value);

 private:
  const ExtensionControl* Find(Address address) const;
  uint8_t InfoOf(Address address) const;
  Recorded<std::string> Read(Address address, api::UvcQuery query, size_t size) const;
  int Write(Address address, const std::string& bytes);

  // The bytes that mapped controls see. The driver asks the camera only once, unless the camera
  // says that it changes them by itself.
  std::string& Cached(Address address);

  const NodeContext& context_;
  std::map<Address, std::string> written_;
  std::map<Address, std::string> cached_;
};

}  // namespace v4l2tape::mock

#endif  // V4L2_TAPE_REPLAY_MOCK_UVC_EXTENSIONS_H_
