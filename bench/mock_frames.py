"""The measurements of bench/mock-frames. It runs in an empty folder, with the programs on PATH."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from pathlib import Path

from speed import REPOSITORY, numbers, run

TRIES = 5
FRAMES = 300
FFMPEG = "ffmpeg -v error -nostdin"
SCENE = f"{FFMPEG} -y -f lavfi -i testsrc2=1920x1080:30"
# The options with which ffmpeg makes each format. Its JPEG is of about the mock's size.
FORMATS = {
    "YUYV": "-pix_fmt yuyv422 -c:v rawvideo",
    "NV12": "-pix_fmt nv12 -c:v rawvideo",
    "RGB3": "-pix_fmt rgb24 -c:v rawvideo",
    "MJPG": "-pix_fmt yuvj422p -c:v mjpeg -huffman default -q:v 4",
}
MODE = (
    "[{0}]: '{1}' ({1})\n\tSize: Discrete 1920x1080\n\t\tInterval: Discrete 0.033s (30.000 fps)\n"
)


def report(name: str, pairs: list[list[float]], other: str) -> None:
    ours, theirs = (statistics.median(rates) for rates in zip(*pairs))
    ratios = sorted(a / b for a, b in pairs)
    print(
        f"{name}: mock {ours:.0f} frames/s, {other} {theirs:.0f} frames/s, "
        f"ratio {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})",
        flush=True,
    )


def loops() -> None:
    run(f"{SCENE} -frames:v 1 still.png")
    mock = f"v4l2-tape mock -q {REPOSITORY}/corpora/vivid-probe.tape"
    for name, option, length in [("no source", "", 8), ("a still", "--source still.png", 1)]:
        command = f"{mock} {option} -- mock_frames loop {length}"
        report(name, [numbers(run(command))[0] for _ in range(TRIES)], "memcpy")


def make_video_and_camera() -> None:
    """H.264 as a phone records it: BT.709, with noise, at 16 Mbit/s."""
    if Path("video.mp4").exists():
        return
    run(
        f"{SCENE} -frames:v {FRAMES} -vf noise=alls=8:allf=t -c:v libx264 -preset superfast "
        "-b:v 16M -colorspace bt709 video.mp4"
    )
    modes = "".join(MODE.format(*each) for each in enumerate(FORMATS))
    Path("camera.txt").write_text(f"ioctl: VIDIOC_ENUM_FMT\nType: Video Capture\n{modes}")
    run("v4l2-tape import -o camera.tape camera.txt")


def rate_of(command: str) -> float:
    began = time.perf_counter()
    run(command)
    return FRAMES / (time.perf_counter() - began)


def video() -> None:
    make_video_and_camera()
    for fourcc, options in FORMATS.items():
        ours = f"v4l2-tape mock -q camera.tape --source video.mp4 -- mock_frames once {fourcc}"
        theirs = f"{FFMPEG} -i video.mp4 {options} -f null -"
        pairs = [[float(run(f"{ours} {FRAMES}")), rate_of(theirs)] for _ in range(TRIES)]
        report(f"video as {fourcc}", pairs, "ffmpeg")


def peak_megabytes(pid: int) -> float:
    """0 for a process that has ended."""
    line = run(f"grep VmHWM /proc/{pid}/status", check=False)
    return numbers(line)[0][0] / 1024 if line else 0


def memory() -> None:
    make_video_and_camera()
    for times in 1, 10:
        frames = FRAMES * times
        run(f"{FFMPEG} -y -stream_loop {times - 1} -i video.mp4 -c copy long.mp4")
        words = f"v4l2-tape mock -q camera.tape --source long.mp4 -- mock_frames once YUYV {frames}"
        mock = subprocess.Popen(words.split(), stdout=subprocess.DEVNULL)
        own = decoders = 0.0
        while mock.poll() is None:
            children = run(f"pgrep -P {mock.pid} -x ffmpeg", check=False).split()
            own = max(own, peak_megabytes(mock.pid))
            decoders = max(decoders, sum(peak_megabytes(int(pid)) for pid in children))
            time.sleep(0.1)
        if mock.returncode != 0:
            sys.exit(f"{words}\nfailed")
        print(f"{frames} frames: v4l2-tape {own:.0f} MB, ffmpeg {decoders:.0f} MB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (loops, video, memory)}
    for chosen in sys.argv[1:] or parts:
        if chosen not in parts:
            sys.exit(f"choose from: {' '.join(parts)}")
        parts[chosen]()
