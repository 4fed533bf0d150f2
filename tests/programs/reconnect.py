"""Streams from a USB webcam until it is pulled out, and again when it is back. Prints what it sees.

It makes the files `streaming`, `gone`, `back` and `closed` to say how far it has got. The camera is
to be unplugged at the first and third, and plugged in at the second and fourth.
"""

import ctypes
import errno
import fcntl
import glob
import mmap
import os
import select
import socket
import struct
import time
from pathlib import Path

QUERYCAP, S_FMT, REQBUFS, QUERYBUF = 0x80685600, 0xC0D05605, 0xC0145608, 0xC0585609
QBUF, DQBUF, STREAMON, STREAMOFF = 0xC058560F, 0xC0585611, 0x40045612, 0x40045613
MEDIA_INFO = 0xC1007C00
LINK = "/dev/v4l/by-id/*-video-index0"
KERNEL, UDEV = 1, 2


def outcome(call, *arguments):
    try:
        call(*arguments)
        return "ok"
    except OSError as error:
        return errno.errorcode[error.errno]


def buffer(index=0):
    return bytearray(struct.pack("II52xI24x", index, 1, 1))


def start(fd):
    fcntl.ioctl(fd, S_FMT, bytearray(struct.pack("I4xII4s188x", 1, 160, 120, b"YUYV")))
    fcntl.ioctl(fd, REQBUFS, bytearray(struct.pack("III8x", 2, 1, 1)))
    fcntl.ioctl(fd, QBUF, buffer())
    fcntl.ioctl(fd, STREAMON, struct.pack("I", 1))
    fcntl.ioctl(fd, DQBUF, buffer())


def ready(fd):
    poller = select.poll()
    poller.register(fd, select.POLLIN | select.POLLPRI)
    return [events for _, events in poller.poll(0)]


def listen(group):
    listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 15)
    listener.bind((0, group))
    listener.settimeout(60)
    return listener


def await_nodes(listener, action):
    """The three nodes that are announced, and the names of the video node's main properties."""
    names, keys = [], []
    while len(names) < 3:
        fields = listener.recv(1 << 16).decode(errors="replace").split("\0")
        event = dict(field.split("=", 1) for field in fields if "=" in field)
        if event.get("ACTION", action) == action and event["SUBSYSTEM"] in ("video4linux", "media"):
            names.append(event["DEVNAME"])
            keys += [key for key in ("DEVLINKS", "ID_V4L_VERSION", "MAJOR") if key in event]
    return sorted(names), sorted(set(keys))


def await_change(action):
    for name, listener in listeners.items():
        print(name, action, *await_nodes(listener, action))
    # The recorder may see the last files a little after udev has announced them.
    time.sleep(0.3)
    events, changes = os.read(watcher, 1 << 16), set()
    while events:
        mask, size = struct.unpack_from("4xI4xI", events)
        name = events[16 : 16 + size].rstrip(b"\0").decode()
        if name.startswith(("video", "media")) and name[-1].isdigit():
            changes.add(("+" if mask & 0x100 else "-") + name)
        events = events[16 + size :]
    print("inotify", sorted(changes))
    for pattern in (
        "/dev/video[0-3]",
        "/sys/class/video4linux/video[0-3]",
        "/sys/bus/media/devices/*",
    ):
        print(sorted(glob.glob(pattern)))
    print("links", [os.path.realpath(link) for link in glob.glob(LINK)])


libc = ctypes.CDLL(None)
watcher = libc.inotify_init1(0)
assert libc.inotify_add_watch(watcher, b"/dev", 0x300) >= 0
listeners = {"kernel": listen(KERNEL), "udev": listen(UDEV)}
video, media = os.open("/dev/video0", os.O_RDWR), os.open("/dev/media0", os.O_RDWR)
start(video)
mapping = mmap.mmap(video, 4096, offset=0)
Path("streaming").touch()
print("a blocked dequeue", outcome(fcntl.ioctl, video, DQBUF, buffer()))
await_change("remove")
print("video", ready(video), outcome(fcntl.ioctl, video, QUERYCAP, bytearray(104)))
print("stop", outcome(fcntl.ioctl, video, STREAMOFF, struct.pack("I", 1)))
print("read", outcome(os.read, video, 1), "map", outcome(mmap.mmap, video, 4096))
print("media", ready(media), outcome(fcntl.ioctl, media, MEDIA_INFO, bytearray(256)))
print("open", outcome(os.open, "/dev/video0", os.O_RDWR), "mapping", len(mapping[:16]))
Path("gone").touch()

await_change("add")
again = os.open(glob.glob(LINK)[0], os.O_RDWR)
print("again", outcome(start, again), "old", outcome(fcntl.ioctl, video, QUERYCAP, bytearray(104)))
Path("back").touch()
await_change("remove")
mapping.close()
for each in video, media, again:
    os.close(each)
Path("closed").touch()
await_change("add")
