// The base class for a family of rules, which checks one part of the API. Each family has a file
// under rules/.

#ifndef V4L2_TAPE_DIFFER_FAMILY_H_
#define V4L2_TAPE_DIFFER_FAMILY_H_

#include <algorithm>
#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "differ/deviations.h"
#include "differ/frame_quality.h"
#include "differ/frame_reader.h"
#include "differ/rule.h"
#include "differ/suspects.h"
#include "profile/state.h"
#include "schema/abi/events.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {

struct CheckContext {
  const TraceState& state;
  FrameReader* frames = nullptr;  // Null if the bytes of frames are not at hand.
  Findings findings;
  Suspects suspects{findings};
  std::map<std::string, FrameQualities> qualities;  // By node.
  const Moment* moment = nullptr;
  uint64_t number = 0;
};

class Family {
 public:
  explicit Family(CheckContext& context) : context_(context) {}
  virtual ~Family() = default;

  // Called for each call on a node that returned and whose argument could be read.
  virtual void Check(const Moment& m) = 0;
  // Called for each node of a poll, select or epoll wait that returned.
  virtual void CheckWait(const Moment& /*m*/, const pb::Wait::Entry& /*entry*/) {}
  virtual void Finish() {}

 protected:
  // Reports that the current event breaks `rule`.
  template <typename... Parts>
  void Flag(const Rule& rule, const Parts&... message) {
    Report(rule, {}, absl::StrCat(message...));
  }

  // Like Flag, with what a known deviation needs to tell whether it covers the violation.
  template <typename... Parts>
  void FlagWith(const Evidence& evidence, const Rule& rule, const Parts&... message) {
    Report(rule, evidence, absl::StrCat(message...));
  }

  // Like Flag, for a violation that another thread's call at the same time could explain.
  template <typename... Parts>
  void FlagUnlessRaced(const Rule& rule, const Parts&... message) {
    Suspect(rule, absl::StrCat(message...));
  }

  // Whether the trace's kernel is newer than the API description. Such a kernel may have constants,
  // flags and fields that are unknown here. The next four functions tolerate those, and no more.
  bool KernelIsNewer() const;

  // Whether `value` is no constant of `names`. A newer kernel's constants are taken to lie below
  // `limit`, and never at 0.
  bool IsUndefined(const EnumDescriptor* names, uint32_t value, uint32_t limit) const;
  template <typename Enum>
  bool IsUndefined(Enum value, uint32_t limit = 0xff) const {
    return IsUndefined(google::protobuf::GetEnumDescriptor<Enum>(), value, limit);
  }

  // The bits of `flags` that `names` lacks. On a newer kernel they count only if every such bit
  // of `field_bits` is set.
  uint32_t UndefinedFlags(const EnumDescriptor* names, uint32_t flags,
                          uint32_t field_bits = UINT32_MAX) const;

  // Whether reserved space that is not zero can hold a newer kernel's fields. It cannot if it is 8
  // bytes or more of one value, which is what a program fills it with to see whether it is cleared.
  template <typename Words>
  bool MayHoldNewFields(const Words& reserved) const {
    return KernelIsNewer() && (reserved.size() * sizeof(*reserved.begin()) < 8 ||
                               !std::equal(reserved.begin() + 1, reserved.end(), reserved.begin()));
  }

  template <typename Words>
  void RequireZero(const Rule& rule, const Words& reserved) {
    const auto set = std::find_if(reserved.begin(), reserved.end(), [](auto w) { return w != 0; });
    if (set == reserved.end() || MayHoldNewFields(reserved)) return;
    Flag(rule, "reserved[", set - reserved.begin(), "] must be 0; it is 0x", absl::Hex(*set), ".");
  }

  // Reports `rule` unless the char array of `room` bytes holds a non-empty, NUL-terminated string.
  void RequireText(const Rule& rule, const char* field, const std::string& bytes, size_t room);

  // The counts for the stream that the current call dequeued a frame from.
  FrameQuality& QualityOf(const std::optional<Image>& format);

  CheckContext& context() { return context_; }

 private:
  void Report(const Rule& rule, const Evidence& evidence, std::string message);
  void Suspect(const Rule& rule, std::string message);

  CheckContext& context_;
};

// Whether the errno means that the driver rejected the arguments. False for errors about the node
// or its state, such as ENOTTY, EBUSY or EIO.
bool IsRefusal(int error);

// Whether two frame intervals are within half a percent. USB cameras count in units of 100 ns, so
// equal intervals are often not the same fraction.
bool IsAboutEqual(const api::Fract& a, const api::Fract& b);

// Returns a mask of capabilities. A node needs at least one of them to have a queue of this type.
uint32_t CapabilitiesFor(api::BufType type);

std::unique_ptr<Family> BufferRules(CheckContext& context);
std::unique_ptr<Family> CallRules(CheckContext& context);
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
std::unique_ptr<Family> PictureRules(CheckContext& context);
std::unique_ptr<Family> PixFormatRules(CheckContext& context);
std::unique_ptr<Family> QueueStateRules(CheckContext& context);
std::unique_ptr<Family> SelectionRules(CheckContext& context);
std::unique_ptr<Family> SettingRules(CheckContext& context);
std::unique_ptr<Family> SizeRules(CheckContext& context);
std::unique_ptr<Family> SubdeviceRules(CheckContext& context);
std::unique_ptr<Family> WaitRules(CheckContext& context);

}  // namespace v4l2tape

#endif  // V4L2_TAPE_DIFFER_FAMILY_H_
