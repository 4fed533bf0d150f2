"""C++ from .proto files, with the system's protoc."""

def cc_protos(name, srcs, **arguments):
    """Compiles `srcs`, which may import each other, into one library."""
    headers = [src.replace(".proto", ".pb.h") for src in srcs]
    sources = [src.replace(".proto", ".pb.cc") for src in srcs]
    native.genrule(
        name = name + "_generate",
        srcs = srcs,
        outs = headers + sources,
        cmd = "protoc -I. -I/usr/include --cpp_out=$(GENDIR) $(SRCS)",
    )
    native.cc_library(
        name = name,
        srcs = sources,
        hdrs = headers,
        copts = ["-w"],
        deps = ["//tools/bazel:protobuf"],
        **arguments
    )
