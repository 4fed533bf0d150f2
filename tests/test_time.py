"""Programs that depend on a clock: `replay --tolerant`, `--realtime` and `--clock=virtual`."""

import re
import time

import pytest
from recording import run_in_vm
from scenarios import PROGRAMS, TWO_WEBCAMS

DIVERGED = 122
SMALL_PROGRAMS = ["for", "grabber", "fresh"]
TWO_CAMERAS = ["bash", "-c", (PROGRAMS / "applications/ffmpeg-two.sh").read_text()]


@pytest.fixture(scope="module")
def on_vivid(base, prefix):
    folder = base / "timed"
    folder.mkdir()
    lines = [f"v4l2-tape record -o {mode}.tape -- timed {mode} 2" for mode in SMALL_PROGRAMS]
    script = PROGRAMS / "applications/ffmpeg-two.sh"
    lines.append(f'v4l2-tape record -o ffmpeg-two.tape -- bash -c "$(cat {script})"')
    run_in_vm(TWO_WEBCAMS, "\n".join(["set -e", *lines, "chmod 644 *.tape"]), folder, prefix)
    return folder


def sequence_of_frames(tape, trace):
    text = tape("dump", "--ioctl=dqbuf", trace).stdout
    return [int(number) for number in re.findall(r"sequence=(\d+)", text)]


@pytest.mark.parametrize("mode", SMALL_PROGRAMS)
def test_strict_replay_fails_on_frame_counts_and_suggests_tolerant(mode, on_vivid, tape):
    done = tape("replay", on_vivid / f"{mode}.tape", "--", "timed", mode, "0")
    assert done.returncode == DIVERGED
    assert "fewer frames than were recorded; --tolerant allows that" in done.stderr


@pytest.mark.parametrize("mode", SMALL_PROGRAMS)
def test_tolerant_replay_passes_every_time_on_busy_cores(mode, on_vivid, tape, busy_cores, repeats):
    for _ in range(repeats):
        done = tape("replay", "--tolerant", on_vivid / f"{mode}.tape", "--", "timed", mode, "0.3")
        assert done.returncode == 0, done.stderr
        assert re.search(r"^v4l2-tape: tolerated ", done.stderr, re.M)


def test_libcamera_replays_every_time_on_busy_cores(corpus, tape, busy_cores, repeats):
    trace, words = corpus / "vimc-libcamera.tape", ["cam", "-c1"]
    for count in range(1, repeats + 1):
        done = tape("replay", "--tolerant", trace, "--", *words, f"-C{count + 3}")
        assert done.returncode == 0, done.stderr
    done = tape(
        "replay", "--tolerant", trace, "--", *words, "-C5", "--stream=width=1536,height=864"
    )
    assert done.returncode == DIVERGED


def test_ffmpeg_with_two_cameras_replays(on_vivid, tape, busy_cores):
    trace = on_vivid / "ffmpeg-two.tape"
    for _ in range(5):
        done = tape("replay", "--tolerant", trace, "--", *TWO_CAMERAS)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("change", [{"WIDTH": 640}, {"BRIGHTNESS": 3}])
@pytest.mark.parametrize("mode", SMALL_PROGRAMS)
def test_tolerant_replay_is_strict_about_requests(mode, change, on_vivid, tape):
    words = ["--clock=virtual", on_vivid / f"{mode}.tape", "--", "timed", mode, "1"]
    done = tape("replay", "--tolerant", *words, **change)
    assert done.returncode == DIVERGED
    assert re.search(r"expected (320, actual 640|128, actual 3)", done.stderr)


def test_a_stream_runs_on_past_the_recorded_end(corpus, tape):
    words = ["v4l2-tape", "record", "-o", "t", "--", "v4l2-ctl", "--stream-mmap"]
    done = tape(
        "replay", "--tolerant", corpus / "vivid-mmap.tape", "--", *words, "--stream-count=100"
    )
    assert done.returncode == 0, done.stderr
    assert "tolerated 100 frames on /dev/video0 instead of 30" in done.stderr
    last = sequence_of_frames(tape, corpus / "vivid-mmap.tape")[-1]
    assert sequence_of_frames(tape, "t")[-71:] == list(range(last, last + 71))


@pytest.mark.parametrize("fault", ["DQBUF=EIO@7", "drop@7", "error@7", "unplug@7"])
def test_an_incident_comes_at_its_frame(fault, corpus, tape):
    def stream(name, count):
        words = ["v4l2-ctl", "--stream-mmap", f"--stream-count={count}"]
        return ["--", "v4l2-tape", "record", "-o", name, "--", *words]

    def dequeues(name):
        text = tape("dump", "--ioctl=dqbuf", name).stdout
        return re.findall(r"sequence=\d+|V4L2_BUF_FLAG_ERROR|\bE[A-Z]+\b", text)

    tape("mock", "--fault", fault, corpus / "vivid-probe.tape", *stream("recorded", 12))
    done = tape("replay", "--tolerant", "recorded", *stream("replayed", 20))
    assert "diverged" not in done.stderr
    recorded = dequeues("recorded")
    assert recorded != [f"sequence={number}" for number in range(1, 12)]
    assert dequeues("replayed")[: len(recorded)] == recorded


def test_realtime_timestamps_are_on_the_live_clock(on_vivid, tape):
    words = ["--realtime", on_vivid / "fresh.tape", "--", "timed", "fresh", "1"]
    done = tape("replay", "--tolerant", *words)
    assert done.returncode == 0, done.stderr
    assert int(re.match(r"used (\d+)", done.stdout)[1]) > 0


def outputs(tape, *words, times):
    runs = [tape(*words) for _ in range(times)]
    assert {done.returncode for done in runs} == {0}, [done.stderr for done in runs]
    return {done.stdout for done in runs}


@pytest.mark.parametrize("mode", SMALL_PROGRAMS)
@pytest.mark.parametrize("device", ["mock", "replay"])
def test_virtual_time_gives_the_same_output(device, mode, on_vivid, corpus, tape, repeats):
    replay = ["replay", "--tolerant", on_vivid / f"{mode}.tape"]
    words = replay if device == "replay" else ["mock", corpus / "vivid-probe.tape"]
    assert (
        len(outputs(tape, *words, "--clock=virtual", "--", "timed", mode, "4", times=repeats)) == 1
    )


@pytest.mark.parametrize(
    "words",
    [
        ["bash", "-c", (PROGRAMS / "synced_pipeline.sh").read_text(), "bash", "2"],
        ["python3", "-c", (PROGRAMS / "timed_opencv.py").read_text(), "2"],
    ],
    ids=["gstreamer", "opencv"],
)
@pytest.mark.parametrize("times", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_virtual_time_gives_real_programs_the_same_output(times, words, corpus, tape):
    mock = ["mock", "--clock=virtual", corpus / "vivid-probe.tape"]
    (output,) = outputs(tape, *mock, "--", *words, times=times)
    assert output != ""


def on_virtual_mock(tape, corpus, *words, faults=()):
    done = tape("mock", "--clock=virtual", *faults, corpus / "vivid-probe.tape", "--", *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_minute_has_the_frames_of_a_minute(corpus, tape):
    assert on_virtual_mock(tape, corpus, "timed", "for", "60").startswith("1801 frames")


def test_a_stall_fires_the_programs_watchdog(corpus, tape):
    faults = ["--fault", "stall=7200@31"]
    output = on_virtual_mock(tape, corpus, "timed", "watchdog", "3600", faults=faults)
    assert output == "stalled after 3601.0 s\n"


def test_every_kind_of_wait_follows_the_virtual_clock(corpus, tape):
    lines = [line.split() for line in on_virtual_mock(tape, corpus, "sleepers").splitlines()]
    assert len(lines) == 20
    assert [line for line in lines if line[1:] != ["3600.000", "3600"]] == []


def test_the_clock_stands_until_a_wait_that_is_due_has_returned(corpus, tape):
    output = on_virtual_mock(tape, corpus, "sleepers", "together")
    assert output == "futex 0\nfutex_with_no_time 0\ntimerfd 0\n"


def test_a_thread_that_spins_on_the_clock_does_not_hang_the_run(corpus, tape):
    script = "import time\nend = time.monotonic() + 1\nwhile time.monotonic() < end: pass\nprint(1)"
    assert on_virtual_mock(tape, corpus, "/usr/bin/python3", "-c", script) == "1\n"


def test_a_process_that_never_sleeps_does_not_hang_the_run(corpus, tape):
    script = "while :; do :; done & sleep 0.2; kill $!; echo slept"
    assert on_virtual_mock(tape, corpus, "sh", "-c", script) == "slept\n"


def test_the_calendar_starts_at_the_real_date(corpus, tape):
    before = time.time()
    assert before - 1 <= int(on_virtual_mock(tape, corpus, "date", "+%s")) <= time.time()


def test_a_static_program_is_refused_a_virtual_clock(corpus, tape):
    done = tape("mock", "--clock=virtual", corpus / "vivid-probe.tape", "--", "gocamera", "stream")
    assert done.returncode == 125 and "cannot be given a virtual clock" in done.stderr
