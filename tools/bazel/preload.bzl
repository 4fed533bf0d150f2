"""Preload libraries.

They are built apart from the C++ toolchain's settings: a preload links only libc, whatever
sanitizers or libraries the rest of the build uses.
"""

_FLAGS = " ".join([
    "-std=c++20 -O2 -Wall -Wextra -Werror -Wno-missing-field-initializers -I.",
    "-U_FORTIFY_SOURCE -D_GNU_SOURCE -fno-exceptions -fno-rtti -fno-threadsafe-statics",
    "-fasynchronous-unwind-tables -fvisibility=hidden -ftls-model=initial-exec -fPIC -shared",
    "-Wglobal-constructors",  # Other libraries call in before ours would be initialised.
    "-flto -fuse-ld=lld -nostdlib++ -static-libgcc",
    "-Wl,-z,defs,-z,now,--as-needed,-Bsymbolic,--exclude-libs,ALL",
])

# Debian keeps <asm/...> in the 64-bit folder, and they serve both word sizes.
M32 = "-m32 -idirafter /usr/include/x86_64-linux-gnu"

def preload(name, srcs):
    """Builds NAME.so, and NAME32.so for 32-bit x86 programs."""
    for suffix, flags in [("", ""), ("32", M32)]:
        native.genrule(
            name = name + suffix,
            srcs = srcs,
            outs = [name + suffix + ".so"],
            cmd = "clang++ %s %s -o $@ $$(printf '%%s\\n' $(SRCS) | grep '[.]cc$$')" % (_FLAGS, flags),
        )
