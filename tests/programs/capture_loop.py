"""Takes frames from /dev/video0. Its arguments are the number of frames, and then any habits.

poll      Asks for a control between each dequeue and its queueing
watch     Has a thread that asks for a control all the time
spin      Retries a non-blocking dequeue
hold      Queues each buffer only once the next has come
drain     Queues no more buffers than it will take
remap     Maps each frame
ramp=N    Sets a control to N plus the frame's number after each frame
once=N    Sets a control to N after frame 7
twice     Streams two times
late      Queues its first buffers after it starts the stream
"""

import fcntl
import mmap
import os
import struct
import sys
import threading
import time

REQBUFS, QBUF, DQBUF = 0xC0145608, 0xC058560F, 0xC0585611
STREAMON, STREAMOFF, G_CTRL, S_CTRL = 0x40045612, 0x40045613, 0xC008561B, 0xC008561C
BRIGHTNESS, CONTRAST = 0x980900, 0x980901
BUFFERS = 3

frames = int(sys.argv[1])
habits = dict(word.partition("=")[::2] for word in sys.argv[2:])
node = os.open("/dev/video0", os.O_RDWR | (os.O_NONBLOCK if "spin" in habits else 0))


def call(request, layout, *values):
    argument = bytearray(struct.pack(layout, *values))
    while True:
        try:
            fcntl.ioctl(node, request, argument)
            return argument
        except BlockingIOError:
            time.sleep(0.002)


def move(request, index=0):
    """Gives the buffer's index, offset and length."""
    return struct.unpack("I60xI4xI12x", call(request, "II52xI24x", index, 1, 1))


def stream():
    call(REQBUFS, "III8x", BUFFERS, 1, 1)
    if "late" in habits:
        call(STREAMON, "I", 1)
    for index in range(BUFFERS):
        move(QBUF, index)
    if "late" not in habits:
        call(STREAMON, "I", 1)
    held = []
    for frame in range(1, frames + 1):
        index, offset, length = move(DQBUF)
        held.append(index)
        if "remap" in habits:
            mmap.mmap(node, length, offset=offset).close()
        if "poll" in habits:
            call(G_CTRL, "Ii", CONTRAST, 0)
        if "ramp" in habits:
            call(S_CTRL, "Ii", BRIGHTNESS, int(habits["ramp"]) + frame)
        if "once" in habits and frame == 7:
            call(S_CTRL, "Ii", BRIGHTNESS, int(habits["once"]))
        if len(held) > ("hold" in habits) and ("drain" not in habits or frame + BUFFERS <= frames):
            move(QBUF, held.pop(0))
    call(STREAMOFF, "I", 1)
    call(REQBUFS, "III8x", 0, 1, 1)


def watch():
    call(G_CTRL, "Ii", BRIGHTNESS, 0)
    while not done.wait(0.0005):
        call(G_CTRL, "Ii", BRIGHTNESS, 0)


done = threading.Event()
watcher = threading.Thread(target=watch if "watch" in habits else None)
watcher.start()
for _ in range(2 if "twice" in habits else 1):
    stream()
done.set()
watcher.join()
os.close(node)
