# For Bazel 4 to 6. Later versions read MODULE.bazel.
workspace(name = "v4l2_tape")

# Local stand-ins for the repositories that Bazel would otherwise download.
load("//tools/bazel:debian.bzl", "debian_repositories")

debian_repositories()

load("//tools/bazel:system.bzl", "system")

system(name = "v4l2_tape_system")
