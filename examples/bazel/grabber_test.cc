#include "grabber.h"

#include "v4l2_tape/gtest.h"

namespace {

v4l2_tape::Camera Webcam() { return v4l2_tape::Camera::Mock({"webcam.tape"}); }

class SoundCamera : public v4l2_tape::CameraTest {
  v4l2_tape::Camera camera() const override { return Webcam(); }
};

V4L2_TAPE_TEST(SoundCamera, GivesEveryFrame) { EXPECT_EQ(Grab("/dev/video0", 10), 10); }

V4L2_TAPE_TEST(SoundCamera, IsTheOnlyOne) { EXPECT_EQ(Grab("/dev/video1", 10), 0); }

V4L2_TAPE_TEST(SoundCamera, CanBeCommandedInMidTest) {
  using v4l2_tape::Camera;
  ASSERT_TRUE(Camera::Fault("error@2"));
  EXPECT_EQ(Grab("/dev/video0", 10), 9);
  ASSERT_TRUE(Camera::Unplug());
  EXPECT_EQ(Grab("/dev/video0", 10), 0);
  EXPECT_EQ(Grab(Camera::Plug(), 10), 10);
  EXPECT_NE(Camera::Calls().value_or(Camera::Lines()), Camera::Lines());
  ASSERT_TRUE(Camera::Reset());
  EXPECT_EQ(Camera::Calls(), Camera::Lines());
  EXPECT_FALSE(Camera::Source("missing.png"));
}

class LooseCable : public v4l2_tape::CameraTest {
  v4l2_tape::Camera camera() const override {
    return Webcam().WithFault("error@2").WithFault("unplug@5");
  }
};

V4L2_TAPE_TEST(LooseCable, GivesTheSoundFramesUntilItFallsOut) {
  EXPECT_EQ(Grab("/dev/video0", 10), 3);
}

}  // namespace
