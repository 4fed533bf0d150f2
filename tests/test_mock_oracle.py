"""A mock of a probe against the real driver: the same programs must print the same on both."""

import dataclasses
import re

import pytest
from recording import run_in_vm
from scenarios import WEBCAM, Machine

# With two processors, uvcvideo may finish frames out of order.
CAMERA = Machine("camera", ("uvc-rig",), setup="plug", processors=1)
SLOW = pytest.mark.slow


def wander(seeds, calls):
    return f"for seed in $(seq {seeds}); do wander /dev/video0 $seed {calls}; done"


# The steps run in order, on one device.
STEPS = {
    "uvcvideo": {
        "listing": "v4l2-ctl{suffix} --all --list-formats-ext -L; v4l2-ctl{suffix} -d 1 --all",
        "habits": "webcam habits /dev/video0",
        "metadata": "webcam metadata /dev/video0 /dev/video1",
        "wander": wander(3, 1000),
        "compliance": "v4l2-ctl -v width=160,height=120 -p 30; v4l2-compliance{suffix} -s3;"
        "v4l2-compliance{suffix} -d 1; v4l2-compliance{suffix} -M 0",
        "extension": "webcam extension /dev/video0",
    },
    "vivid": {
        "wander": wander(6, 1000),
        "compliance": "v4l2-ctl -v width=320,height=180 -p 60; v4l2-compliance{suffix} -s5",
    },
}


@dataclasses.dataclass
class Outputs:
    driver: dict
    mock: dict


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((driver, kernel), id=f"{driver}-{kernel}", marks=[] if plain else [SLOW])
        for driver in STEPS
        for kernel, plain in [("6.12", True), ("6.1", False), ("7.2", False)]
    ],
)
def outputs(request, module_tape):
    driver, kernel = request.param
    tape = module_tape
    suffix = "-sid" if kernel == "7.2" else ""
    if suffix:
        request.getfixturevalue("unstable_programs")

    def script(side):
        return "".join(
            f"({step.replace('{suffix}', suffix)}) >{side}-{driver}-{kernel}-{name} 2>&1\n"
            for name, step in STEPS[driver].items()
        )

    def read(side):
        paths = {name: tape.folder / f"{side}-{driver}-{kernel}-{name}" for name in STEPS[driver]}
        return {name: path.read_text(errors="replace") for name, path in paths.items()}

    machine = dataclasses.replace(CAMERA if driver == "uvcvideo" else WEBCAM, kernel=kernel)
    probe = "v4l2-tape probe -o probe.tape /dev/video0 && chmod 644 probe.tape || exit\n"
    run_in_vm(machine, probe + script("driver") + "true", tape.folder, tape.prefix)
    done = tape("mock", "probe.tape", "--", "bash", "-c", script("mock") + "true")
    assert done.returncode == 0, done.stderr
    return Outputs(read("driver"), read("mock"))


def test_programs_print_the_same(outputs):
    for name in outputs.driver.keys() - {"compliance"}:
        assert len(outputs.driver[name].splitlines()) >= 4, name
        assert outputs.mock[name].splitlines() == outputs.driver[name].splitlines(), name


def test_the_random_calls_reach_streams_events_and_refusals(outputs):
    calls = outputs.driver["wander"]
    for name in ("DQBUF", "QBUF", "DQEVENT", "STREAMON"):
        assert re.search(f"VIDIOC_{name} [^\n]*-> ok", calls), name
    assert re.search("VIDIOC_S_CTRL [^\n]*-> (EBUSY|EACCES)", calls)


def verdicts(text):
    return re.findall(r"(?:test [^\n\r]*: [^\n\r]*|Total for [^\n]*Failed: \d+)", text)


def test_compliance_gives_the_same_verdicts(outputs):
    expected = verdicts(outputs.driver["compliance"])
    assert "test USERPTR (select): OK" in expected
    assert verdicts(outputs.mock["compliance"]) == expected
