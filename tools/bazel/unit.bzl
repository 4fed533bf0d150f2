"""Libraries that compile as one translation unit.

Protobuf's headers take longer to compile than most files that include them. So the files of a
library are compiled together, and no two of them may give a private name to different things.
tools/lint checks the same units.
"""

def cc_unit(name, srcs, **arguments):
    """Like cc_library."""
    lines = ["'#include \"%s/%s\"  // NOLINT'" % (native.package_name(), src) for src in srcs]
    native.genrule(
        name = name + "_unit",
        outs = [name + ".unit.cc"],
        cmd = "printf '%%s\\n' %s >$@" % " ".join(lines),
    )
    native.cc_library(
        name = name,
        srcs = [name + ".unit.cc"],
        textual_hdrs = srcs,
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
    native.cc_test(name = name, deps = [name + "_cases"], **arguments)
