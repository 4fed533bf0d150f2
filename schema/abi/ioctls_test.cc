// The properties that ioctls.proto gives each ioctl.

#include "schema/abi/ioctls.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <poll.h>

#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace {

std::vector<std::string> UndecidedIn(const api::IoctlSpec& spec) {
  std::vector<std::string> missing;
  for (const char* name : {"nodes", "query", "blocks", "buffers", "settings", "hazard"}) {
    const FieldDescriptor* field = api::IoctlSpec::descriptor()->FindFieldByName(name);
    if (field->is_repeated() ? ElementCount(spec, field) == 0
                             : !api::IoctlSpec::GetReflection()->HasField(spec, field)) {
      missing.emplace_back(name);
    }
  }
  return missing;
}

TEST(Description, EveryIoctlDecidesEveryProperty) {
  ASSERT_EQ(UndecidedIn({}).size(), 6U);
  ASSERT_GE(AllIoctls().size(), 120U);
  for (const api::Ioctl name : AllIoctls()) {
    EXPECT_THAT(UndecidedIn(SpecOf(name)), testing::IsEmpty()) << api::Ioctl_Name(name);
    EXPECT_FALSE(IsFor(name, api::NODE_KIND_UNDECIDED)) << api::Ioctl_Name(name);
  }
}

TEST(Description, ThePropertiesOfAnIoctlAgree) {
  for (const api::Ioctl name : AllIoctls()) {
    SCOPED_TRACE(api::Ioctl_Name(name));
    const api::IoctlSpec& spec = SpecOf(name);
    api::Argument argument;
    const FieldDescriptor* field = ArgumentField(name);
    ASSERT_EQ(field == nullptr, spec.argument().empty());
    if (field != nullptr) api::Argument::GetReflection()->MutableMessage(&argument, field);
    EXPECT_EQ(BufferTypeOf(argument).has_value(), spec.buffers() != api::NO_ACTION);
    EXPECT_EQ(spec.blocks() == api::FOR_BUFFER, spec.buffers() == api::DEQUEUE);
    if (spec.query()) {
      EXPECT_EQ(spec.settings(), api::KEPT);
      EXPECT_THAT(spec.buffers(), testing::AnyOf(api::NO_ACTION, api::DESCRIBE));
      EXPECT_FALSE(spec.needs_priority());
    } else {
      EXPECT_EQ(spec.topic(), api::OTHER_TOPIC);
    }
    if (!spec.getter().empty()) {
      ASSERT_TRUE(GetterFor(name).has_value());
      EXPECT_TRUE(SpecOf(*GetterFor(name)).query());
      EXPECT_EQ(ArgumentField(*GetterFor(name)), field);
    }
    if (spec.has_harmless_if()) {
      ASSERT_NE(field, nullptr);
      EXPECT_NE(field->message_type()->FindFieldByName(spec.harmless_if().field()), nullptr);
    }
  }
}

TEST(Description, TheKindOfNodeTellsIoctlsWithOneNumberApart) {
  const std::pair<api::NodeKind, const char*> nodes[] = {{api::VIDEO_NODE, "/dev/video0"},
                                                         {api::SUBDEV_NODE, "/dev/v4l-subdev1"},
                                                         {api::MEDIA_NODE, "/dev/media2"}};
  for (const auto& [kind, path] : nodes) {
    EXPECT_EQ(NodeKindOf(path), kind);
    for (const api::Ioctl name : AllIoctls()) {
      if (!IsFor(name, kind)) continue;
      for (const Abi abi : kAllAbis)
        EXPECT_EQ(Identify(RequestFor(name, abi).number, abi, path).name, name) << path;
    }
  }
}

pb::Event CallOf(api::Ioctl name, int error = 0) {
  pb::Event event;
  event.mutable_ioctl()->set_name(name);
  event.set_error(error);
  return event;
}

TEST(CallKinds, SettingsChangeAsTheEntrySays) {
  EXPECT_TRUE(MayChangeSettings(CallOf(api::VIDIOC_S_FMT)));
  EXPECT_FALSE(MayChangeSettings(CallOf(api::VIDIOC_S_FMT, EBUSY)));
  EXPECT_TRUE(MayChangeSettings(CallOf(api::VIDIOC_S_EXT_CTRLS, EIO)));
  EXPECT_FALSE(MayChangeSettings(CallOf(api::VIDIOC_S_EXT_CTRLS, ENOTTY)));
  EXPECT_TRUE(MayChangeSettings(CallOf(api::VIDIOC_DQEVENT)));
  EXPECT_TRUE(MayChangeSettings(CallOf(api::UNKNOWN_IOCTL)));
  EXPECT_FALSE(MayChangeSettings(CallOf(api::VIDIOC_QBUF)));
  EXPECT_FALSE(MayChangeSettings(CallOf(api::VIDIOC_TRY_FMT)));
}

TEST(CallKinds, ADequeueBlocksUntilItsPollEvent) {
  pb::Event dequeue = CallOf(api::VIDIOC_DQBUF, EAGAIN);
  EXPECT_EQ(ReadyEvents(dequeue), uint32_t{POLLIN | POLLRDNORM});
  EXPECT_TRUE(FoundNothingReady(dequeue));
  dequeue.mutable_ioctl()->mutable_before()->mutable_buffer()->set_type(
      api::V4L2_BUF_TYPE_VIDEO_OUTPUT);
  EXPECT_EQ(ReadyEvents(dequeue), uint32_t{POLLOUT | POLLWRNORM});
  EXPECT_EQ(ReadyEvents(CallOf(api::VIDIOC_DQEVENT)), uint32_t{POLLPRI});
  EXPECT_TRUE(FoundNothingReady(CallOf(api::VIDIOC_DQEVENT, ENOENT)));
  EXPECT_FALSE(FoundNothingReady(CallOf(api::VIDIOC_QBUF, EAGAIN)));
}

}  // namespace
}  // namespace v4l2tape
