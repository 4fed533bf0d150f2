"""`diff --calls`: what is a change in a program's requests, and what is only timing."""

import json
import random

import pytest
from made_traces import (
    call,
    capture_loop,
    control,
    frame,
    record_on_mock,
    switch,
    v4l2_ctl,
    write_trace,
)
from scenarios import SCENARIOS


def report(tape, old, new):
    done = tape("diff", "--calls", "--format=json", old, new)
    found = json.loads(done.stdout)
    assert done.returncode == (1 if found["changes"] else 0), done.stderr
    return found


def changes(tape, old, new):
    return [(one["change"], one["call"]) for one in report(tape, old, new)["changes"]]


def written_changes(tape, old, new):
    return changes(tape, write_trace(tape, "old", old), write_trace(tape, "new", new))


@pytest.mark.parametrize("name", [one.name for one in SCENARIOS if one.corpus])
def test_a_trace_equals_its_scrubbed_copy(name, corpus, tape):
    assert tape("scrub", "-o", "copy", corpus / f"{name}.tape").returncode == 0
    assert changes(tape, corpus / f"{name}.tape", "copy") == []


def test_frame_counts_and_waits_are_no_change(tape):
    record_on_mock(tape, "old", v4l2_ctl(3, "--stream-poll"), "--realtime")
    record_on_mock(tape, "new", v4l2_ctl(40, "--stream-poll"))
    done = tape("diff", "--calls", "old", "new")
    assert done.returncode == 0, done.stdout
    assert "V4L2_MEMORY_MMAP (40 frames, was 3)" in done.stdout and "DQBUF" not in done.stdout
    (stream,) = report(tape, "old", "new")["streams"]
    assert (stream["device"], stream["old_frames"], stream["new_frames"]) == ("/dev/video0", 3, 40)


@pytest.mark.parametrize(
    "habits", ["poll", "watch", "spin watch twice", "hold remap", "drain", "ramp=1 poll"]
)
def test_two_runs_of_a_program_are_equal(habits, tape):
    record_on_mock(tape, "old", capture_loop(4, habits), "--realtime")
    record_on_mock(tape, "new", capture_loop(60, habits))
    assert changes(tape, "old", "new") == changes(tape, "new", "old") == []


def test_gstreamer_with_and_without_its_scanner(tape):
    for name, count, update in (("old", 5, "yes"), ("new", 50, "no")):
        pipeline = f"gst-launch-1.0 -q v4l2src num-buffers={count} ! queue ! fakesink"
        record_on_mock(tape, name, ["env", f"GST_REGISTRY_UPDATE={update}", *pipeline.split()])
    assert ["gst-plugin-scanner" in tape("dump", one).stdout for one in ("old", "new")] == [1, 0]
    assert changes(tape, "old", "new") == []


@pytest.mark.parametrize(
    "old, new, expected",
    [
        ("", "poll", [("added", "VIDIOC_G_CTRL")]),
        ("watch", "", [("removed", "VIDIOC_G_CTRL")]),
        ("once=1", "once=2", [("changed", "VIDIOC_S_CTRL")]),
        ("", "late", [("removed", "VIDIOC_QBUF")]),
        ("", "spin", [("changed", "open")]),
    ],
)
def test_a_new_habit_is_one_change(old, new, expected, tape):
    record_on_mock(tape, "old", capture_loop(10, old))
    record_on_mock(tape, "new", capture_loop(20, new))
    assert changes(tape, "old", "new") == expected


def test_a_change_in_frames_that_only_one_run_reached(tape):
    record_on_mock(tape, "old", capture_loop(3, "once=1"))
    record_on_mock(tape, "new", capture_loop(20, "once=1"))
    assert changes(tape, "old", "new") == [("added", "VIDIOC_S_CTRL")]


def test_other_values_for_each_frame(tape):
    record_on_mock(tape, "old", capture_loop(5, "ramp=1"))
    record_on_mock(tape, "new", capture_loop(30, "ramp=100"))
    assert changes(tape, "old", "new") == [("changed", "VIDIOC_S_CTRL")] * 5


def test_a_trimmed_trace_with_a_setting_for_each_frame(tape):
    record_on_mock(tape, "old", capture_loop(30, "ramp=1"))
    assert tape("trim", "-o", "new", "old").returncode == 0
    assert changes(tape, "old", "new") == []


def test_a_changed_input_is_shown_with_its_events(tape):
    record_on_mock(tape, "old", v4l2_ctl(3, "-v", "width=640,height=360"))
    record_on_mock(tape, "new", v4l2_ctl(3, "-v", "width=320,height=180"))
    first = report(tape, "old", "new")["changes"][0]
    assert (first["change"], first["call"]) == ("changed", "VIDIOC_S_FMT")
    assert {"field": "pix.width", "old": "640", "new": "320"} in first["fields"]
    assert tape.events("new")[first["new_event"] - 1]["ioctl"] == "VIDIOC_S_FMT"
    done = tape("diff", "--calls", "--fail-on=never", "old", "new")
    assert done.returncode == 0 and "pix.height 360 -> 180" in done.stdout


def test_another_kind_of_memory(corpus, tape):
    found = changes(tape, corpus / "vivid-mmap.tape", corpus / "vivid-userptr.tape")
    assert {("changed", "VIDIOC_REQBUFS"), ("changed", "stream"), ("removed", "mmap")} <= set(found)


def test_answers_and_ignored_fields_are_no_change(tape):
    old = [control("G_CTRL", 0, 5), switch("STREAMON")]
    new = [control("G_CTRL", 0, 77), switch("STREAMON") + " result: -1 error: 28"]
    assert written_changes(tape, old, new) == []


def test_order_counts_within_a_thread_and_not_among_queries(tape):
    first, second = control("S_CTRL", 0), control("S_CTRL", 1)
    one, two = control("G_CTRL", 0), control("G_CTRL", 1)
    other = control("S_CTRL", 1, thread=2)
    assert written_changes(tape, [first, second], [second, first]) == [("moved", "VIDIOC_S_CTRL")]
    assert [verb for verb, _ in written_changes(tape, [first, one], [one, first])] == ["moved"]
    assert written_changes(tape, [first, one, two], [first, two, one]) == []
    assert written_changes(tape, [first, other], [other, first]) == []
    # A runtime such as Go's moves a program from one thread to another.
    assert written_changes(tape, [first, second], [first, other]) == []


def test_any_interleaving_of_threads_hides_no_change_and_adds_none(tape):
    def interleaved(seed, last_value):
        threads = {
            t: [control("S_CTRL", (n * t) % 5, n % 3, thread=t) for n in range(40)]
            + [control("S_CTRL", 9, last_value if t == 1 else t, thread=t)]
            for t in (1, 2, 3)
        }
        turns = [t for t, calls in threads.items() for _ in calls]
        random.Random(seed).shuffle(turns)
        return [threads[t].pop(0) for t in turns]

    for seed in range(5):
        assert written_changes(tape, interleaved(seed, 0), interleaved(seed + 9, 0)) == []
        found = written_changes(tape, interleaved(seed, 0), interleaved(seed + 9, 50))
        assert found == [("changed", "VIDIOC_S_CTRL")]


def test_polling_that_opens_the_node_each_time(tape):
    def polls(count, number=0):
        events = []
        for handle in range(1, count + 1):
            asks = control("G_CTRL", number, handle=handle)
            events += [call("open {}", handle=handle), asks, call("close {}", handle=handle)]
        return events

    assert written_changes(tape, polls(2), polls(9)) == []
    assert len(written_changes(tape, polls(2), polls(9, 1))) == 2


def test_renumbered_nodes_pair_up(corpus, tape):
    moved = tape.make(tape.text(corpus / "vivid-mmap.tape").replace("video0", "video77"))
    done = tape("diff", "--calls", corpus / "vivid-mmap.tape", moved)
    assert done.returncode == 0 and "/dev/video77 (was /dev/video0)" in done.stdout


def test_nothing_is_compared_after_a_gap_that_may_hide_changes(tape):
    start, end = [control("S_CTRL", 0), switch("STREAMON"), *frame()], [control("S_CTRL", 1)]
    assert written_changes(tape, start + end, start + ["gap { calls: 1 }"]) == []
    assert "only up to the gap at event 5" in tape("diff", "--calls", "old", "new").stderr
    found = written_changes(tape, start + end, start + ["gap { calls: 1 only_traffic: true }"])
    assert found == [("removed", "VIDIOC_S_CTRL")]


def test_long_lists_with_nothing_in_the_same_order(tape):
    calls = [control("S_CTRL", 0, value) for value in range(30000)]
    found = written_changes(tape, calls, calls[::-1])
    assert len(found) >= len(calls) - 1 and set(found) == {("moved", "VIDIOC_S_CTRL")}


def test_two_compliance_runs_with_other_frame_counts(tape):
    for name, count in (("old", 5), ("new", 10)):
        record_on_mock(tape, name, ["sh", "-c", f"v4l2-compliance -s {count}; true"])
    found = report(tape, "old", "new")
    assert found["changes"] == []
    assert (5, 10) in [(one["old_frames"], one["new_frames"]) for one in found["streams"]]


def test_compliance_runs_on_two_devices(corpus, tape):
    old, new = corpus / "vivid-compliance.tape", corpus / "vivid-compliance-mplane.tape"
    found = report(tape, old, new)["changes"]
    # The two nodes have the same menus.
    assert tape.events(new, "--ioctl=querymenu")
    assert "VIDIOC_QUERYMENU" not in {one["call"] for one in found}
    assert "changed open: device /dev/video0 -> /dev/video4" in [one["message"] for one in found]


@pytest.mark.parametrize(
    "words, complaint",
    [
        ("--format=html t t", "takes text or json"),
        ("--format=junit t t", "takes text or json"),
        ("--suppress=pix.* t t", "neither --suppress nor --baseline"),
        ("--fail-on=control t t", "takes change or never"),
        ("t missing", "missing"),
        ("t made.tape", "made from a listing"),
    ],
)
def test_refusals(words, complaint, tape):
    write_trace(tape, "t", frame())
    tape.make("header { from_listing: true }")
    done = tape("diff", "--calls", *words.split())
    assert (done.returncode, done.stdout) == (2, "") and complaint in done.stderr
