"""C++ from .proto files, with the system's protoc."""

load("@rules_cc//cc:defs.bzl", "cc_library")
load("@v4l2_tape_system//:found.bzl", "PROTO_INCLUDE")

def cc_protos(name, srcs, imports = [], deps = [], **arguments):
    """Compiles `srcs`, which may import each other and the files in `imports`, into one library."""
    headers = [src.replace(".proto", ".pb.h") for src in srcs]
    sources = [src.replace(".proto", ".pb.cc") for src in srcs]
    native.genrule(
        name = name + "_generate",
        srcs = srcs + imports,
        outs = headers + sources,
        cmd = "protoc -I. -I%s --cpp_out=$(GENDIR) " % PROTO_INCLUDE +
              " ".join(["$(location %s)" % src for src in srcs]),
    )
    cc_library(
        name = name,
        srcs = sources,
        hdrs = headers,
        copts = ["-w"],
        deps = deps + ["//tools/bazel:protobuf"],
        **arguments
    )
