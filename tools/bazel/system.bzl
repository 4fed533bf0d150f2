"""Finds the compiler's target and the system's libraries, and writes them to found.bzl.

CC names the compiler and PKG_CONFIG the pkg-config to use. tools/cross sets both.
"""

# The pkg-config modules behind each library of BUILD.bazel.
_MODULES = {
    "absl": ["absl_statusor", "absl_status", "absl_strings", "absl_str_format", "absl_btree", "absl_time"],
    "gtest": ["gmock_main", "gmock", "gtest"],
    "images": ["libpng", "libturbojpeg"],
    "jpeg": ["libjpeg"],
    "libdw": ["libdw", "libelf", "zlib", "libzstd"],
    "protobuf": ["protobuf"],
    "re2": ["re2"],
    "xxhash": ["libxxhash"],
    "yuv": ["libyuv"],
    "zstd": ["libzstd"],
}

# What to link if a module is unknown. libyuv has no .pc file, and only the tests need GoogleTest.
_WITHOUT_MODULE = {
    "gtest": ["-lgmock_main", "-lgmock", "-lgtest", "-pthread"],
    "yuv": ["-lyuv"],
}

# Symbols that test whether a library's static archives link. Those of elfutils 0.192 lack a file.
_TRIAL_SYMBOLS = {"libdw": ["dwfl_begin", "dwfl_module_addrinfo", "elf_begin"]}

_PARTS_OF_LIBC = ["c", "dl", "m", "pthread", "rt"]

# For each processor: Debian's name of the ABI, glibc's dynamic loader, and how to compile for its
# 32-bit relative.
_TARGETS = {
    "aarch64": struct(
        triplet = "aarch64-linux-gnu",
        loader = "ld-linux-aarch64.so.1",
        narrow = "--target=arm-linux-gnueabihf -march=armv7-a -mtp=cp15",
    ),
    "arm": struct(triplet = "arm-linux-gnueabihf", loader = "ld-linux-armhf.so.3", narrow = ""),
    "x86_64": struct(
        triplet = "x86_64-linux-gnu",
        loader = "ld-linux-x86-64.so.2",
        # Debian keeps <asm/...> in the 64-bit folder, and they serve both word sizes.
        narrow = "-m32 -idirafter =/usr/include/x86_64-linux-gnu",
    ),
}

def _output(context, words):
    done = context.execute(words)
    return done.stdout.strip() if done.return_code == 0 else None

def _tool(context, variable, default):
    name = context.os.environ.get(variable, default)
    path = name if name.startswith("/") else context.which(name)
    if not path:
        fail("cannot find %s. Install it, or set %s" % (name, variable))
    return str(path)

def _link_options(context, compiler, pkg_config, name):
    """Prefers static libraries, so that the program needs none of them where it runs."""
    text = _output(context, [pkg_config, "--static", "--libs"] + _MODULES[name])
    if text == None and name not in _WITHOUT_MODULE:
        fail("pkg-config does not know all of: %s. Install their development files" % " ".join(_MODULES[name]))
    words = _WITHOUT_MODULE[name] if text == None else text.split(" ")
    folders = [word[2:] for word in words if word.startswith("-L")]
    options = []
    for word in {word: None for word in words if word}:
        archive = "lib%s.a" % word[2:]
        if word.startswith("-l") and word[2:] not in _PARTS_OF_LIBC:
            places = [folder + "/" + archive for folder in folders]
            places.append(_output(context, [compiler, "-print-file-name=" + archive]))
            if any([place.startswith("/") and context.path(place).exists for place in places]):
                word = "-l:" + archive
        options.append(word)
    if name in _TRIAL_SYMBOLS and not _links(context, compiler, _TRIAL_SYMBOLS[name], options):
        return [word for word in _output(context, [pkg_config, "--libs"] + _MODULES[name]).split(" ") if word]
    return options

def _links(context, compiler, symbols, options):
    context.file("trial.c", "int main(void) { return 0; }\n", executable = False)
    wanted = ["-Wl,-u," + symbol for symbol in symbols]
    return _output(context, [compiler, "-fuse-ld=lld", "-o", "trial", "trial.c"] + wanted + options) != None

def _musl(context, root, processor):
    """The folders of musl's headers and of its libc.so, as Debian, Arch and Fedora lay them out."""
    triplet = processor + ("-linux-musleabihf" if processor == "arm" else "-linux-musl")
    for headers, libraries in [
        ("/usr/include/" + triplet, "/usr/lib/" + triplet),
        ("/usr/lib/musl/include", "/usr/lib/musl/lib"),
        ("/usr/%s/include" % triplet, "/usr/%s/lib64" % triplet),
    ]:
        if context.path(root + headers + "/stdio.h").exists:
            return root + headers, root + libraries
    fail("cannot find the headers of musl. Install musl-dev, or its equivalent")

def _cxx_folders(context, compiler):
    lines = context.execute([compiler, "-xc++", "-E", "-v", "/dev/null"]).stderr.split("\n")
    return [line[1:] for line in lines if line.startswith(" /") and "/c++/" in line and " " not in line[1:]]

def _system(context):
    compiler = _tool(context, "CC", "clang")
    pkg_config = _tool(context, "PKG_CONFIG", "pkg-config")
    root = context.os.environ.get("V4L2_TAPE_SYSROOT", "")
    machine = _output(context, [compiler, "-dumpmachine"]) or "?"
    processor = "arm" if machine.startswith("arm") else machine.split("-")[0]
    if processor not in _TARGETS:
        fail("%s compiles for %s. v4l2-tape supports: %s" % (compiler, machine, ", ".join(_TARGETS)))
    musl_headers, musl_libraries = _musl(context, root, processor)
    found = {
        "COMPILER": compiler,
        "DYNAMIC_LOADER": _TARGETS[processor].loader,
        "LINK_OPTIONS": {name: _link_options(context, compiler, pkg_config, name) for name in _MODULES},
        "MUSL_HEADERS": musl_headers,
        # glibc's folders come last, and supply only the kernel's headers.
        "MUSL_OPTIONS": " ".join(["-isystem " + folder for folder in _cxx_folders(context, compiler) + [musl_headers]]),
        "MUSL_LIBRARIES": musl_libraries,
        "NARROW_OPTIONS": _TARGETS[processor].narrow.replace(" =/", " %s/" % root),
        "PROCESSOR": processor,
        "PROTO_INCLUDE": _output(context, [pkg_config, "--variable=includedir", "protobuf"]),
        "TRIPLET": _TARGETS[processor].triplet,
    }
    context.file("BUILD.bazel", "")
    context.file("found.bzl", "".join(["%s = %r\n" % item for item in found.items()]), executable = False)

system = repository_rule(
    _system,
    environ = ["CC", "PKG_CONFIG", "PKG_CONFIG_PATH", "V4L2_TAPE_SYSROOT"],
    # Look again whenever Bazel starts, as the system may have been upgraded.
    local = True,
)
