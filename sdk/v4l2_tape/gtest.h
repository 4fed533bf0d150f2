// A GoogleTest fixture whose tests each get a fresh camera. The code under test opens /dev/video0
// as it always does.
//
//   class Unplugged : public v4l2_tape::CameraTest {
//     v4l2_tape::Camera camera() const override {
//       return v4l2_tape::Camera::Mock({"webcam.tape"}).WithFault("unplug@3");
//     }
//   };
//   V4L2_TAPE_TEST(Unplugged, RecorderStops) { EXPECT_EQ(Record("/dev/video0", 10), 2); }
//
// Like a death test, the body runs in a second process of the test program. SetUp and TearDown run
// in both, and see the camera only in the second; has_camera() tells which.

#ifndef V4L2_TAPE_SDK_V4L2_TAPE_GTEST_H_
#define V4L2_TAPE_SDK_V4L2_TAPE_GTEST_H_

#include <gtest/gtest.h>

#include <filesystem>

#include "v4l2_tape/camera.h"

namespace v4l2_tape {

class CameraTest : public testing::Test {
 protected:
  virtual Camera camera() const = 0;

  static bool has_camera() { return std::getenv(kInside) != nullptr; }

  // Runs this test again, under the camera.
  void RunWithCamera() const {
    const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
    // The second process must neither write the report nor pick a shard of its own.
    std::vector<std::string> command = {"env"};
    for (const char* name : {"XML_OUTPUT_FILE", "GTEST_OUTPUT", "GTEST_TOTAL_SHARDS",
                             "GTEST_SHARD_INDEX", "GTEST_REPEAT", "TEST_PREMATURE_EXIT_FILE"}) {
      command.insert(command.end(), {"-u", name});
    }
    command.insert(command.end(),
                   {std::string(kInside) + "=1", std::filesystem::read_symlink("/proc/self/exe"),
                    "--gtest_brief=1", "--gtest_also_run_disabled_tests",
                    std::string("--gtest_filter=") + test.test_suite_name() + "." + test.name()});
    EXPECT_EQ(camera().Run(command), 0) << "The test failed under its camera; its output is above.";
  }

 private:
  static constexpr char kInside[] = "V4L2_TAPE_INSIDE_TEST";
};

}  // namespace v4l2_tape

// Like TEST_F, for a fixture that derives from CameraTest.
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define V4L2_TAPE_TEST(Fixture, Name)                                                              \
  class Fixture##_##Name##_Body : public Fixture {                                                 \
   protected:                                                                                      \
    void Body();                                                                                   \
  };                                                                                               \
  GTEST_TEST_(Fixture, Name, Fixture##_##Name##_Body, ::testing::internal::GetTypeId<Fixture>()) { \
    has_camera() ? Body() : RunWithCamera();                                                       \
  }                                                                                                \
  void Fixture##_##Name##_Body::Body()
// NOLINTEND(bugprone-macro-parentheses)

#endif  // V4L2_TAPE_SDK_V4L2_TAPE_GTEST_H_
