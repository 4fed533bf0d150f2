// VIDIOC_QUERYCAP, and whether the node does what it says. Also the choice of an input.

#include "differ/family.h"

namespace v4l2tape {
namespace capabilities_rules {

constexpr char kPage[] = "v4l/vidioc-querycap";

const Rule kCapName("cap.bad-name", kDriverError, kPage,
                    "driver or card is empty or has no terminator");
const Rule kBusInfo("cap.bus-info", kDriverError, kPage,
                    "bus_info does not start with the name of a bus", Since(3, 7));
const Rule kCapReserved("cap.reserved", kDriverError, kPage, "reserved is not zero");
const Rule kNoDeviceCaps("cap.no-device-caps", kDriverWarning, kPage,
                         "V4L2_CAP_DEVICE_CAPS is not set", Since(3, 19));
const Rule kFlagInDeviceCaps("cap.device-caps-flag", kDriverError, kPage,
                             "device_caps has V4L2_CAP_DEVICE_CAPS");
const Rule kNotSubset("cap.device-caps-not-subset", kDriverError, kPage,
                      "device_caps has a capability that capabilities lacks");
const Rule kBothOverlays("cap.both-overlays", kDriverError, kPage,
                         "One node has both kinds of overlay");
const Rule kBothDirections("cap.both-directions", kDriverWarning, "v4l/dev-mem2mem",
                           "One node captures and outputs video, but is not memory-to-memory",
                           Since(3, 19));
const Rule kCapsChanged("cap.changed", kDriverWarning, kPage, "A node's capabilities changed");
const Rule kNoIo("cap.no-io-method", kDriverWarning, kPage,
                 "A video node has neither streaming nor read and write");
const Rule kUnadvertised("cap.type-not-advertised", kDriverWarning, kPage,
                         "The driver has buffers or formats for a type that the capabilities lack");
const Rule kWrongNode("cap.uses-missing-type", kProgramError, kPage,
                      "The program set up a buffer type that the node does not have");
const Rule kStreaming("cap.streaming-mismatch", kDriverError, kPage,
                      "V4L2_CAP_STREAMING disagrees with whether VIDIOC_REQBUFS exists");
const Rule kNoFormatIoctl("cap.format-ioctl-missing", kDriverError, "v4l/vidioc-g-fmt",
                          "A video node lacks VIDIOC_G_FMT or VIDIOC_S_FMT");
const Rule kInputName("input.bad-name", kDriverError, "v4l/vidioc-enuminput",
                      "An input's name is empty or has no terminator");
const Rule kInputType("input.bad-type", kDriverError, "v4l/vidioc-enuminput",
                      "An input is not a tuner, a camera or a touch device");
const Rule kInputUnlisted("input.unlisted", kDriverError, "v4l/vidioc-g-input",
                          "The driver reports or accepts an input that it does not list");
const Rule kNoInputIoctl("input.ioctl-missing", kDriverError, "v4l/vidioc-g-input",
                         "The driver lists inputs, but lacks VIDIOC_G_INPUT");
const Rule kInputIgnored("input.not-kept", kDriverError, "v4l/vidioc-g-input",
                         "VIDIOC_G_INPUT differs from the input that was just set");

constexpr uint32_t kCapturing = api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_CAPTURE_MPLANE;
constexpr uint32_t kOutputting = api::V4L2_CAP_VIDEO_OUTPUT | api::V4L2_CAP_VIDEO_OUTPUT_MPLANE;
constexpr uint32_t kBothWays = api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE;
constexpr uint32_t kVideo = kCapturing | kOutputting | kBothWays;

std::string CapsText(uint32_t caps) { return FlagsText(api::CapabilityFlags_descriptor(), caps); }

class Capabilities : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.node.capability) m.ok ? CheckDirection(m) : CheckTypeAsked(m);
    switch (m.ioctl) {
      case api::VIDIOC_QUERYCAP:
        if (m.ok) CheckAnswer(m.after.capability());
        if (m.ok && m.node.capability)
          CheckAgainstEarlier(*m.node.capability, m.after.capability());
        break;
      case api::VIDIOC_REQBUFS:
        if (m.node.capability) CheckAllocation(m);
        break;
      case api::VIDIOC_G_FMT:
      case api::VIDIOC_S_FMT:
        if (m.event.error() == ENOTTY && m.node.Can(kVideo & CapabilitiesFor(m.type))) {
          Flag(kNoFormatIoctl, "A node with ", CapsText(m.node.caps() & kVideo),
               " must have this ioctl; it gave ENOTTY.");
        }
        break;
      case api::VIDIOC_ENUMINPUT:
        if (!m.ok) break;
        RequireText(kInputName, "name", m.after.input().name(), 32);
        CheckInputIoctls(m);
        if (m.after.input().type() == 0 || IsUndefined(m.after.input().type())) {
          Flag(kInputType, "type must be from 1 to 3; it is ", m.after.input().type(), ".");
        }
        break;
      case api::VIDIOC_G_INPUT:
      case api::VIDIOC_S_INPUT:
        if (m.ok) CheckInput(m);
        if (m.ioctl == api::VIDIOC_G_INPUT && m.event.error() == ENOTTY) CheckInputIoctls(m);
        break;
      default:
        break;
    }
  }

 private:
  void CheckAnswer(const api::Capability& answer) {
    RequireText(kCapName, "driver", answer.driver(), 16);
    RequireText(kCapName, "card", answer.card(), 32);
    RequireZero(kCapReserved, answer.reserved());
    const auto buses = {"PCI:", "PCIe:", "usb-", "I2C:", "ISA:", "parport", "platform:", "rmi4:"};
    // A newer kernel may know more buses, and writes them as "name:place".
    const size_t colon = UpToTerminator(answer.bus_info()).find(':');
    const bool may_be_new = KernelIsNewer() && colon != 0 && colon != std::string::npos;
    if (!may_be_new && std::none_of(buses.begin(), buses.end(), [&](const char* bus) {
          return answer.bus_info().starts_with(bus);
        })) {
      Flag(kBusInfo, "bus_info must start with a bus such as \"usb-\" or \"platform:\"; it is \"",
           StringText(answer.bus_info()), "\".");
    }
    if ((answer.capabilities() & api::V4L2_CAP_DEVICE_CAPS) == 0) {
      return Flag(kNoDeviceCaps, "capabilities should have V4L2_CAP_DEVICE_CAPS; it is ",
                  CapsText(answer.capabilities()), ".");
    }
    const uint32_t own = answer.device_caps();
    if ((own & api::V4L2_CAP_DEVICE_CAPS) != 0) {
      Flag(kFlagInDeviceCaps, "Only capabilities may have V4L2_CAP_DEVICE_CAPS; device_caps is ",
           CapsText(own), ".");
    }
    if (const uint32_t extra = own & ~answer.capabilities()) {
      Flag(kNotSubset, "capabilities must cover the whole device; it lacks this node's ",
           CapsText(extra), ".");
    }
    if ((own & api::V4L2_CAP_VIDEO_OVERLAY) != 0 &&
        (own & api::V4L2_CAP_VIDEO_OUTPUT_OVERLAY) != 0) {
      Flag(kBothOverlays, "A node may have one kind of overlay; device_caps is ", CapsText(own),
           ".");
    }
    if ((own & kCapturing) != 0 && (own & kOutputting) != 0 && (own & kBothWays) == 0) {
      Flag(kBothDirections, "Expected one direction, or V4L2_CAP_VIDEO_M2M; device_caps is ",
           CapsText(own), ".");
    }
    if ((own & kVideo) != 0 && (own & (api::V4L2_CAP_STREAMING | api::V4L2_CAP_READWRITE)) == 0) {
      Flag(kNoIo, "Expected V4L2_CAP_STREAMING or V4L2_CAP_READWRITE; device_caps is ",
           CapsText(own), ".");
    }
  }

  void CheckAgainstEarlier(const api::Capability& was, const api::Capability& now) {
    // After a device is unplugged, another may get its node.
    if (was.card() != now.card() || was.bus_info() != now.bus_info() ||
        was.driver() != now.driver() || was.device_caps() == now.device_caps())
      return;
    Flag(kCapsChanged, "device_caps was ", CapsText(was.device_caps()), "; now it is ",
         CapsText(now.device_caps()), ".");
  }

  void CheckAllocation(const Moment& m) {
    const bool claimed = m.node.Can(api::V4L2_CAP_STREAMING);
    if (claimed ? m.event.error() == ENOTTY : m.ok) {
      Flag(kStreaming, "V4L2_CAP_STREAMING is ", claimed ? "set" : "clear", ", but the call ",
           claimed ? "gave ENOTTY." : "succeeded.");
    }
    if (m.ok && m.after.requestbuffers().count() != 0 && !m.node.Can(CapabilitiesFor(m.type))) {
      Flag(kUnadvertised, ConstantText(m.type), " needs ", CapsText(CapabilitiesFor(m.type)),
           "; the node has ", CapsText(m.node.caps()), ".");
    }
  }

  void CheckDirection(const Moment& m) {
    if (m.ioctl != api::VIDIOC_ENUM_FMT && m.ioctl != api::VIDIOC_G_FMT) return;
    const api::BufType type = m.before.has_fmtdesc() ? m.before.fmtdesc().type() : m.type;
    if (IsVideo(type) && !m.node.Can(kBothWays | (IsOutput(type) ? kOutputting : kCapturing))) {
      Flag(kUnadvertised, "Expected EINVAL for ", ConstantText(type), "; the node has ",
           CapsText(m.node.caps()), ", but the call succeeded.");
    }
  }

  // Asking about a type, or for no buffers of it, is a way to find out whether the node has it.
  void CheckTypeAsked(const Moment& m) {
    const bool sets_up = m.ioctl == api::VIDIOC_S_FMT || m.ioctl == api::VIDIOC_STREAMON ||
                         m.before.requestbuffers().count() != 0 ||
                         m.before.create_buffers().count() != 0;
    const uint32_t needed = CapabilitiesFor(m.type);
    if (!sets_up || needed == 0 || m.node.Can(needed) ||
        (m.event.error() != EINVAL && m.event.error() != ENOTTY))
      return;
    const bool elsewhere = m.node.capability && (m.node.capability->capabilities() & needed) != 0;
    Flag(kWrongNode, "The call gave ", ErrnoName(m.event.error()), " because this node has no ",
         ConstantText(m.type), "; device_caps is ", CapsText(m.node.caps()), ".",
         elsewhere ? " Another node of the device has it: capabilities covers them all." : "");
  }

  // Takes a VIDIOC_ENUMINPUT that succeeded, or a VIDIOC_G_INPUT that gave ENOTTY.
  void CheckInputIoctls(const Moment& m) {
    bool& earlier = input_calls_.try_emplace(&m.node, m.ok).first->second;
    if (std::exchange(earlier, m.ok) != m.ok)
      Flag(kNoInputIoctl, "VIDIOC_ENUMINPUT lists an input, but VIDIOC_G_INPUT gives ENOTTY.");
  }

  void CheckInput(const Moment& m) {
    const bool setting = m.ioctl == api::VIDIOC_S_INPUT;
    const uint32_t input = (setting ? m.before : m.after).integer().value();
    const auto list = m.node.lists.find({api::VIDIOC_ENUMINPUT});
    if (list != m.node.lists.end() && list->second.value.end.value_or(UINT32_MAX) <= input) {
      Flag(kInputUnlisted, "VIDIOC_ENUMINPUT refused index ", list->second.value.end.value_or(0),
           ", but the input is ", input, ".");
    }
    Seen<uint32_t>& chosen = inputs_[&m.node];
    if (setting) chosen = {input, m.epoch + 1};
    if (const uint32_t* expected = chosen.In(m.epoch); expected != nullptr && *expected != input) {
      Flag(kInputIgnored, "Input ", *expected, " was set; the driver reports ", input, ".");
    }
  }

  std::map<const NodeState*, Seen<uint32_t>> inputs_;
  std::map<const NodeState*, bool> input_calls_;  // Whether the latest of those two succeeded.
};

}  // namespace capabilities_rules

std::unique_ptr<Family> CapabilityRules(CheckContext& context) {
  return std::make_unique<capabilities_rules::Capabilities>(context);
}

}  // namespace v4l2tape
