workspace(name = "v4l2_tape")

# Local stand-ins for the repositories that Bazel would otherwise download.
load("//tools/bazel:debian.bzl", "debian_repositories")

debian_repositories()
