"""check on known deviations, on faulty frames, and on drivers that fail v4l2-compliance."""

import json
import re
import xml.etree.ElementTree

import pytest
from made_traces import CAPTURE, call, ioctl, switch, write_trace
from recording import REPOSITORY, run_in_vm
from scenarios import Machine

TWINS = """ioctl { name: MEDIA_IOC_G_TOPOLOGY before { media_v2_topology {} }
  after { media_v2_topology {
    entities { id: 1 name: "Cam" function: MEDIA_ENT_F_IO_V4L }
    entities { id: 2 name: "Cam" function: MEDIA_ENT_F_IO_V4L } } } }"""


def findings(tape, *words):
    done = tape("check", "--format=json", *words)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)["findings"]


def rules(tape, *words):
    """Those of the findings that are not known deviations."""
    return {each["rule"] for each in findings(tape, *words) if "known" not in each}


def twins(tape, driver):
    """A graph with one name twice. Only /sys names the driver."""
    return tape.make(
        f"""
        files {{ path: "/dev/media0" kind: NODE device_major: 245 }}
        files {{ path: "/sys/devices/1-1/driver" kind: LINK target: "../drivers/{driver}" }}
        files {{ path: "/sys/devices/1-1/media0/dev" kind: REGULAR content: "245:0" }}
        events {{ handle: 1 device: "/dev/media0" {TWINS} }}"""
    )


def test_a_known_deviation_is_shown_in_every_form_and_fails_only_if_asked(tape):
    trace = twins(tape, "uvcvideo")
    source = "uvc_register_video_device in drivers/media/usb/uvc/uvc_driver.c"
    shown = {}
    for form in ("text", "json", "junit", "html"):
        done = tape("check", f"--format={form}", "--fail-on=error,warning", trace)
        assert done.returncode == 0 and source in done.stdout
        shown[form] = done.stdout
    assert shown["text"].startswith("known media.duplicate-name")
    assert shown["text"].endswith("0 errors, 0 warnings, 1 known deviation\n")
    (finding,) = json.loads(shown["json"])["findings"]
    assert (finding["severity"], finding["known"]["driver"]) == ("error", "uvcvideo")
    suite = xml.etree.ElementTree.fromstring(shown["junit"])
    assert (suite.get("failures"), len(list(suite.iter("skipped")))) == ("0", 1)
    done = tape("check", "--fail-on=known", "--format=junit", trace)
    assert done.returncode == 1 and "<failure" in done.stdout


def test_the_same_fault_in_another_driver_fails_whatever_the_baseline_knows(tape):
    (tape.folder / "base").write_text(
        tape("check", "--format=json", twins(tape, "uvcvideo")).stdout
    )
    assert findings(tape, "--baseline=base", "made.tape") == []
    assert tape("check", "--baseline=base", twins(tape, "other")).returncode == 1


def test_the_manual_lists_the_known_deviations(tape):
    table = tape("check", "--list-known", "--format=markdown").stdout
    manual = (REPOSITORY / "docs/check-and-diff.md").read_text()
    assert f"\n{table}\n" in manual, "run: tools/update-rule-table"
    assert len(json.loads(tape("check", "--list-known", "--format=json").stdout)["deviations"]) == (
        table.count("\n") - 2
    )


def test_party(tape):
    """The program starts a stream with no buffers, and the driver lets it."""
    trace = write_trace(tape, "t", [call("open {}"), switch("STREAMON")])
    assert len(rules(tape, trace)) == 2
    assert rules(tape, "--party=application", trace) == {"buf.streamon-without-buffers"}
    assert rules(tape, "--party=driver", trace) == {"buf.streamon-without-buffers-accepted"}
    refused = [call("open {}"), switch("STREAMON") + " result: -1 error: 22"]
    trace = write_trace(tape, "t", refused)
    assert tape("check", "--party=application", trace).returncode == 1
    done = tape("check", "--party=driver", trace)
    assert (done.returncode, done.stdout) == (0, "0 errors, 0 warnings\n")
    done = tape("check", "--party=driver", "--fail-on=application-error", trace)
    assert done.returncode == 2 and "leaves out" in done.stderr
    assert tape("check", "--party=kernel", trace).returncode == 2
    listed = tape("check", "--list-rules", "--party=application", "--format=json").stdout
    assert {each["party"] for each in json.loads(listed)["rules"]} == {"application"}


def test_jpeg_frames_are_read_in_whatever_order_they_are_stored(tape):
    pix = "width: 8 height: 8 pixelformat: V4L2_PIX_FMT_MJPEG"
    events = [ioctl("G_FMT", f"format {{ {CAPTURE} pix {{ {pix} }} }}")]
    dequeue = ioctl("DQBUF", f"buffer {{ {CAPTURE} bytesused: 2 length: 9 }}")
    events += [f"{dequeue} frames {{ size: 2 blob: {blob} }}" for blob in (3, 1, 2, 3)]
    frames = {1: r"\xff\xd8", 2: "no", 3: "NO"}
    trace = tape.make(
        "".join(f"events {{ {event} }}\n" for event in events)
        + "".join(f'blobs {{ id: {id} data: "{data}" }}\n' for id, data in frames.items())
    )
    counts = {each["rule"]: each["count"] for each in findings(tape, trace)}
    assert (counts["frame.jpeg-cut"], counts["frame.jpeg-invalid"]) == (1, 3)


def test_a_webcams_frames_turn_bad(corpus, tape):
    healthy = corpus / "uvc-mjpeg.tape"
    text = tape.text(healthy)
    first_frame = re.search(r"size: \d+\s+blob: 1\b", text)[0]
    faults = {
        "frame.frozen": (re.sub(r"size: \d+\s+blob: \d\d\b", first_frame, text), "frozen frames"),
        "frame.jpeg-cut": (text.replace(r"\377\331", "no"), "cut JPEG frames"),
        "frame.jpeg-invalid": (text.replace(r"\377\330", "no"), "invalid JPEG frames"),
    }
    assert rules(tape, healthy) == set()
    for rule, (faulty, subject) in faults.items():
        trace = tape.make(faulty)
        assert rules(tape, trace) == {rule}
        done = tape("diff", "--fail-on=frames", healthy, trace)
        assert done.returncode == 1 and f"changed   {subject}: 0 of 30 -> " in done.stdout


@pytest.mark.parametrize(
    "name, faults",
    [
        ("loopback-compliance", "open.busy negotiate.get-refused fmt.empty parm.refused"),
        ("loopback-reader", "buf.flags-wrong-state frame.timestamp-type-unknown"),
        ("loopback-7.2-compliance", "open.busy buf.dequeued-not-queued"),
    ],
)
def test_the_faults_of_v4l2loopback_are_found(name, faults, corpus, tape):
    found = rules(tape, "--party=driver", corpus / f"{name}.tape")
    assert found >= {"cap.both-directions", *faults.split()}


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["6.1", "6.12", "7.2"])
def test_faulty_frames_from_uvcvideo(kernel, prefix, tape):
    script = """
    echo 1 >/sys/module/uvcvideo/parameters/nodrop
    for case in healthy: bad:-e5 cut:-t5; do
      plug ${case#*:}
      for format in YUYV MJPG; do
        v4l2-tape record -o ${case%:*}-$format -- v4l2-ctl --stream-mmap --stream-count=40 \\
          -v width=160,height=120,pixelformat=$format
      done
      v4l2-tape record -o ${case%:*}-all -- v4l2-ctl --all --list-formats-ext
      unplug
    done
    chmod 644 *
    """
    run_in_vm(Machine("faults", ("uvc-rig",), kernel=kernel), script, tape.folder, prefix)
    assert rules(tape, "healthy-all") == set()
    assert tape("check", "--fail-on=known", "healthy-all").returncode == 1
    marked = ("frame.marked-bad", "frames marked bad")
    # uvcvideo marks a raw frame of the wrong length, and cannot tell that a JPEG frame is cut.
    for camera, form, (rule, subject) in [
        ("bad", "YUYV", marked),
        ("bad", "MJPG", marked),
        ("cut", "YUYV", marked),
        ("cut", "MJPG", ("frame.jpeg-cut", "cut JPEG frames")),
    ]:
        assert rules(tape, f"healthy-{form}") == set()
        assert rules(tape, f"{camera}-{form}") == {rule}
        done = tape("diff", "--fail-on=frames", f"healthy-{form}", f"{camera}-{form}")
        assert done.returncode == 1 and f"changed   {subject}: 0 of" in done.stdout


# By the start of the test's name.
LOOPBACK_FAILURES = {
    "VIDIOC_QUERYCAP": "cap.both-directions",
    "for unlimited opens": "open.busy",
    "VIDIOC_G/S_PARM": "parm.capability-missing",
    "VIDIOC_REQBUFS": "frame.timestamp-type-unknown",
    "blocking wait": "buf.dequeue-refused",
    "MMAP": "buf.streamon-without-buffers-accepted",
}
LOOPBACK_WRITER = """
import fcntl, os, struct, time
node = os.open("/dev/video0", os.O_RDWR)
fcntl.ioctl(node, 0xC0D05605, struct.pack("I4xII4sI184x", 2, 160, 120, b"YUYV", 1))  # VIDIOC_S_FMT
while True:
    os.write(node, os.urandom(320) * 120)
    open("writing", "w").close()
    time.sleep(0.05)
"""


@pytest.mark.slow
def test_check_finds_what_compliance_finds_in_v4l2loopback(prefix, tape):
    (tape.folder / "writer.py").write_text(LOOPBACK_WRITER)
    script = """
    /usr/bin/python3 writer.py &
    until [[ -e writing ]]; do kill -0 $! || exit; sleep 0.1; done
    v4l2-tape record -o t -- v4l2-compliance -s5
    kill $!; chmod 644 t
    """
    said = run_in_vm(Machine("loopback", ("v4l2loopback",)), script, tape.folder, prefix)
    failed = re.findall(r"test (.*): FAIL", said)
    assert len(failed) == 9
    expected = {
        next(rule for start, rule in LOOPBACK_FAILURES.items() if name.startswith(start))
        for name in failed
    }
    assert rules(tape, "--party=driver", "t") >= expected | {"buf.flags-wrong-state"}
