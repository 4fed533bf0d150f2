// The base class for a family of rules, which checks one part of the API. Each family has a file
// under rules/.

#ifndef V4L2_TAPE_DIFFER_FAMILY_H_
#define V4L2_TAPE_DIFFER_FAMILY_H_

#include <algorithm>
#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "differ/rule.h"
#include "profile/state.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {

struct CheckContext {
  const TraceState& state;
  Findings findings;
  const pb::Event* event = nullptr;
  uint64_t number = 0;
};

class Family {
 public:
  explicit Family(CheckContext& context) : context_(context) {}
  virtual ~Family() = default;

  // Called for each call on a node that returned and whose argument could be read.
  virtual void Check(const Moment& m) = 0;
  virtual void Finish() {}

 protected:
  // Reports that the current event breaks `rule`.
  template <typename... Parts>
  void Flag(const Rule& rule, const Parts&... message) {
    context_.findings.Add(rule, *context_.event, context_.number, absl::StrCat(message...));
  }

  template <typename Words>
  void RequireZero(const Rule& rule, const Words& reserved) {
    const auto set = std::find_if(reserved.begin(), reserved.end(), [](auto w) { return w != 0; });
    if (set == reserved.end()) return;
    Flag(rule, "reserved[", set - reserved.begin(), "] must be 0; it is 0x", absl::Hex(*set), ".");
  }

  // Reports `rule` unless the char array of `room` bytes holds a non-empty, NUL-terminated string.
  void RequireText(const Rule& rule, const char* field, const std::string& bytes, size_t room);

  CheckContext& context() { return context_; }

 private:
  CheckContext& context_;
};

// Whether the errno means that the driver rejected the arguments. False for errors about the node
// or its state, such as ENOTTY, EBUSY or EIO.
bool IsRefusal(int error);

// Returns a mask of capabilities. A node needs at least one of them to have a queue of this type.
uint32_t CapabilitiesFor(api::BufType type);

std::unique_ptr<Family> BufferRules(CheckContext& context);
std::unique_ptr<Family> CapabilityRules(CheckContext& context);
std::unique_ptr<Family> CodecRules(CheckContext& context);
std::unique_ptr<Family> ControlQueryRules(CheckContext& context);
std::unique_ptr<Family> ControlValueRules(CheckContext& context);
std::unique_ptr<Family> EventRules(CheckContext& context);
std::unique_ptr<Family> FormatListRules(CheckContext& context);
std::unique_ptr<Family> FrameRules(CheckContext& context);
std::unique_ptr<Family> ListRules(CheckContext& context);
std::unique_ptr<Family> MediaRules(CheckContext& context);
std::unique_ptr<Family> NegotiationRules(CheckContext& context);
std::unique_ptr<Family> PixFormatRules(CheckContext& context);
std::unique_ptr<Family> SelectionRules(CheckContext& context);
std::unique_ptr<Family> SizeRules(CheckContext& context);
std::unique_ptr<Family> SubdeviceRules(CheckContext& context);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_FAMILY_H_
