"""Preload libraries, and the loaders that do the same job for static programs.

They are built apart from the C++ toolchain's settings: a preload links only libc and a loader
nothing, whatever sanitizers or libraries the rest of the build uses.
"""

_COMMON = " ".join([
    "-std=c++20 -O2 -Wall -Wextra -Werror -Wno-missing-field-initializers -I.",
    "-U_FORTIFY_SOURCE -D_GNU_SOURCE -fno-exceptions -fno-rtti -fno-threadsafe-statics",
    "-fasynchronous-unwind-tables -fvisibility=hidden -fuse-ld=lld",
    "-Wglobal-constructors",  # Other libraries call in before ours would be initialised.
])

_LIBRARY = " ".join([
    "-ftls-model=initial-exec -fPIC -shared -flto -nostdlib++ -static-libgcc",
    "-Wl,-z,defs,-z,now,--as-needed,-Bsymbolic,--exclude-libs,ALL",
])

# The thread pointer belongs to the loaded program, so nothing here may use it.
_LOADER = "-DV4L2_TAPE_LOADER -fPIE -static-pie -nostdlib -fno-builtin -femulated-tls -fno-stack-protector"

# Debian keeps <asm/...> in the 64-bit folder, and they serve both word sizes.
M32 = "-m32 -idirafter /usr/include/x86_64-linux-gnu"

def preload(name, srcs, loader = True):
    """Builds NAME.so, NAME32.so for 32-bit x86 programs, and NAME.loader for static programs."""
    for suffix, flags, left_out in [
        (".so", _LIBRARY, "/loader/"),
        ("32.so", _LIBRARY + " " + M32, "/loader/"),
    ] + ([(".loader", _LOADER, "/wrap_")] if loader else []):
        native.genrule(
            name = name + suffix.replace(".so", "").replace(".", "_"),
            srcs = srcs,
            outs = [name + suffix],
            cmd = ("printf '%%s\\n' $(SRCS) | grep '[.]cc$$' | grep -v %s | " % left_out +
                   "xargs clang++ %s %s -o $@" % (_COMMON, flags)),
        )
