"""The measurements of bench/speed. It runs in an empty folder, with the programs on the path."""

from __future__ import annotations

import re
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent
TRACERS = {"bare": "", "v4l2-tape": "v4l2-tape record -o t.tape --", "strace": "strace -f -o t.log"}
if shutil.which("v4l2-tracer"):
    TRACERS["v4l2-tracer"] = "v4l2-tracer trace"
RIVALS = list(TRACERS)[1:]
MOCK = f"v4l2-tape mock {REPOSITORY}/corpora/vivid-probe.tape --"
# The shell's parent is v4l2-tape.
WITH_PEAK = "sh -c 'workloads frames {}; grep VmHWM /proc/$PPID/status'"


def run(script: str, check: bool = True) -> str:
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    if check and done.returncode != 0:
        sys.exit(f"{script}\nfailed with:\n{done.stderr}")
    return done.stdout


def in_vm(script: str, thread: str = "single") -> list[list[float]]:
    """The numbers on each line of the output. The files lie in the guest's memory."""
    words = ["env", f"V4L2_VM_THREAD={thread}", str(REPOSITORY / "tools/vm")]
    words += [f"set -e; out=$PWD; cd $(mktemp -d)\n{script}"]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"the VM failed:\n{done.stderr}")
    return numbers(done.stdout)


def numbers(text: str) -> list[list[float]]:
    return [[float(word) for word in re.findall(r"[\d.]+", line)] for line in text.splitlines()]


def seconds(words: str, times: int) -> float:
    """The median. The status does not matter."""
    taken = []
    for _ in range(times):
        began = time.perf_counter()
        subprocess.run(words.split(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        taken.append(time.perf_counter() - began)
    return statistics.median(taken)


def row(what: str, target: str, figures: list[str]) -> None:
    print(f"| {what} | {target} | " + " | ".join((figures + [""] * 3)[: len(RIVALS)]) + " |")
    sys.stdout.flush()


def calls() -> None:
    for what, target, mode, count, thread in (
        ("G_FMT loop", "2", "same", 300000, "multi"),
        ("The same with one core for both", "", "same", 300000, "single"),
        ("The first 20,000 calls of that loop", "1.7", "same", 20000, "multi"),
        ("The same with one core for both", "2.4", "same", 20000, "single"),
        ("G_FMT loop with no two calls alike", "4", "varied", 300000, "multi"),
    ):
        script = ""
        for name, tracer in TRACERS.items():
            times = count if name in ("bare", "v4l2-tape") else 500
            script += f"{tracer} workloads {mode} {times} | tail -1\n"
        costs = [line[0] for line in in_vm(script * 5, thread)]
        bare, *traced = (statistics.median(costs[i :: len(TRACERS)]) for i in range(len(TRACERS)))
        row(f"{what}, times the bare call", target, [f"{cost / bare:.2f}" for cost in traced])


def size() -> None:
    script = ""
    for name in RIVALS:
        script += f"{TRACERS[name]} v4l2-compliance -d /dev/video0 >/dev/null || true\n"
        script += "cat ./* | wc -c\n"
        if name == "v4l2-tape":
            script += "v4l2-tape info t.tape | grep -o '[0-9]* ioctls (' \n"
        script += "rm ./*\n"
    ours, count, *others = (line[0] for line in in_vm(script))
    row(
        "v4l2-compliance, bytes for each ioctl", "30", [f"{n / count:.1f}" for n in [ours, *others]]
    )


FRAME_COST = "A frame on the program's thread, times a memcpy of it as it arrives; in a loop"


def frame_cost(bare: list[float], recorded: list[float]) -> tuple[float, float]:
    """From the output of `workloads copies` alone, and of `workloads frames` while recorded."""
    added = recorded[1] - bare[1]
    return added / bare[3], added / statistics.mean([bare[2], recorded[2]])


def frame_costs(outputs: list[list[float]]) -> list[str]:
    """The medians, from alternating outputs as frame_cost takes them."""
    ratios = map(frame_cost, outputs[::2], outputs[1::2])
    return ["; ".join(f"{statistics.median(column):.2f}" for column in zip(*ratios))]


def vivid_copies() -> None:
    """Processors that share a thread of QEMU's would each count the other's time as their own."""
    pair = "workloads copies 20; v4l2-tape record --lossless -o t.tape -- workloads frames 20\n"
    for rate in (10, 30):
        start = f"v4l2-ctl -v width=1920,height=1080 -p {rate} >/dev/null\n"
        row(f"{FRAME_COST}, at {rate} fps", "1.3", frame_costs(in_vm(start + pair * 9, "multi")))


def frames() -> None:
    record = "v4l2-tape record --lossless -o $out/{}.tape -- " + WITH_PEAK
    lines = in_vm(
        f"""v4l2-ctl -v width=1920,height=1080 -p 60 >/dev/null
        {record.format("bars", 30)}
        {record.format("long", 300)}
        v4l2-ctl -c test_pattern=21
        {record.format("noise", 30)}
        {record.format("long-noise", 300)}
        {record.format("small", 60).replace("v4l2-tape record", "field record --memory=32")}"""
    )
    peaks = [lines[i][0] / 1000 for i in (1, 3, 5, 7)]
    row("record at 1080p, MB for 30 and 300 frames", "flat, 128", ["%.0f, %.0f" % (*peaks[:2],)])
    row("The same for noise", "flat, 128", ["%.0f, %.0f" % (*peaks[2:],)])
    row("The same with --memory=32 and the field build", "32", [f"{lines[9][0] / 1024:.0f}"])
    peaks = [
        numbers(run(f"v4l2-tape replay {name}.tape -- {WITH_PEAK.format(count)}"))[1][0] / 1000
        for name, count in (("noise", 30), ("long-noise", 300))
    ]
    row("replay at 1080p, MB for 30 and 300 frames", "flat, 128", ["%.0f, %.0f" % (*peaks,)])
    for name, content in (("long", "colour bars"), ("long-noise", "noise")):
        run(f"v4l2-tape frames --format=raw -o raw {name}.tape; zstd -q -1 --rm raw/*")
        stored = sum(file.stat().st_size for file in Path("raw").iterdir())
        ratio = Path(f"{name}.tape").stat().st_size / stored
        row(f"Stored frames of {content}, times zstd -1", "1.1", [f"{ratio:.2f}"])
        run("cat raw/* >all.zst; rm -r raw")
        ratios = []
        for _ in range(5):
            unpack = seconds("zstd -d -c all.zst", 1) / 304
            output = run(f"v4l2-tape replay {name}.tape -- {WITH_PEAK.format(300)}")
            ratios.append(unpack * 1e9 / numbers(output)[0][0])
        row(
            f"Replay of {content}, share of the speed of zstd -d",
            "0.7",
            [f"{statistics.median(ratios):.2f}"],
        )


def copies() -> None:
    vivid_copies()
    mock = MOCK.replace(" mock ", " mock -q --realtime ")
    pair = f"{mock} workloads copies 20; {mock} v4l2-tape record -o t -- workloads frames 20\n"
    row(f"{FRAME_COST}, under mock", "1.3", frame_costs(numbers(run(pair * 9))))


def wear() -> None:
    """What a disk with ext4 is given in a minute of a 30 fps stream, its journal included."""
    run("/usr/sbin/mke2fs -q -t ext4 -E lazy_itable_init=0,lazy_journal_init=0 disk 256M")
    script = """mkdir /run/disk; mount -t ext4 /dev/vda /run/disk; cd /run/disk
        v4l2-ctl -v width=320,height=180 -p 30 >/dev/null
        v4l2-tape record -o t --last=30 --frames=hash -- \\
          v4l2-ctl --stream-mmap --stream-poll 2>/dev/null &
        count() { awk '{ print $7 * 512 }' /sys/block/vda/stat; }
        sleep 35; count; sleep 60; count; kill $!"""
    (first,), (last,) = numbers(run(f"{REPOSITORY}/tools/vm -d disk {shlex.quote(script)}"))
    row(
        "MB an hour on the disk, with --last=30 --frames=hash",
        "",
        [f"{(last - first) * 60e-6:.0f}"],
    )


def others() -> None:
    launchers = {**TRACERS, "mock": MOCK, "guarded": MOCK}
    costs: dict[str, list[list[float]]] = {name: [] for name in launchers}
    for _ in range(9):
        for name, launcher in launchers.items():
            count = 500 if name == "strace" else 100000
            mode = name if name == "guarded" else "others"
            costs[name].append(numbers(run(f"{launcher} workloads {mode} {count}"))[-1])
    least = {name: [min(column) for column in zip(*runs)] for name, runs in costs.items()}
    for i, call in enumerate(["read", "write", "poll", "stat"]):
        ratio = {name: least[name][i] / least["bare"][i] for name in launchers}
        figures = [f"{ratio[name]:.2f}" for name in RIVALS]
        figures[0] += f" ({ratio['mock']:.2f} on mock; {ratio['guarded']:.2f} with its guard)"
        row(f"{call} on another file, times the bare call", "1.05", figures)


def start() -> None:
    run("make_trace stream 1000 short.tape; make_trace stream 10000000 huge.tape")
    in_vm("v4l2-tape record -o $out/compliance.tape -- v4l2-compliance >/dev/null || true")
    traces = {
        "1,000 calls": "short.tape",
        "v4l2-compliance": "compliance.tape",
        "10 million calls": "huge.tape",
    }
    for what, trace in traces.items():
        # In pairs, so that a change in the machine's speed falls on both.
        program = "v4l2-ctl --version"
        replay = f"v4l2-tape replay {trace} -- {program}"
        ratio = statistics.median(seconds(replay, 1) / seconds(program, 3) for _ in range(41))
        row(
            f"Start-up added by replay of {what}, times v4l2-ctl --version",
            "10",
            [f"{ratio - 1:.1f}"],
        )


def served() -> None:
    loop = "workloads same 50000"
    run(f"{MOCK} v4l2-tape record -o loop.tape -- {loop}")
    for what, launcher in (("mock", MOCK), ("replay", "v4l2-tape replay loop.tape --")):
        for where, target, pin in (("", "1.5", ""), (", on one core", "", "taskset -c 0")):
            ratio = statistics.median(
                numbers(run(f"{pin} {launcher} {loop}"))[0][0]
                / numbers(run(f"{pin} workloads socket 50000"))[0][0]
                for _ in range(9)
            )
            row(f"An ioctl under {what}{where}, in socket round trips", target, [f"{ratio:.2f}"])


def trees() -> None:
    for words in ("find /usr -size +1000G", "du -s /usr"):
        seconds(words, 1)
        ratio = statistics.median(
            seconds(f"{MOCK} {words}", 1) / seconds(words, 1) for _ in range(9)
        )
        row(f"{words} under mock, times bare", "1.3", [f"{ratio:.2f}"])


def go() -> None:
    names = ("bare", "v4l2-tape", "strace")
    script = "".join(f"{TRACERS[name]} gocamera calls 3000 | tail -1\n" for name in names)
    costs = [line[0] for line in in_vm(script * 5, "multi")]
    bare, ours, strace = (statistics.median(costs[i :: len(names)]) for i in range(len(names)))
    share = (ours - bare) / (strace - bare)
    row("A recorded call of a Go program, share of what strace adds", "0.5", [f"{share:.2f}"])


def virtual() -> None:
    mock = MOCK.replace(" mock ", " mock --clock=virtual ")
    programs = REPOSITORY / "tests/programs"
    commands = {f"`timed {mode}`": f"timed {mode} 60" for mode in ("for", "grabber", "fresh")}
    commands["GStreamer with `sync=true`"] = f"bash {programs}/synced_pipeline.sh 60"
    commands["An OpenCV loop"] = f"/usr/bin/python3 {programs}/timed_opencv.py 60"
    for what, command in commands.items():
        run(f"{mock} {command}")
        speed = 60 / seconds(f"{mock} {command}", 3)
        row(f"{what} for a virtual minute, times real time", "10", [f"{speed:.0f}"])


def main() -> None:
    parts = {
        part.__name__: part
        for part in (calls, size, frames, copies, wear, others, start, served, trees, go, virtual)
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit("choose from: " + " ".join(parts))
    row("What", "Target", RIVALS)
    row("---", "---", ["---"] * len(RIVALS))
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
