"""Libraries whose files compile one by one, or with --config=units as one translation unit.

One by one, a change rebuilds least. But protobuf's headers take longer to compile than most files
that include them, so a build from nothing is much faster in units. Both ways must work: each file
includes what it uses, and no two files of a library give a private name to different things.
"""

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

def cc_unit(name, srcs, **arguments):
    """Like cc_library."""
    lines = ["'#include \"%s/%s\"  // NOLINT'" % (native.package_name(), src) for src in srcs]
    native.genrule(
        name = name + "_unit",
        outs = [name + ".unit.cc"],
        cmd = "printf '%%s\\n' %s >$@" % " ".join(lines),
    )
    cc_library(
        name = name,
        srcs = select({"//tools/bazel:units": [name + ".unit.cc"], "//conditions:default": srcs}),
        textual_hdrs = select({"//tools/bazel:units": srcs, "//conditions:default": []}),
        **arguments
    )

def cc_unit_test(name, srcs, deps, **arguments):
    """Like cc_test, with GoogleTest."""
    cc_unit(
        name = name + "_cases",
        testonly = True,
        srcs = srcs,
        copts = ["-O0"],
        deps = deps + ["//tools/bazel:gtest"],
        alwayslink = True,
    )
    cc_test(name = name, deps = [name + "_cases"], **arguments)
