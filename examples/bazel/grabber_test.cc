#include "grabber.h"

#include "v4l2_tape/gtest.h"

namespace {

v4l2_tape::Camera Webcam() { return v4l2_tape::Camera::Mock({"webcam.tape"}); }

class SoundCamera : public v4l2_tape::CameraTest {
  v4l2_tape::Camera camera() const override { return Webcam(); }
};

V4L2_TAPE_TEST(SoundCamera, GivesEveryFrame) { EXPECT_EQ(Grab("/dev/video0", 10), 10); }

V4L2_TAPE_TEST(SoundCamera, IsTheOnlyOne) { EXPECT_EQ(Grab("/dev/video1", 10), 0); }

class LooseCable : public v4l2_tape::CameraTest {
  v4l2_tape::Camera camera() const override {
    return Webcam().WithFault("error@2").WithFault("unplug@5");
  }
};

V4L2_TAPE_TEST(LooseCable, GivesTheSoundFramesUntilItFallsOut) {
  EXPECT_EQ(Grab("/dev/video0", 10), 3);
}

}  // namespace
