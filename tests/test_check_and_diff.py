"""check and diff on real drivers, and their reports."""

import base64
import html.parser
import json
import re
import shutil
import subprocess
import xml.etree.ElementTree

import pytest
from recording import REPOSITORY, run_in_vm
from running import afresh
from scenarios import BY_NAME, NOT_LOAD, SCENARIOS, SURVEY, Machine

STORED = [scenario.name for scenario in SCENARIOS if scenario.corpus]
# These programs make wrong calls on purpose.
WRONG_CALLS = [name for name in BY_NAME if "compliance" in name] + ["vimc-probe"]
# v4l2loopback does break rules: see test_verdicts.py.
MAINLINE = [name for name, each in BY_NAME.items() if each.corpus and "loopback" not in name]


def report(tape, *words):
    done = tape(*words, "--format=json")
    assert done.returncode in (0, 1), done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize("name", MAINLINE)
def test_no_real_driver_is_falsely_blamed(name, corpus, tape):
    status, result = report(tape, "check", corpus / f"{name}.tape")
    assert status == (1 if name in WRONG_CALLS else 0)
    findings = result["findings"]
    assert [each for each in findings if each["party"] == "driver" and "known" not in each] == []


@pytest.mark.parametrize("name", afresh(STORED))
def test_two_recordings_of_one_program_do_not_differ(name, corpus, recorded, tape):
    """The stored trace and a new one. A VM without KVM keeps no steady frame rate."""
    result = report(tape, "diff", NOT_LOAD, corpus / f"{name}.tape", recorded(name))[1]
    assert [change for change in result["changes"] if change["kind"] != "timing"] == []
    findings = result["new_findings"] + result["fixed_findings"]
    assert [each for each in findings if "known" not in each] == []


@pytest.fixture(scope="module")
def surveys(base, prefix, corpus):
    folder = base / "surveys"
    folder.mkdir()
    record = "v4l2-tape record -o {0}.tape -- {1} >/dev/null; chmod 644 {0}.tape\n".format
    stream = "v4l2-ctl --stream-mmap --stream-count=12"
    shutil.copy(corpus / "vivid-6.1-all.tape", folder / "old.tape")
    script = record("new", SURVEY) + record("slow", stream) + record("again", stream)
    script += "v4l2-ctl -p 15\n" + record("fast", stream)
    run_in_vm(Machine("new", ("vivid",)), script, folder, prefix)
    run_in_vm(
        Machine("moved", ("vim2m", "vivid vid_cap_nr=9")),
        record("moved", SURVEY + " -d9"),
        folder,
        prefix,
    )
    return lambda name: folder / f"{name}.tape"


def test_vivid_from_6_1_to_6_12(surveys, tape):
    done = tape("diff", surveys("old"), surveys("new"))
    assert done.returncode == 1
    assert len(done.stdout.splitlines()) < 50
    for line in [
        "device_caps lost V4L2_CAP_VIDEO_OVERLAY",
        'renamed   input 0: name "Webcam 0" -> "Webcam 000-0"',
        'removed   control "Loop Video"',
        'added     control "S32 2 Element Array"',
    ]:
        assert line in done.stdout


def test_nodes_pair_up_when_their_numbers_move(surveys, tape):
    done = tape("diff", surveys("new"), surveys("moved"))
    assert (done.returncode, done.stderr) == (0, "")
    assert "/dev/video9 (was /dev/video0)" in tape("diff", surveys("old"), surveys("moved")).stdout


def test_frame_rate(surveys, tape):
    assert tape("diff", NOT_LOAD, surveys("slow"), surveys("again")).returncode == 0
    text = tape("diff", surveys("slow"), surveys("fast")).stdout
    assert re.search(r"frame rate: [45]\.\d/s -> 1\d\.\d/s", text)


@pytest.mark.parametrize(
    "pair",
    [
        ("vivid-all", "vivid-ffmpeg"),
        ("vivid-all", "vivid-compliance"),
        ("vivid-libv4l2", "vivid-opencv"),
    ],
)
def test_two_programs_on_one_driver_show_no_change(pair, corpus, tape):
    status, result = report(tape, "diff", *(corpus / f"{name}.tape" for name in pair))
    assert (status, result["changes"]) == (1 if pair[1] in WRONG_CALLS else 0, [])


@pytest.mark.parametrize(
    "fail_on, status",
    [
        ("control", 1),
        ("topology,size", 0),
        ("error", 0),
        ("never", 0),
        ("change", 1),
        ("colour", 2),
    ],
)
def test_fail_on_narrows_what_fails(fail_on, status, surveys, tape):
    assert tape("diff", f"--fail-on={fail_on}", surveys("old"), surveys("new")).returncode == status


@pytest.fixture
def faulty(corpus, tape):
    """A real stream, with a fault and with strings that would like to be markup."""
    text = tape.text(corpus / "vivid-ffmpeg.tape")
    text = text.replace("sizeimage: 345600", "sizeimage: 230400")
    text = text.replace('card: "vivid"', r'card: "<script>\033[2J\377&</td>]]>"')
    return tape.make(text.replace('bus_info: "platform', r'bus_info: "<img src=x>\033[2J\000'))


def test_findings_as_json(faulty, tape):
    status, result = report(tape, "check", faulty)
    assert status == 1
    finding = next(each for each in result["findings"] if each["rule"] == "pix.sizeimage-too-small")
    assert tape.events(faulty)[finding.pop("event") - 1]["ioctl"] == finding.pop("ioctl")
    assert finding == {
        "rule": "pix.sizeimage-too-small",
        "count": 1,
        "severity": "error",
        "party": "driver",
        "device": "/dev/video0",
        "spec": "userspace-api/media/v4l/pixfmt-v4l2",
        "message": "YU12 640x360 with bytesperline 640 needs 345600 bytes; "
        "the driver returned sizeimage 230400.",
    }


def test_new_and_fixed_findings(faulty, corpus, tape):
    sound = corpus / "vivid-ffmpeg.tape"
    broke, mended = report(tape, "diff", sound, faulty)[1], report(tape, "diff", faulty, sound)[1]
    assert sorted(each["rule"] for each in broke["new_findings"]) == [
        "cap.bus-info",
        "frame.bytesused-over-sizeimage",
        "pix.sizeimage-too-small",
    ]
    assert broke["new_findings"] == mended["fixed_findings"]
    assert broke["fixed_findings"] == mended["new_findings"] == []


def test_suppression(faulty, tape):
    assert tape("check", "--suppress=pix.*", faulty).returncode == 1
    assert tape("check", "--suppress=pix.*,cap.bus-info", faulty).returncode == 0
    done = tape("check", "--suppress=pix.nonesuch", faulty)
    assert done.returncode == 2
    assert "no rule matches pix.nonesuch" in done.stderr
    (tape.folder / "known").write_text(tape("check", "--format=json", faulty).stdout)
    status, result = report(tape, "check", "--baseline=known", faulty)
    assert (status, result["findings"], result["suppressed"]) == (0, [], 3)
    (tape.folder / "known").write_text('{"findings": [3]}')
    done = tape("check", "--baseline=known", faulty)
    assert done.returncode == 2
    assert "known is not what" in done.stderr


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        links = [value for name, value in attributes if name in ("src", "href")]
        self.sources += [link for link in links if not link.startswith("#")]

    def handle_data(self, data):
        self.text += data


def test_strings_stay_text_in_every_form(faulty, corpus, tape):
    forms = {
        form: tape("diff", f"--format={form}", corpus / "vivid-ffmpeg.tape", faulty).stdout
        for form in ("text", "json", "junit", "html")
    }
    for text in forms.values():
        assert re.fullmatch(r"[ -~\n]+", text)
    shown = r"<script>\x1b[2J\xff&</td>]]>"
    assert shown in forms["text"]
    assert any(shown in change["new"] for change in json.loads(forms["json"])["changes"])
    suite = xml.etree.ElementTree.fromstring(forms["junit"])
    assert any(shown in failure.text for failure in suite.iter("failure"))
    assert int(suite.get("failures")) == len(list(suite.iter("failure")))
    page = Page(forms["html"])
    assert shown in page.text
    assert "script" not in page.tags
    assert [source.split(";")[0] for source in page.sources] == ["data:image/png"] * 2


def test_html_has_the_frames_and_the_graph(corpus, tape):
    trace = corpus / "vimc-libcamera.tape"
    page = Page(tape("diff", "--format=html", trace, trace).stdout)
    assert {"svg", "path", "rect"} <= page.tags
    assert "Debayer A" in page.text
    assert len(page.sources) == 2
    rgb = subprocess.run(
        ["ffmpeg", "-v", "error", "-i", "-", "-f", "rawvideo", "-"],
        check=True,
        input=base64.b64decode(page.sources[0].split(",")[1]),
        stdout=subprocess.PIPE,
    ).stdout
    assert len(rgb) == 640 * 360 * 3
    bars = [rgb[(270 * 640 + x) * 3 :][:3].hex() for x in range(40, 640, 80)]
    assert bars == "bfbfbf bfbf00 00bfbf 00bf00 bf00bf bf0000 0000bf 000000".split()


def test_the_manual_lists_the_rules(tape):
    table = tape("check", "--list-rules", "--format=markdown").stdout
    assert table in (REPOSITORY / "docs/rules.md").read_text(), "run: tools/update-rule-table"
    assert len(report(tape, "check", "--list-rules")[1]["rules"]) == table.count("\n") - 2
