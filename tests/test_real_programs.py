"""Record on real drivers in the VM, replay outside it."""

import re

import pytest
from recording import run_in_vm
from running import afresh, outcome
from scenarios import BY_NAME, NO_DRIVER, PORTABLE, SCENARIOS, VIVID, WIDER_SCENARIOS, WORD_SIZES


@pytest.mark.parametrize("name", afresh(each.name for each in SCENARIOS + WIDER_SCENARIOS))
def test_replay_gives_the_recorded_output_and_status(name, recorded, tape):
    trace, scenario = recorded(name), BY_NAME[name]
    assert outcome(trace)[0] == scenario.status, trace.with_suffix(".err").read_text()
    assert (trace.with_suffix(".out").stat().st_size == 0) == scenario.silent
    got, errors = tape.replay_digest(trace, scenario.words)
    assert got == outcome(trace), errors
    assert "v4l2-tape: the command" not in errors

    events = tape.events(trace)
    frames = [event["frames"] for event in events if "frames" in event]
    assert len(frames) >= scenario.frames
    assert all(plane["blob"] != 0 for frame in frames for plane in frame)
    # v4l2-compliance also tries numbers that are no ioctl at all.
    undecoded = {
        event["ioctl"]
        for event in events
        if event.get("decoded") is False and event.get("errno") != "ENOTTY"
    }
    assert undecoded == ({"_IOR(21, 0, 17)"} if name == "private" else set())


@pytest.mark.parametrize(
    "name",
    afresh(
        [
            "vivid-libv4l2",
            "vivid-ffmpeg",
            "vivid-gstreamer",
            "vivid-opencv",
            "vivid-gstreamer-dmabuf",
            "vimc-libcamera",
            "uvc-libcamera",
            "threads",
            "events",
        ]
    ),
)
def test_replays_every_time_on_busy_cores(name, recorded, tape, request, repeats):
    trace = recorded(name)
    expected = outcome(trace)
    request.getfixturevalue("busy_cores")
    for _ in range(repeats):
        got, errors = tape.replay_digest(trace, BY_NAME[name].words)
        assert got == expected, errors


def verdicts(text):
    return re.findall(r"^\s*(?:test .*|Total .*|Grand Total .*)$", text, re.M)


@pytest.mark.parametrize(
    "names",
    [
        pytest.param(("vivid-compliance", "vivid-compliance-mplane"), marks=pytest.mark.slow),
        ("vimc-compliance",),
    ],
)
def test_recording_changes_no_compliance_verdict(names, recorded, tape):
    scenarios = [BY_NAME[name] for name in names]
    script = "".join(f"{scenario.command}\n" for scenario in scenarios) + "true"
    plain = verdicts(run_in_vm(scenarios[0].machine, script, tape.folder, tape.prefix))
    assert len(plain) > 80
    assert (
        verdicts(
            "".join(
                recorded(name).with_suffix(".out").read_text(errors="replace") for name in names
            )
        )
        == plain
    )


def test_the_codec_traces_hold_their_special_calls(recorded, tape):
    events = tape.events(recorded("vicodec-stateful"), "--device=video1")
    assert any(event.get("after", {}).get("type") == "V4L2_EVENT_SOURCE_CHANGE" for event in events)
    assert any(event.get("ioctl") == "VIDIOC_DECODER_CMD" for event in events)
    text = tape("dump", recorded("vicodec-stateless")).stdout
    assert "MEDIA_REQUEST_IOC_QUEUE = 0" in text
    assert "backward_ref_ts=" in text


def test_probe_takes_frames_from_a_loopback_device_and_leaves_it_alone(recorded, tape):
    trace = recorded("loopback-probe")
    buffers, mode, *after = trace.with_suffix(".out").read_text().splitlines()
    assert "160x120" in mode
    assert after == [buffers, mode]
    calls = {event.get("ioctl", "") for event in tape.events(trace)}
    assert [call for call in calls if call.startswith("VIDIOC_S_")] == []


def test_a_trace_replays_to_every_word_size(recorded, tape):
    pairs = [(recorded(f"by-{maker}"), player) for maker in WORD_SIZES for player in WORD_SIZES]
    script = "".join(
        f"v4l2-tape replay {trace} -- {player} {PORTABLE} >{trace.stem}.{player}\n"
        for trace, player in pairs
    )
    run_in_vm(NO_DRIVER, "set -e\n" + script, tape.folder, tape.prefix)
    for trace, player in pairs:
        assert outcome(trace)[0] == 0
        expected = trace.with_suffix(".out").read_text()
        assert (tape.folder / f"{trace.stem}.{player}").read_text() == expected
    # Three different layouts of v4l2_buffer were really in use.
    requests = {tape.events(trace, "--ioctl=dqbuf")[0]["request"] for trace, _ in pairs}
    assert len(requests) == 3


def test_replay_never_touches_a_real_node(recorded, tape):
    script = f"""
    v4l2-ctl -c brightness=7
    v4l2-tape replay {recorded("events")} -- exercise events /dev/video0 >/dev/null; echo $?
    echo "header {{}}" | v4l2-tape import -o empty.tape -
    v4l2-tape replay empty.tape -- sh -c 'ls /dev | grep -c video; ls /sys/class | grep -c video4'
    mknod /dev/other c 81 0
    v4l2-tape replay empty.tape -- exercise events /dev/other 2>&1
    v4l2-tape replay empty.tape -- habits-static show_driver 2>&1
    v4l2-tape replay empty.tape -- exercise32-static events /dev/video0 2>&1 | head -1
    v4l2-ctl -C brightness
    """
    assert run_in_vm(VIVID, script, tape.folder, tape.prefix).splitlines() == [
        "0",
        "0",
        "0",
        "/dev/other: No such file or directory",
        "fd >= 0: No such file or directory",
        "VIDIOC_S_CTRL: Inappropriate ioctl for device",
        "brightness: 7",
    ]
