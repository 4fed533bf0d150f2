import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import pytest

LIBRARIES = [
    f"libv4l2-tape-{role}{bits}.so" for role in ("record", "replay") for bits in ("", "32")
]


def exports(path):
    text = subprocess.check_output(["nm", "-D", "--defined-only", path], text=True)
    return {line.split()[-1].split("@")[0] for line in text.splitlines()}


@pytest.mark.parametrize("name", LIBRARIES)
def test_needs_only_libc_and_exports_only_what_it_wraps(name, prefix):
    path = prefix / "lib/v4l2-tape" / name
    dynamic = subprocess.check_output(["readelf", "-d", path], text=True)
    assert re.findall(r"NEEDED.*\[(.*)\]", dynamic) == [
        *["libpthread.so.0"] * ("replay" in name),
        "libc.so.6",
    ]
    width = "-m32" if "32" in name else "-m64"
    libc = subprocess.check_output(["gcc", width, "-print-file-name=libc.so.6"], text=True).strip()
    assert "ioctl" in exports(path)
    in_later_glibc = {"openat2", "pidfd_spawn", "pidfd_spawnp"}
    assert exports(path) - exports(libc) <= in_later_glibc


@pytest.mark.parametrize("role", ["record", "replay", "clock"])
def test_a_preload_for_musl_names_its_libc_as_every_system_does(role, prefix):
    path = prefix / f"lib/v4l2-tape/libv4l2-tape-{role}-musl.so"
    dynamic = subprocess.check_output(["readelf", "-d", path], text=True)
    assert re.findall(r"NEEDED.*\[(.*)\]", dynamic) == ["libc.so"]


HEADERS = """dirent dlfcn fcntl fts ftw glob mntent spawn stdio stdlib unistd utime utmp wordexp
sys/fanotify sys/inotify sys/ipc sys/mount sys/stat sys/statfs sys/statvfs sys/swap sys/time
sys/xattr""".split()
PATH_NAMES = r"\w*(path|file|dir)\w*|from|to|old|new|name|pattern|command|argv"
TAKES_A_PATH = rf"char \*[\w *]*__({PATH_NAMES})\b"
# The functions that need no wrapper, by reason.
UNWRAPPED = {
    "its name or word is no path": """dlvsym fgetxattr fremovexattr fsetxattr getdomainname getenv
        gethostname getlogin_r getopt glob_pattern_p secure_getenv setdomainname setenv sethostname
        setlogin unsetenv""",
    "it changes the file system, and the recorded files are read-only": """chmod chown fchmodat
        fchownat futimesat lchmod lchown link linkat lremovexattr lsetxattr lutimes mkdir mkdirat
        mkfifo mkfifoat mknod mknodat remove removexattr rename renameat renameat2 rmdir setxattr
        symlink symlinkat tempnam truncate truncate64 unlink unlinkat utime utimensat utimes""",
    "it needs privileges over the real file system": """acct chroot fanotify_mark fspick mount
        mount_setattr move_mount name_to_handle_at open_tree revoke swapoff swapon umount
        umount2""",
    "it is for a kind of file that is never recorded": "dlmopen dlopen setmntent updwtmp utmpname",
}


def functions_that_take_a_path(libc):
    """From libc's exports and the parameter names in its headers."""
    text = subprocess.check_output(
        ["gcc", "-D_GNU_SOURCE", "-O2", "-D_FORTIFY_SOURCE=2", "-E", "-P", "-"],
        input="".join(f"#include <{name}.h>\n" for name in HEADERS),
        text=True,
    )
    declared = re.findall(r"(\w+) \(((?:[^;{(]|\(\*)*)", text)
    return {name for name, rest in declared if re.search(TAKES_A_PATH, rest)} & exports(libc)


def test_every_way_to_a_path_or_an_exec_is_wrapped_or_has_a_reason(prefix):
    libc = subprocess.check_output(["gcc", "-print-file-name=libc.so.6"], text=True).strip()
    functions = functions_that_take_a_path(libc)
    assert {"execveat", "nftw", "statx", "__open_2", "system"} <= functions
    wrapped = exports(prefix / "lib/v4l2-tape/libv4l2-tape-replay.so")
    assert functions - wrapped == set(" ".join(UNWRAPPED.values()).split())


def test_a_preload_that_builds_stat_on_older_functions(corpus, tape):
    words = ["fakeroot", "stat", "-c", "%u %F", ".", "/dev/video0"]
    done = tape("mock", corpus / "vivid-probe.tape", "--", *words)
    assert done.stdout == "0 directory\n0 character special file\n", done.stderr


LATER_FUNCTIONS = """import ctypes, errno, fcntl, os
libc = ctypes.CDLL(None)
how = (ctypes.c_uint64 * 3)(os.O_RDWR)
fd = libc.openat2(-100, b"/dev/video0", how, ctypes.c_size_t(24))
print(fcntl.ioctl(fd, 0x80685600, bytes(104))[:5].decode(), flush=True)
for spawn, path in (libc.pidfd_spawn, b"/bin/ls"), (libc.pidfd_spawnp, b"ls"):
    words, child = (ctypes.c_char_p * 3)(b"ls", b"/dev/video0"), ctypes.c_int()
    error = spawn(ctypes.byref(child), path, None, None, words, (ctypes.c_char_p * 1)())
    print(errno.errorcode[error]) if error else os.waitid(os.P_PIDFD, child.value, os.WEXITED)
"""


def test_the_functions_of_a_later_glibc_work_or_fail_as_missing_ones_do(corpus, tape):
    words = ["/usr/bin/python3", "-c", LATER_FUNCTIONS]
    done = tape("mock", corpus / "vivid-probe.tape", "--", *words)
    spawned = "/dev/video0" if hasattr(ctypes.CDLL("libc.so.6"), "pidfd_spawn") else "ENOSYS"
    assert done.stdout.split() == ["vivid", spawned, spawned], done.stderr


def test_a_search_of_dev_finds_each_node_once(corpus, tape):
    done = tape("mock", corpus / "vivid-probe.tape", "--", "find", "/dev", "-name", "video0")
    assert done.stdout == "/dev/video0\n"


def test_a_walk_through_the_session_folder_does_not_lead_to_real_files(corpus, tape):
    words = ["find", tape.folder, "-name", "null", "-o", "-name", "video0", "-size", "0"]
    done = tape("mock", corpus / "vivid-probe.tape", "--", *words, TMPDIR=tape.folder)
    assert [Path(line).name for line in done.stdout.splitlines()] == ["video0"]


@pytest.mark.parametrize("chosen", [False, True])
def test_the_preloads_folder_follows_tmpdir_and_is_removed(chosen, corpus, tape):
    place = str(tape.folder) if chosen else ""
    script = 'v4l2-ctl --get-fmt-video >&2 && echo "$LD_PRELOAD"'
    done = tape("mock", corpus / "vivid-probe.tape", "--", "sh", "-c", script, TMPDIR=place)
    assert done.returncode == 0, done.stderr
    folder = Path(done.stdout.split("/$LIB")[0])
    if not chosen:
        place = "/dev/shm" if shutil.disk_usage("/dev/shm").free >= 32 << 20 else "/tmp"
    assert folder.parent == Path(place).resolve()
    assert not folder.exists()
