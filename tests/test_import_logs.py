"""The logs of strace and v4l2-tracer, each beside a recording of the same run on a real driver."""

import json
import re
import shlex
import subprocess

import pytest
from recording import REPOSITORY, run_in_vm
from scenarios import ENCODE, LOOPBACK, MPLANE, Machine

SURVEY = "--info --get-fmt-video --get-parm --list-formats --list-framesizes YUYV --list-ctrls"
STREAM = "--stream-mmap --stream-poll --stream-count=4 --stream-to=-"
PIPELINE = "gst-launch-1.0 -q v4l2src num-buffers=5 ! video/x-raw,width=640,height=360 ! fakesink"
MACHINE = Machine(
    "logs",
    ("vivid n_devs=2 multiplanar=1,2", "v4l2loopback video_nr=7"),
    setup=f"v4l2-ctl -v width=320,height=180 -p 30; v4l2-ctl -d {MPLANE} -v pixelformat=NM12",
)
CODEC = Machine("logs-codec", ("vicodec",), setup=f"({ENCODE})")

# The tool with its options, and the program.
RUNS = {
    "plain": ("strace", f"v4l2-ctl {SURVEY} {STREAM}"),
    "verbose": ("strace -f -v -s 9999 -tt -T -yy", f"v4l2-ctl {SURVEY} {STREAM}"),
    "ioctls": ("strace-sid -r -e trace=ioctl -X verbose", f"v4l2-ctl -d {MPLANE} {STREAM}"),
    "threads": ("strace -f -ttt", f"exercise two-cameras /dev/video0 {MPLANE}"),
    "waits": ("strace", "exercise stream /dev/video0 1 1 epoll + stream /dev/video0 1 1 poll"),
    "faults": ("strace -v", f"v4l2-compliance -d {LOOPBACK}"),
    "tracer": ("v4l2-tracer -r", f"v4l2-ctl-sid {SURVEY} {STREAM}"),
}
SLOW_RUNS = {
    "compliance": ("strace -f -v", "v4l2-compliance -s3"),
    "compliance-ioctls": ("strace-sid -f -e trace=ioctl", f"v4l2-compliance -d {MPLANE}"),
    "compliance-old": ("bullseye/bin/strace -f -X raw", "v4l2-compliance"),
    "compliance-trixie": ("trixie/bin/strace -f -v", "v4l2-compliance -d 1"),
    "ffmpeg": ("strace -f -r", "ffmpeg -f v4l2 -i /dev/video0 -frames:v 5 -f framemd5 -"),
    "gstreamer": ("strace -f -v -ttt -T", PIPELINE),
    "tracer-compliance": ("v4l2-tracer -u", "v4l2-compliance-sid"),
    "tracer-faults": ("v4l2-tracer -u -c", f"v4l2-compliance-sid -d {LOOPBACK}"),
    "tracer-planes": ("v4l2-tracer", f"v4l2-compliance-sid -d {MPLANE}"),
}
DECODE = "-d 2 --stream-mmap --stream-out-mmap --stream-from-hdr=framed --stream-to=/dev/null"
CODEC_RUNS = {"tracer-stateless": ("v4l2-tracer -u -r", f"v4l2-ctl-sid {DECODE}")}
EVERY_RUN = [
    *RUNS,
    *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_RUNS | CODEC_RUNS),
]


def logging_and_recording(name, tool, program, prefix):
    # To copy frames, the recorder would map buffers, and the tool would log that too.
    record = f"v4l2-tape record --frames=0 -o {name}.tape --"
    if "strace" in tool:
        return f"{record} {tool} -o {name}.log {program} >{name}.out 2>{name}.err"
    # v4l2-tracer's library needs Debian unstable's libc, so only the last program may load it.
    library = prefix / "sid/lib/libv4l/libv4l2tracer.so"
    return (
        f"V4L2_TRACER={library} {tool.replace('tracer', 'tracer-sid')} trace"
        f" busybox env -u LD_PRELOAD {record} env LD_PRELOAD={library} {program}"
        f" >{name}.out 2>{name}.err; mv *_trace.json {name}.log"
    )


@pytest.fixture(scope="module")
def logged(module_tape, unstable_programs):
    """Gives the paths of a run's recording and of its imported log, and the import's warnings."""
    tape, folder = module_tape, module_tape.folder

    def run(name):
        if not (folder / f"{name}.log").exists():
            runs = next(each for each in (RUNS, SLOW_RUNS, CODEC_RUNS) if name in each)
            script = [f"PATH=$PATH:{folder}"]
            for release in ("bullseye", "trixie") if runs is SLOW_RUNS else ():
                subprocess.run(
                    [REPOSITORY / "tools/v4l-utils", release, folder / release], check=True
                )
            script += [logging_and_recording(key, *each, tape.prefix) for key, each in runs.items()]
            machine = CODEC if runs is CODEC_RUNS else MACHINE
            run_in_vm(machine, "\n".join([*script, "chmod 644 *.tape"]), folder, tape.prefix)
        done = tape("import", "-o", f"{name}.imported", f"{name}.log")
        assert done.returncode == 0, done.stderr
        return folder / f"{name}.tape", folder / f"{name}.imported", done.stderr

    return run


def leaves(value, path):
    if isinstance(value, dict):
        for key, member in value.items():
            yield from leaves(member, f"{path}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, element in enumerate(value):
            yield from leaves(element, f"{path}[{index}]")
    else:
        yield path, value


def known_fields(event):
    """What an imported ioctl claims of its argument. Addresses stand only for 'not null'."""
    unknown = tuple(f"{path}{mark}" for path in event.get("unknown", []) for mark in "._[")
    fields = dict(
        each for side in ("before", "after") for each in leaves(event.get(side, {}), side)
    )
    return {
        path: value
        for path, value in fields.items()
        if not f"{path}.".startswith(unknown) and not re.search(r"(address|ptr)$", path)
    }


def ioctls(tape, trace):
    """By thread, in order of each one's first call."""
    threads = {}
    for event in tape.events(trace):
        if "ioctl" in event:
            threads.setdefault(event["tid"], []).append(event)
    return list(threads.values())


def findings(tape, trace):
    report = json.loads(tape("check", "--format=json", trace).stdout)
    return {(finding["rule"], finding["ioctl"]) for finding in report["findings"]}


@pytest.mark.parametrize("name", EVERY_RUN)
def test_each_known_field_is_the_recorded_one(name, logged, tape):
    recording, imported, warnings = logged(name)
    assert not re.search("not understood|garbled|not known|not imported", warnings), warnings
    real, ours = ioctls(tape, recording), ioctls(tape, imported)
    if name.startswith("tracer"):
        # It has no threads, skips the ioctls that it does not know, and makes some of its own.
        rest = iter(real[0])
        pairs = [
            (call, next(each for each in rest if is_same_call(call, each))) for call in ours[0]
        ]
    else:
        by_id = {calls[0]["tid"]: calls for calls in real}
        pairs = [
            pair
            for calls in ours
            for pair in zip(calls, by_id.get(calls[0]["tid"], real[0]), strict=True)
        ]
    assert len(pairs) > 15
    compared = 0
    for call, recorded in pairs:
        assert is_same_call(call, recorded), (call, recorded)
        compared += len(known_fields(call))
    assert compared > 2 * len(pairs)


def is_same_call(imported, recorded):
    if any(imported.get(key) != recorded.get(key) for key in ("ioctl", "errno", "fd", "result")):
        return False
    real = known_fields(recorded)
    return all(real.get(path, 0) == value for path, value in known_fields(imported).items())


@pytest.mark.parametrize("name", EVERY_RUN)
def test_no_finding_or_change_is_false(name, logged, tape):
    recording, imported, _ = logged(name)
    assert findings(tape, imported) <= findings(tape, recording)
    for pair in (recording, imported), (imported, recording):
        report = json.loads(tape("diff", "--format=json", *pair).stdout)
        assert report["changes"] == []


@pytest.mark.parametrize("name", ["faults", pytest.param("tracer-faults", marks=pytest.mark.slow)])
def test_the_faults_of_a_driver_are_found(name, logged, tape):
    recording, imported, _ = logged(name)
    real = findings(tape, recording)
    assert len(real) > 8 and len(findings(tape, imported)) > 0.75 * len(real)


@pytest.mark.parametrize("name", ["plain", "verbose", "waits"])
def test_the_program_made_the_same_calls(name, logged, tape):
    recording, imported, _ = logged(name)
    assert (done := tape("diff", "--calls", recording, imported)).returncode == 0, done.stdout

    def others(trace):
        events = [each for each in tape.events(trace) if each["kind"] in ("wait", "mmap", "munmap")]
        for each in events:
            # The recorder does not follow the other descriptors in an epoll set.
            each[each["kind"]].pop("other_fds", None)
        return [(each["kind"], each["result"], each[each["kind"]]) for each in events]

    assert len(others(imported)) > 10
    assert others(imported) == others(recording)


@pytest.mark.parametrize("name", ["verbose", "tracer"])
def test_the_mock_prints_what_the_program_did(name, logged, tape):
    _, imported, _ = logged(name)
    program = RUNS[name][1].replace(STREAM, "")
    # Neither tool shows the media graph, and strace lacks the names of menu items.
    pattern = re.compile(r"\t(Card type|Width|Pixel|Frames per|Size|\[\d).*| .* \((int|bool)\).*")
    real = imported.with_suffix(".out").read_text(errors="replace").splitlines()
    again = tape("mock", imported, "--", *shlex.split(program)).stdout.splitlines()
    shown = list(filter(pattern.fullmatch, real))
    assert len(shown) > 100 and list(filter(pattern.fullmatch, again)) == shown


def test_a_mock_of_a_log_streams_and_names_its_guesses(logged, tape):
    _, imported, warnings = logged("plain")
    assert "`strace -v` prints them" in warnings
    assert re.search("does not show the arguments of .*VIDIOC_G_SELECTION", warnings)
    script = "v4l2-ctl -C brightness --stream-mmap --stream-count=3 --stream-to=raw; wc -c <raw"
    done = tape("mock", imported.with_suffix(".log"), "--", "sh", "-ec", script)
    assert done.stdout == f"brightness: 128\n{3 * 320 * 180 * 2}\n", done.stderr
    assert "text lacks of VIDIOC_QUERY_EXT_CTRL (minimum, maximum" in done.stderr


def test_the_frames_of_v4l2_tracer_are_kept(logged, tape):
    _, imported, _ = logged("tracer")
    words = "v4l2-ctl --stream-mmap --stream-count=3 --stream-to=raw".split()
    assert tape("mock", imported, "--", *words).returncode == 0
    frames = (tape.folder / "raw").read_bytes()
    assert len(frames) == 3 * 320 * 180 * 2 and frames in imported.with_suffix(".out").read_bytes()


def test_a_log_replays_with_a_warning(logged, tape):
    _, imported, _ = logged("waits")
    done = tape("replay", imported, "--", *RUNS["waits"][1].split())
    assert "was imported from strace" in done.stderr and "diverged" not in done.stderr
