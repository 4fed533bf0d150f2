load("@rules_cc//cc:defs.bzl", "cc_library")

package(default_visibility = ["//visibility:public"])

exports_files([
    "run-test",
    "v4l2-tape",
])

# v4l2_tape/camera.h and v4l2_tape/gtest.h. The second also needs your own GoogleTest.
cc_library(
    name = "camera",
    hdrs = glob(["v4l2_tape/*.h"]),
    includes = ["."],
)
