#include "live/drive/hazards.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

std::string HazardOfName(api::Ioctl name) {
  pb::Ioctl ioctl;
  ioctl.set_name(name);
  return HazardOf(ioctl);
}

TEST(Hazards, AnEntryThatDoesNotSayIsOfUnknownHazard) {
  ASSERT_EQ(SpecOf(api::UNKNOWN_IOCTL).ByteSizeLong(), 0U);
  EXPECT_EQ(HazardOfName(api::UNKNOWN_IOCTL), "unknown");
}

TEST(Hazards, ACallWithMissingDataIsOfUnknownHazard) {
  pb::Ioctl ioctl;
  ioctl.set_name(api::VIDIOC_S_EXT_CTRLS);
  EXPECT_EQ(HazardOf(ioctl), "");
  ioctl.set_lacks_pointed_data(true);
  EXPECT_EQ(HazardOf(ioctl), "unknown");
}

TEST(Hazards, ComeFromTheDescription) {
  EXPECT_EQ(HazardOfName(api::VIDIOC_S_FMT), "");
  EXPECT_EQ(HazardOfName(api::VIDIOC_SUBDEV_S_EDID), "edid");
  EXPECT_EQ(HazardOfName(api::VIDIOC_DBG_G_REGISTER), "registers");
  EXPECT_EQ(HazardOfName(api::VIDIOC_S_FBUF), "overlay");
  EXPECT_EQ(HazardOfName(api::UVCIOC_CTRL_MAP), "uvc");
}

TEST(Hazards, OnlyAKnownReadOfAnExtensionUnitIsHarmless) {
  pb::Ioctl ioctl;
  ioctl.set_name(api::UVCIOC_CTRL_QUERY);
  for (int query = 0; query < 256; ++query) {
    ioctl.mutable_before()->mutable_uvc_xu_control_query()->set_query(
        static_cast<api::UvcQuery>(query));
    EXPECT_EQ(HazardOf(ioctl), query >= 0x81 && query <= 0x87 ? "" : "uvc") << query;
  }
}

TEST(Hazards, AllowTakesTheirWords) {
  EXPECT_THAT(ParseHazards({"all"}).value(),
              testing::ElementsAre("edid", "overlay", "registers", "unknown", "uvc"));
  EXPECT_THAT(ParseHazards({"uvc"}).value(), testing::ElementsAre("uvc"));
  EXPECT_FALSE(ParseHazards({"harmless"}).ok());
  EXPECT_FALSE(ParseHazards({""}).ok());
}

}  // namespace
}  // namespace v4l2tape
