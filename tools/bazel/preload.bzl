"""Preload libraries, the loaders that do the same job for static programs, and the launcher.

They are built apart from the C++ toolchain's settings: a preload links only libc and the others
nothing, whatever sanitizers or libraries the rest of the build uses.
"""

load(
    "@v4l2_tape_system//:found.bzl",
    "COMPILER",
    "MUSL_HEADERS",
    "MUSL_LIBRARIES",
    "MUSL_OPTIONS",
    "NARROW_OPTIONS",
    "PROCESSOR",
)

IS_64_BIT = PROCESSOR != "arm"

_COMPILE = " ".join([
    COMPILER,
    "-std=c++20 -O2 -Wall -Wextra -Werror -Wno-missing-field-initializers -I. -D_GNU_SOURCE",
    "-U_FORTIFY_SOURCE -U_FILE_OFFSET_BITS -U_TIME_BITS -fno-stack-protector",
    "-fno-exceptions -fno-rtti -fno-threadsafe-statics -fasynchronous-unwind-tables",
    "-fvisibility=hidden -fuse-ld=lld -nostdlib",
    "-Wglobal-constructors",  # Other libraries call in before ours would be initialised.
])

# Atomic operations on arm64, and thread-local variables on ARM, would otherwise need library code.
_MAIN = {
    "aarch64": "-mno-outline-atomics",
    "arm": "-march=armv7-a -mtp=cp15",
}.get(PROCESSOR, "")

_LIBRARY = "-ftls-model=initial-exec -fPIC -shared -flto -Wl,-z,defs,-z,now,-Bsymbolic,--exclude-libs,ALL"

_MUSL = MUSL_OPTIONS + " -include intercept/preload/musl.h"

# See SYMBOL_OF in intercept/preload/libc.h.
_MUSL_SYMBOLS = "" if IS_64_BIT else (
    "$$(grep -rh '^__REDIR(' %s | sed -E 's/__REDIR.(\\w+), *(\\w+).*/-DSYMBOL_\\1=,\"\\2\"/')" % MUSL_HEADERS
)

# The thread pointer belongs to the loaded program, so nothing here may use it.
_STATIC = "-DV4L2_TAPE_LOADER -fPIE -static-pie -fno-builtin -femulated-tls"

_IMPORTS = "intercept/preload/libc_imports.txt"

def _sources(left_out):
    """The files make one translation unit, as their headers take most of the time to compile.

    Only loader/small_*.cc stay apart, because they define libc's functions with other types.
    """
    files = "printf '%%s\\n' $(SRCS) | grep '[.]cc$$' | grep -v %s" % left_out
    return "-xc++ <({0} | sed '/small_/d; s/.*/#include \"&\"/') $$({0} | grep small_)".format(files)

def _for_glibc(libraries, options):
    return "$(location //tools/bazel:link-preload) %s '%s' $@ '%s' %s -lgcc" % (
        _IMPORTS,
        libraries,
        " ".join([_COMPILE, _LIBRARY, options]),
        _sources("/loader/"),
    )

def preload_files(name, loader = True):
    """The files that preload() builds."""
    wide_only = ["32.so"] + ([".loader"] if loader else [])
    return [name + suffix for suffix in [".so", "-musl.so"] + (wide_only if IS_64_BIT else [])]

def preload(name, srcs, loader = True, needs_threads = True):
    """Builds NAME.so, NAME-musl.so, NAME32.so for 32-bit programs, and NAME.loader for static ones.

    Args:
      name: The start of the files' names.
      srcs: Sources and headers. Those in loader/ are only for the loader, and wrap_*.cc are not.
      loader: Whether to build that.
      needs_threads: Whether it uses functions that an older glibc has in libpthread.
    """
    libraries = "libpthread.so.0 libc.so.6" if needs_threads else "libc.so.6"
    commands = {
        "-musl.so": " ".join([_COMPILE, _MAIN, _LIBRARY, _MUSL, _MUSL_SYMBOLS, _sources("/loader/"), "-L%s -l:libc.so -lgcc -o $@" % MUSL_LIBRARIES]),
        ".loader": " ".join([_COMPILE, _MAIN, _STATIC, _sources("/wrap_"), "-o $@"]),
        ".so": _for_glibc(libraries, _MAIN),
        # lld 14 does not define that symbol if it is first used after link-time optimisation.
        "32.so": _for_glibc(libraries, NARROW_OPTIONS + " -DV4L2_TAPE_NARROW -u _GLOBAL_OFFSET_TABLE_"),
    }
    for file in preload_files(name, loader):
        suffix = file[len(name):]
        native.genrule(
            name = name + suffix.replace(".so", "").replace(".", "_"),
            srcs = srcs,
            outs = [file],
            cmd = commands[suffix],
            tools = ["//tools/bazel:link-preload"],
        )

def launcher(name, srcs):
    """Builds NAME.bin. Its soname tells the preloads not to load it as a static program."""
    native.genrule(
        name = name,
        srcs = srcs,
        outs = [name + ".bin"],
        cmd = " ".join([_COMPILE, _STATIC, "-Wl,-soname,launcher", _sources("/wrap_"), "-lgcc -o $@"]),
        executable = True,
    )
