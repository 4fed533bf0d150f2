"""What `trim` keeps, and that the result still works."""

import json

import pytest
from made_traces import (
    buffer,
    call,
    capture_loop,
    control,
    frame,
    ioctl,
    record_on_mock,
    switch,
    v4l2_ctl,
    write_trace,
)
from scenarios import BY_NAME, SCENARIOS

CAMERAS = [one.name for one in SCENARIOS if one.corpus and one.machine.name != "codecs"]


def trim(tape, source, *options):
    done = tape("trim", "-o", "short", *options, source)
    assert done.returncode == 0, done.stderr
    return done.stderr


def names(tape, trace="short"):
    return [
        event.get("ioctl", event["kind"]).removeprefix("VIDIOC_") for event in tape.events(trace)
    ]


def findings(tape, trace):
    report = json.loads(tape("check", "--format=json", trace).stdout)
    return {(one["rule"], one["device"]) for one in report["findings"]}


def frames_in(tape, trace):
    return [event for event in tape.events(trace) if "frames" in event]


@pytest.mark.parametrize("name", CAMERAS)
def test_a_stored_trace_gains_no_finding_and_no_other_request(name, corpus, tape):
    source = corpus / f"{name}.tape"
    known = findings(tape, source)
    for count in ("0", "3"):
        trim(tape, source, "--frames", count)
        assert findings(tape, "short") <= known
        assert bool(frames_in(tape, "short")) == (count != "0" and BY_NAME[name].frames > 0)
        done = tape("diff", "--calls", source, "short")
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("count", [1, 4, 29])
@pytest.mark.parametrize("name", ["vivid-mmap", "vivid-userptr", "vivid-libv4l2"])
def test_v4l2_ctl_replays_the_first_frames_strictly(name, count, corpus, tape):
    source, words = corpus / f"{name}.tape", BY_NAME[name].words
    tape.replay_digest(source, words)
    whole = (tape.folder / "stdout").read_bytes()
    said = trim(tape, source, f"--frames={count}")
    assert f"with {count} of 30 frames in 1 capture stream" in said and said.count("\n") == 1
    fewer = [word.replace("count=30", f"count={count}") for word in words]
    (status, _), errors = tape.replay_digest("short", fewer)
    assert status == 0, errors
    assert (tape.folder / "stdout").read_bytes() == whole[: len(whole) // 30 * count]
    assert tape.replay_digest("short", words)[0][0] == 122


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("vivid-gstreamer", "num-buffers=30", "num-buffers=4"),
        ("vivid-gstreamer-rw", "num-buffers=30", "num-buffers=4"),
        ("vimc-libcamera", "-C5", "-C4"),
    ],
)
def test_other_programs_replay_strictly(name, old, new, corpus, tape):
    trim(tape, corpus / f"{name}.tape", "--frames=4")
    assert len(frames_in(tape, "short")) == 4
    words = [word.replace(old, new) for word in BY_NAME[name].words]
    (status, _), errors = tape.replay_digest("short", words)
    assert status == 0, errors


@pytest.mark.parametrize("habits", ["", "poll", "hold poll", "drain", "remap", "twice", "late"])
def test_the_result_is_what_a_shorter_run_records(habits, tape):
    trim(tape, record_on_mock(tape, "long", capture_loop(20, habits)), "--frames=5")
    assert names(tape) == names(tape, record_on_mock(tape, "five", capture_loop(5, habits)))
    done = tape("replay", "short", "--", *capture_loop(5, habits))
    assert done.returncode == 0, done.stderr


def test_it_is_smaller_and_shorter_and_serves_as_a_mock(corpus, tape):
    source = corpus / "vivid-mmap.tape"
    assert "10 of 30 frames" in trim(tape, source)
    assert (tape.folder / "short").stat().st_size < source.stat().st_size / 2
    frames, ending = frames_in(tape, "short"), tape.events("short")[-1]
    assert frames == frames_in(tape, source)[:10]
    assert 0 < ending["time_ns"] - frames[-1]["time_ns"] < 100e6
    assert tape("mock", "short", "--", *v4l2_ctl(40)).returncode == 0


def test_changes_and_signals_stay_and_polling_goes(tape):
    loop = [*frame(), control("G_CTRL", 1), buffer("DQBUF") + " result: -1 error: 11"]
    rare = [control("G_CTRL", 2), control("S_CTRL", 0, 9), "signal { number: 2 }"]
    events = [switch("STREAMON"), *loop * 9, *rare, *loop * 9, *frame(), switch("STREAMOFF")]
    trim(tape, write_trace(tape, "long", events), "--frames=1")
    assert names(tape) == "STREAMON QBUF DQBUF G_CTRL S_CTRL signal STREAMOFF".split()
    assert [event["time_ns"] for event in tape.events("short")] == [n * 10**6 for n in range(7)]


def test_only_per_frame_events_go(tape):
    def event(kind, pending=0):
        answer = f"after {{ event {{ type: V4L2_EVENT_{kind} pending: {pending} }} }}"
        return call(f"ioctl {{ name: VIDIOC_DQEVENT {answer} }}")

    middle = [event("FRAME_SYNC"), event("SOURCE_CHANGE", 1), event("VSYNC"), event("VSYNC")]
    events = [switch("STREAMON"), *frame() * 2, *middle, *frame(), switch("STREAMOFF")]
    trim(tape, write_trace(tape, "long", events), "--frames=1")
    kept = [one["after"]["type"] for one in tape.events("short", "--ioctl=dqevent")]
    assert kept == ["V4L2_EVENT_SOURCE_CHANGE", "V4L2_EVENT_VSYNC"]


def test_a_second_camera_keeps_its_set_up_and_its_pace(tape):
    asks = [control("G_CTRL", 0, node=1), *frame()] * 3
    both = [*frame(), *frame(node=1)] * 6
    events = [switch("STREAMON"), *frame() * 4, *asks, switch("STREAMON", node=1), *both]
    assert "6 of 19 frames in 2" in trim(tape, write_trace(tape, "long", events), "--frames=3")
    assert len(tape.events("short", "--ioctl=g_ctrl")) == 3
    times = [one["time_ns"] for one in tape.events("short", "--ioctl=dqbuf", "--device=video1")]
    assert [times[1] - times[0], times[2] - times[1]] == [4e6, 4e6]


def test_a_frame_may_take_several_reads(tape):
    form = ioctl("G_FMT", "format { type: V4L2_BUF_TYPE_VIDEO_CAPTURE pix { sizeimage: 12 } }")
    events = [form, *[call("result: 4 read { size: 4 }")] * 15]
    assert "2 of 5 frames" in trim(tape, write_trace(tape, "long", events), "--frames=2")
    assert names(tape).count("read") == 6


@pytest.mark.parametrize(
    "before, only_traffic, stays", [(1, "true", True), (4, "true", False), (4, "false", True)]
)
def test_a_gap_goes_only_if_it_is_all_within_the_cut(before, only_traffic, stays, tape):
    gap = f"gap {{ calls: 50 omission: TOO_OLD only_traffic: {only_traffic} }}"
    events = [switch("STREAMON"), *frame() * before, gap, *frame() * 5, switch("STREAMOFF")]
    said = trim(tape, write_trace(tape, "long", events), "--frames=2")
    assert ("gap" in names(tape)) == ("still has 1 gap" in said) == stays
    assert names(tape).count("DQBUF") == 2


def test_a_truncated_trace_stays_truncated(corpus, tape):
    (tape.folder / "cut").write_bytes((corpus / "vivid-gstreamer.tape").read_bytes()[:-200000])
    assert "is truncated" in trim(tape, "cut", "--frames=2")
    assert len(frames_in(tape, "short")) == 2
    assert "truncated" in tape("dump", "short").stderr


def test_some_nodes(corpus, tape):
    source = corpus / "vimc-pipeline.tape"
    node = frames_in(tape, source)[0]["device"]
    said = trim(tape, source, "--device", f"{node.removeprefix('/dev/')},/dev/v4l-subdev0")
    assert "5 of 5 frames" in said
    events = tape.events("short")
    assert {one["device"] for one in events if one.get("device")} == {node, "/dev/v4l-subdev0"}
    callers = {one["pid"] for one in events if one.get("device")}
    assert {one["pid"] for one in events if one["kind"] == "process"} == callers
    assert findings(tape, "short") <= findings(tape, source)
    assert tape("mock", "short", "--", *v4l2_ctl(9, "-d", node)).returncode == 0


def test_a_wait_loses_the_other_nodes(tape):
    def wait(*ready):
        entries = [
            f'entries {{ handle: {n + 1} device: "/dev/video{n}" events: 1 ready: {one} }}'
            for n, one in enumerate(ready)
        ]
        return f"pid: 1 result: {sum(ready)} wait {{ {' '.join(entries)} }}"

    events = [control("G_CTRL", 0), wait(0, 1), wait(1, 1)]
    trim(tape, write_trace(tape, "long", events), "--device=video0")
    _, kept = tape.events("short")
    assert (kept["result"], len(kept["wait"]["entries"])) == (1, 1)


def test_a_codec_can_be_chosen_whole(corpus, tape):
    trim(tape, corpus / "vim2m.tape", "--frames=5")
    assert names(tape) == names(tape, corpus / "vim2m.tape")
    assert "output stream uncut" not in trim(tape, corpus / "vim2m.tape", "--device=video3")
    assert len(frames_in(tape, "short")) == len(frames_in(tape, corpus / "vim2m.tape"))


@pytest.mark.parametrize(
    "name, options, complaint",
    [
        ("vim2m", "--frames=2", "/dev/video3, because the node is memory-to-memory"),
        ("vivid-mmap", "--device=video99", "has no node video99"),
        ("vivid-mmap", "--device=video0,video1", "has no call on /dev/video1"),
        ("vivid-mmap", "--frames=-1", "--frames takes one number"),
        ("vivid-mmap", "--frames=1 --frames=2", "--frames takes one number"),
        ("vivid-mmap", "--frames=few", "--frames takes one number"),
    ],
)
def test_a_refusal_leaves_the_old_file(name, options, complaint, corpus, tape):
    (tape.folder / "old").write_text("precious")
    for target in ("old", "new"):
        done = tape("trim", "-o", target, *options.split(), corpus / f"{name}.tape")
        assert done.returncode == 2 and complaint in done.stderr
    assert [path.name for path in tape.folder.iterdir()] == ["old"]
    assert (tape.folder / "old").read_text() == "precious"


def test_damage_leaves_the_output_as_it_was(corpus, tape):
    whole = (corpus / "vivid-mmap.tape").read_bytes()
    (tape.folder / "short").write_bytes(whole)
    (tape.folder / "bad").write_bytes(whole[:-60] + b"scratch" + whole[-53:])
    assert tape("trim", "-o", "short", "bad").returncode == 2
    assert (tape.folder / "short").read_bytes() == whole
