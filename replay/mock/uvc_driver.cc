#include "replay/mock/uvc_driver.h"

#include <algorithm>

#include "schema/abi/ioctls.h"

namespace v4l2tape::mock {
namespace {

constexpr api::Ioctl kUvcCommonIoctls[] = {
    api::VIDIOC_QUERYCAP,    api::VIDIOC_G_PRIORITY, api::VIDIOC_S_PRIORITY,  api::VIDIOC_ENUM_FMT,
    api::VIDIOC_G_FMT,       api::VIDIOC_S_FMT,      api::VIDIOC_TRY_FMT,     api::VIDIOC_REQBUFS,
    api::VIDIOC_CREATE_BUFS, api::VIDIOC_QUERYBUF,   api::VIDIOC_PREPARE_BUF, api::VIDIOC_QBUF,
    api::VIDIOC_DQBUF,       api::VIDIOC_STREAMON,   api::VIDIOC_STREAMOFF};

constexpr api::Ioctl kUvcVideoIoctls[] = {api::VIDIOC_EXPBUF,
                                          api::VIDIOC_ENUMINPUT,
                                          api::VIDIOC_G_INPUT,
                                          api::VIDIOC_S_INPUT,
                                          api::VIDIOC_G_PARM,
                                          api::VIDIOC_S_PARM,
                                          api::VIDIOC_ENUM_FRAMESIZES,
                                          api::VIDIOC_ENUM_FRAMEINTERVALS,
                                          api::VIDIOC_G_SELECTION,
                                          api::VIDIOC_CROPCAP,
                                          api::VIDIOC_G_CROP,
                                          api::VIDIOC_QUERYCTRL,
                                          api::VIDIOC_QUERY_EXT_CTRL,
                                          api::VIDIOC_QUERYMENU,
                                          api::VIDIOC_G_CTRL,
                                          api::VIDIOC_S_CTRL,
                                          api::VIDIOC_G_EXT_CTRLS,
                                          api::VIDIOC_S_EXT_CTRLS,
                                          api::VIDIOC_TRY_EXT_CTRLS,
                                          api::VIDIOC_SUBSCRIBE_EVENT,
                                          api::VIDIOC_UNSUBSCRIBE_EVENT,
                                          api::VIDIOC_DQEVENT,
                                          api::UVCIOC_CTRL_QUERY,
                                          api::UVCIOC_CTRL_MAP};

bool IsUvcVideoNode(const NodeDescription& node) {
  return node.is_uvc() && (node.caps() & api::V4L2_CAP_VIDEO_CAPTURE) != 0;
}

}  // namespace

void CompleteUvcDescription(NodeDescription& node) {
  const auto is_in = [](const auto& list, api::Ioctl name) {
    return std::find(std::begin(list), std::end(list), name) != std::end(list);
  };
  if (UvcOwner::AppliesTo(node)) node.implemented.try_emplace(api::VIDIOC_PREPARE_BUF, false);
  for (const api::Ioctl name : AllIoctls()) {
    const bool has_it =
        is_in(kUvcCommonIoctls, name) || (IsUvcVideoNode(node) && is_in(kUvcVideoIoctls, name));
    // Of any other camera, the answers that no trace has are reported as invented.
    if (!has_it || node.is_built_in) node.implemented.try_emplace(name, has_it);
  }
  node.queue.clock_flags = node.queue.clock_flags.value_or(api::V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC |
                                                           api::V4L2_BUF_FLAG_TSTAMP_SRC_SOE);
  if (IsUvcVideoNode(node)) return;
  api::Format usual;
  usual.set_type(api::V4L2_BUF_TYPE_META_CAPTURE);
  usual.mutable_meta()->set_dataformat(api::V4L2_META_FMT_UVC);
  usual.mutable_meta()->set_buffersize(10240);
  node.inputs[node.input_found].formats_found.try_emplace(usual.type(), usual);
}

bool UvcOwner::AppliesTo(const NodeDescription& node) {
  constexpr uint32_t kFirstWithoutOwner = 6 << 16 | 17 << 8;
  return IsUvcVideoNode(node) && node.capability->version() < kFirstWithoutOwner;
}

Reply UvcOwner::Admit(const IoctlCall& ask) {
  const api::Argument& argument = ask.argument;
  std::optional<api::BufType> type = BufferTypeOf(argument);
  if (ask.name == api::VIDIOC_S_FMT) type = argument.format().type();
  if (ask.name == api::VIDIOC_S_PARM) type = argument.streamparm().type();
  if (!type && ask.name != api::VIDIOC_S_INPUT) return std::nullopt;
  // The V4L2 core checks the type before the driver sees the call, except for these two structs.
  const bool is_capture =
      type.value_or(api::V4L2_BUF_TYPE_VIDEO_CAPTURE) == api::V4L2_BUF_TYPE_VIDEO_CAPTURE;
  if (!is_capture && !argument.has_buf_type() && !argument.has_exportbuffer()) return EINVAL;
  const bool takes_node =
      !argument.has_buffer() && !argument.has_buf_type() && !argument.has_exportbuffer();
  if (takes_node && owner_ == 0) owner_ = ask.handle;
  if (owner_ != ask.handle) return EBUSY;
  if (ask.name == api::VIDIOC_STREAMOFF && !is_capture) return 0;
  return std::nullopt;
}

void UvcOwner::NoteSuccess(const IoctlCall& ask) {
  if (ask.name == api::VIDIOC_REQBUFS && ask.argument.requestbuffers().count() == 0) owner_ = 0;
}

}  // namespace v4l2tape::mock
