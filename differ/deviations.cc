#include "differ/deviations.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace deviations {

bool Always(const Moment& /*m*/, const Evidence& /*evidence*/) { return true; }

bool OnOutput(const Moment& m, const Evidence& /*evidence*/) { return IsOutput(m.type); }

bool FieldIsAny(const Moment& m, const Evidence& /*evidence*/) {
  return m.after.buffer().field() == api::V4L2_FIELD_ANY;
}

bool BusCodeIsZero(const Moment& m, const Evidence& /*evidence*/) {
  return m.after.subdev_format().format().code() == 0;
}

bool BusIsPlat(const Moment& m, const Evidence& /*evidence*/) {
  return m.after.capability().bus_info().starts_with("plat:");
}

bool BusIsSerio(const Moment& m, const Evidence& /*evidence*/) {
  return m.after.capability().bus_info().starts_with("serio:");
}

bool BusIsSomeName(const Moment& m, const Evidence& /*evidence*/) {
  return !UpToTerminator(m.after.capability().bus_info()).empty();
}

template <api::EntityFunction kFunction>
bool EntityIs(const Moment& /*m*/, const Evidence& evidence) {
  return evidence.entity != nullptr && evidence.entity->function() == kFunction;
}

Image Answered(const Moment& m) { return Image::Of(m.after.format()).value_or(Image()); }

bool FlagsComeBack(const Moment& m, const Evidence& /*evidence*/) {
  const uint32_t asked = Image::Of(m.before.format()).value_or(Image()).flags;
  return m.ioctl != api::VIDIOC_G_FMT && (Answered(m).flags & ~asked) == 0;
}

bool LacksOnlyFlags(const Moment& m, const Evidence& evidence) {
  if (evidence.expected == nullptr) return false;
  Image expected = *evidence.expected;
  expected.flags = 0;
  return expected == Answered(m);
}

bool LacksOnlyFlagsOrQuantization(const Moment& m, const Evidence& evidence) {
  if (evidence.expected == nullptr) return false;
  Image expected = *evidence.expected;
  expected.quantization = api::V4L2_QUANTIZATION_DEFAULT;
  return LacksOnlyFlags(m, {.expected = &expected});
}

bool OnlySizeimageDiffers(const Moment& m, const Evidence& evidence) {
  const Image given = Answered(m);
  if (evidence.expected == nullptr || evidence.expected->planes.size() != 1 ||
      given.planes.size() != 1)
    return false;
  Image expected = *evidence.expected;
  expected.planes[0].sizeimage = given.planes[0].sizeimage;
  return LacksOnlyFlagsOrQuantization(m, {.expected = &expected});
}

// uvcvideo takes the bits per pixel from the camera for every format but these.
bool IsNeitherJpegNorDv(const Moment& m, const Evidence& /*evidence*/) {
  const api::PixelFormat format = Answered(m).pixelformat;
  return format != api::V4L2_PIX_FMT_MJPEG && format != api::V4L2_PIX_FMT_DV;
}

bool IsZoomSpeed(const Moment& /*m*/, const Evidence& evidence) {
  return evidence.control == api::V4L2_CID_ZOOM_CONTINUOUS;
}

bool IsClassWithNoElements(const Moment& m, const Evidence& /*evidence*/) {
  const api::QueryExtCtrl& query = m.after.query_ext_ctrl();
  return query.type() == api::V4L2_CTRL_TYPE_CTRL_CLASS && query.elems() == 0;
}

bool AtMostTwiceInARow(const Moment& /*m*/, const Evidence& evidence) {
  return evidence.repeats <= 2;
}

// uvcvideo has five USB transfers in flight, so a frame can be overtaken by at most four others.
bool IsOvertaken(const Moment& /*m*/, const Evidence& evidence) {
  return evidence.frames_behind >= 1 && evidence.frames_behind <= 4;
}

// uvcvideo names an entity by the kind and the number of its unit, as in "Processing 2".
bool HasUvcName(const api::MediaV2Entity& entity) {
  const std::string name = UpToTerminator(entity.name());
  const size_t space = name.find(' ');
  if (space == std::string::npos || space + 1 == name.size() ||
      !std::all_of(name.data() + space + 1, name.data() + name.size(), absl::ascii_isdigit))
    return false;
  const std::string kind = name.substr(0, space);
  return kind == "Camera" || kind == "Processing" || kind == "Extension";
}

bool IsOfDriver(const std::string& driver, const TraceState& state, const Moment& m,
                const Evidence& evidence) {
  // An I2C sub-device is in the graph of another driver, and is named as in "tc358743 10-000f".
  if (evidence.entity != nullptr && evidence.entity->name().starts_with(driver + " ")) return true;
  if (m.after.has_capability()) return UpToTerminator(m.after.capability().driver()) == driver;
  if (const std::string name = state.DriverOf(m.node); !name.empty()) return name == driver;
  const auto& entities = m.after.media_v2_topology().entities();
  return driver == "uvcvideo" && std::any_of(entities.begin(), entities.end(), HasUvcName);
}

constexpr Kernels kAll;
constexpr Kernels kAfter612 = Since(6, 13);

constexpr char kNoField[] = "A buffer's field is never set, so it is V4L2_FIELD_ANY";
constexpr char kNoSink[] = "The bridge has a source pad, and none for its input";
constexpr char kNoFlags[] = "The flags of a selection are never read";
constexpr char kPlat[] = "bus_info starts with \"plat:\"";

}  // namespace deviations

std::string Deviation::Source() const { return absl::StrCat(function, " in drivers/", file); }

std::string Deviation::KernelsText() const {
  if (!fixed) return kernels.Text();
  return (kernels.first == KernelVersion() ? "" : kernels.Text() + ", ") + "before " +
         fixed->Text();
}

// Each entry was checked against the source of Linux 6.1, 6.12 and 7.2, where they have the driver.
// Its range leaves out those of the three that lack the fault, and has the releases in between.
const std::vector<Deviation>& AllDeviations() {
  using namespace deviations;  // NOLINT(google-build-using-namespace)
  constexpr auto kIsBridge = EntityIs<api::MEDIA_ENT_F_VID_IF_BRIDGE>;
  // clang-format off
  static const auto* const table = new std::vector<Deviation>{
      {"uvcvideo", "media.duplicate-name", kAll,
       "media/usb/uvc/uvc_driver.c", "uvc_register_video_device",
       "All video and metadata nodes get the name of the camera",
       EntityIs<api::MEDIA_ENT_F_IO_V4L>},
      {"uvcvideo", "media.function-pads", kAll,
       "media/usb/uvc/uvc_entity.c", "uvc_mc_init_entity",
       "A selector unit is a multiplexer even if it has one input",
       EntityIs<api::MEDIA_ENT_F_VID_MUX>},
      {"uvcvideo", "media.function-unknown", kAll,
       "media/usb/uvc/uvc_entity.c", "uvc_mc_init_entity",
       "The GPIO unit, and terminals other than cameras and connectors, are unknown sub-devices",
       EntityIs<api::MEDIA_ENT_F_V4L2_SUBDEV_UNKNOWN>},
      {"uvcvideo", "negotiate.get-differs", kAll,
       "media/usb/uvc/uvc_v4l2.c", "uvc_v4l2_try_format",
       "The quantization and flags of a request come back, and are not kept",
       LacksOnlyFlagsOrQuantization},
      {"uvcvideo", "pix.flag-unknown", kAll,
       "media/usb/uvc/uvc_v4l2.c", "uvc_v4l2_try_format",
       "Undefined flags of a request come back", FlagsComeBack},
      {"uvcvideo", "pix.bytesperline-compressed", kAll,
       "media/usb/uvc/uvc_v4l2.c", "uvc_v4l2_get_bytesperline",
       "A frame-based format, such as H.264, gets a stride from the camera's bits per pixel",
       IsNeitherJpegNorDv},
      {"uvcvideo", "parm.changed-format", kAll,
       "media/usb/uvc/uvc_video.c", "uvc_probe_video",
       "The camera is asked for sizeimage again with each frame interval", OnlySizeimageDiffers},
      {"uvcvideo", "ctrl.value-out-of-range", kAll,
       "media/usb/uvc/uvc_ctrl.c", "uvc_ctrl_get_zoom",
       "The range of continuous zoom is that of the speed, while its value has a sign and can be 0",
       IsZoomSpeed, KernelVersion{7, 2}},
      {"uvcvideo", "ctrl.bad-dimensions", kAfter612,
       "media/usb/uvc/uvc_ctrl.c", "uvc_query_v4l2_class",
       "A control class has 0 elements", IsClassWithNoElements},
      {"uvcvideo", "frame.sequence-backwards", kAll,
       "media/usb/uvc/uvc_video.c", "uvc_video_copy_data_work",
       "Transfers are copied in parallel, so on a busy machine a small frame overtakes another",
       IsOvertaken},
      {"uvcvideo", "frame.timestamp-backwards", kAll,
       "media/usb/uvc/uvc_video.c", "uvc_video_copy_data_work",
       "A frame that was overtaken has the earlier time", IsOvertaken},
      {"g_uvc", "cap.bus-info", kAll,
       "usb/gadget/function/uvc_v4l2.c", "uvc_v4l2_querycap",
       "bus_info is the name of the gadget", BusIsSomeName},
      {"m2m-deinterlace", "cap.bus-info", kAll,
       "media/platform/m2m-deinterlace.c", "vidioc_querycap",
       "bus_info is the name of the driver", BusIsSomeName},
      {"extron-da-hd-4k", "cap.bus-info", kAll,
       "media/cec/usb/extron-da-hd-4k-plus/extron-da-hd-4k-plus.c", "extron_querycap",
       "bus_info starts with \"serio:\"", BusIsSerio},
      {"qcom-venus", "cap.bus-info", kAfter612,
       "media/platform/qcom/venus/vdec.c", "vdec_querycap", kPlat, BusIsPlat},
      {"iris_driver", "cap.bus-info", kAll,
       "media/platform/qcom/iris/iris_vidc.c", "iris_querycap", kPlat, BusIsPlat},
      {"pispbe", "frame.field-invalid", kAll,
       "media/platform/raspberrypi/pisp_be/pisp_be.c", "pispbe_isr_jobdone", kNoField, FieldIsAny},
      {"rp1-cfe", "frame.field-invalid", kAll,
       "media/platform/raspberrypi/rp1-cfe/cfe.c", "cfe_process_buffer_complete",
       kNoField, FieldIsAny},
      {"j721e-csi2rx", "frame.field-invalid", kAll,
       "media/platform/ti/j721e-csi2rx/j721e-csi2rx.c", "ti_csi2rx_dma_callback",
       kNoField, FieldIsAny},
      {"vsp1", "frame.field-invalid", kAll,
       "media/platform/renesas/vsp1/vsp1_video.c", "vsp1_video_complete_buffer",
       kNoField, FieldIsAny},
      {"cx23885", "frame.field-invalid", kAll,
       "media/pci/cx23885/cx23885-video.c", "cx23885_video_wakeup", kNoField, FieldIsAny},
      {"solo6x10", "frame.field-invalid", kAll,
       "media/pci/solo6x10/solo6x10-v4l2.c", "solo_fillbuf", kNoField, FieldIsAny},
      {"tc358743", "media.function-pads", kAll,
       "media/i2c/tc358743.c", "tc358743_probe", kNoSink, kIsBridge},
      {"lt6911uxe", "media.function-pads", kAll,
       "media/i2c/lt6911uxe.c", "lt6911uxe_probe", kNoSink, kIsBridge},
      {"max96712", "media.function-pads", kAll,
       "staging/media/max96712/max96712.c", "max96712_v4l2_register", kNoSink, kIsBridge},
      {"omap3isp", "media.function-pads", kAfter612,
       "media/platform/ti/omap3isp/ispstat.c", "isp_stat_init_entities",
       "A statistics entity has no source pad", EntityIs<api::MEDIA_ENT_F_PROC_VIDEO_STATISTICS>},
      {"vivid", "pix.flag-unknown", kAll,
       "media/test-drivers/vivid/vivid-vid-cap.c", "vivid_try_fmt_vid_cap",
       "Undefined flags of a request come back", FlagsComeBack},
      {"vivid", "negotiate.get-differs", kAll,
       "media/test-drivers/vivid/vivid-vid-cap.c", "vivid_try_fmt_vid_cap",
       "The flags of a request come back, and are not kept", LacksOnlyFlags},
      {"vivid", "frame.sequence-stuck", kAll,
       "media/test-drivers/vivid/vivid-kthread-cap.c", "vivid_thread_vid_cap",
       "If drawing a frame takes over half a period, the thread wakes early and uses its number "
       "once or twice more", AtMostTwiceInARow},
      {"vivid", "pix.size-not-multiple", kAll,
       "media/test-drivers/vivid/vivid-vid-out.c", "vivid_try_fmt_vid_out",
       "The size of an output is bounded and not rounded", OnOutput},
      {"vivid", "pix.bytesperline-not-multiple", kAll,
       "media/test-drivers/vivid/vivid-vid-out.c", "vivid_try_fmt_vid_out",
       "The stride of an output is bounded and not rounded", OnOutput},
      {"vimc", "subdev.format-invalid", kAll,
       "media/test-drivers/vimc/vimc-common.c", "vimc_pix_map_by_code",
       "The unused entries of a table are searched too, so bus code 0 is accepted", BusCodeIsZero},
      {"vimc", "sel.constraint-ignored", kAll,
       "media/test-drivers/vimc/vimc-scaler.c", "vimc_scaler_set_selection", kNoFlags, Always},
      {"vicodec", "sel.constraint-ignored", kAll,
       "media/test-drivers/vicodec/vicodec-core.c", "vidioc_s_selection", kNoFlags, Always},
  };
  // clang-format on
  return *table;
}

const Deviation* FindDeviation(const Rule& rule, const std::optional<KernelVersion>& kernel,
                               const TraceState& state, const Moment& m, const Evidence& evidence) {
  for (const Deviation& each : AllDeviations()) {
    if (rule.id == each.rule && each.kernels.Contain(kernel) &&
        !(kernel && each.fixed && *kernel >= *each.fixed) && each.covers(m, evidence) &&
        deviations::IsOfDriver(each.driver, state, m, evidence))
      return &each;
  }
  return nullptr;
}

}  // namespace v4l2tape
