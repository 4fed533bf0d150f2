// VIDIOC_QUERYCAP, and whether the node does what it says. Also the choice of an input.

#include "differ/family.h"

namespace v4l2tape {
namespace capabilities_rules {

constexpr char kPage[] = "v4l/vidioc-querycap";

const Rule kCapName("cap.bad-name", kDriverError, kPage,
                    "driver or card is empty or has no terminator");
const Rule kBusInfo("cap.bus-info", kDriverError, kPage,
                    "bus_info does not start with the name of a bus", {{3, 7}, {{6, 12}}});
const Rule kCapReserved("cap.reserved", kDriverError, kPage, "reserved is not zero",
                        kDescribedKernels);
const Rule kNoDeviceCaps("cap.no-device-caps", kDriverWarning, kPage,
                         "V4L2_CAP_DEVICE_CAPS is not set", Since(3, 19));
const Rule kFlagInDeviceCaps("cap.device-caps-flag", kDriverError, kPage,
                             "device_caps has V4L2_CAP_DEVICE_CAPS");
const Rule kNotSubset("cap.device-caps-not-subset", kDriverError, kPage,
                      "device_caps has a capability that capabilities lacks");
const Rule kBothOverlays("cap.both-overlays", kDriverError, kPage,
                         "One node has both kinds of overlay");
const Rule kNoIo("cap.no-io-method", kDriverWarning, kPage,
                 "A video node has neither streaming nor read and write");
const Rule kUnadvertised("cap.type-not-advertised", kDriverWarning, kPage,
                         "Buffers were allocated for a type that the capabilities lack");
const Rule kStreaming("cap.streaming-mismatch", kDriverError, kPage,
                      "V4L2_CAP_STREAMING disagrees with whether VIDIOC_REQBUFS exists");
const Rule kNoFormatIoctl("cap.format-ioctl-missing", kDriverError, "v4l/vidioc-g-fmt",
                          "A video node lacks VIDIOC_G_FMT or VIDIOC_S_FMT");
const Rule kInputName("input.bad-name", kDriverError, "v4l/vidioc-enuminput",
                      "An input's name is empty or has no terminator");
const Rule kInputType("input.bad-type", kDriverError, "v4l/vidioc-enuminput",
                      "An input is not a tuner, a camera or a touch device", kDescribedKernels);
const Rule kInputUnlisted("input.unlisted", kDriverError, "v4l/vidioc-g-input",
                          "The driver reports or accepts an input that it does not list");
const Rule kInputIgnored("input.not-kept", kDriverError, "v4l/vidioc-g-input",
                         "VIDIOC_G_INPUT differs from the input that was just set");

constexpr uint32_t kVideo = api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_OUTPUT |
                            api::V4L2_CAP_VIDEO_CAPTURE_MPLANE | api::V4L2_CAP_VIDEO_OUTPUT_MPLANE |
                            api::V4L2_CAP_VIDEO_M2M | api::V4L2_CAP_VIDEO_M2M_MPLANE;

std::string CapsText(uint32_t caps) { return FlagsText(api::CapabilityFlags_descriptor(), caps); }

class Capabilities : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    switch (m.ioctl) {
      case api::VIDIOC_QUERYCAP:
        if (m.ok) CheckAnswer(m.after.capability());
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
        if (m.after.input().type() == 0 || !api::InputType_IsValid(m.after.input().type())) {
          Flag(kInputType, "type must be from 1 to 3; it is ", m.after.input().type(), ".");
        }
        break;
      case api::VIDIOC_G_INPUT:
      case api::VIDIOC_S_INPUT:
        if (m.ok) CheckInput(m);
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
    if (std::none_of(buses.begin(), buses.end(),
                     [&](const char* bus) { return answer.bus_info().starts_with(bus); })) {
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
    if ((own & kVideo) != 0 && (own & (api::V4L2_CAP_STREAMING | api::V4L2_CAP_READWRITE)) == 0) {
      Flag(kNoIo, "Expected V4L2_CAP_STREAMING or V4L2_CAP_READWRITE; device_caps is ",
           CapsText(own), ".");
    }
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
};

}  // namespace capabilities_rules

std::unique_ptr<Family> CapabilityRules(CheckContext& context) {
  return std::make_unique<capabilities_rules::Capabilities>(context);
}

}  // namespace v4l2tape
