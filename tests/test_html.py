"""The timelines of the HTML report, and the calls around its findings."""

import html.parser
import re
import subprocess

import pytest

CAPTURE = "type: V4L2_BUF_TYPE_VIDEO_CAPTURE memory: V4L2_MEMORY_MMAP"
# Runs a command and prints its peak memory. A child of pytest would inherit pytest's larger peak.
PEAK = """
import os, sys
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ)
print(os.wait4(child, 0)[2].ru_maxrss, file=sys.stderr)
"""


class Page(html.parser.HTMLParser):
    """Keeps the links, the shapes and the text of each element that has an id."""

    def __init__(self, done):
        super().__init__()
        assert done.returncode in (0, 1), done.stderr
        self.tags, self.links, self.shapes, self.text, self.id = set(), {}, {}, {"": ""}, ""
        self.feed(done.stdout)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.id = attributes.get("id", "" if tag == "h2" else self.id)
        self.text.setdefault(self.id, "")
        if "href" in attributes:
            self.links.setdefault(self.id, []).append(attributes["href"])
        if tag == "path":
            self.shapes[self.id, attributes["class"]] = attributes["d"]

    def handle_data(self, data):
        self.text[self.id] += data + "\n"

    def columns(self, stream, css_class):
        """The numbers of the columns that have a bar or a mark of this class."""
        left, width = 270, 40
        starts = re.findall(r"M([\d.]+)", self.shapes[stream, css_class])
        return [int((float(x) - left) / width) for x in starts]


def call(name, before, after=None, device="/dev/video0"):
    answer = f"after {{ {after} }}" if after else ""
    return (
        f'events {{ device: "{device}" handle: 1 '
        f"ioctl {{ name: VIDIOC_{name} before {{ {before} }} {answer} }} }}\n"
    )


def stream(sequences, overlong=(), bad=(), device="/dev/video0"):
    """A stream at 25 frames a second. `overlong` and `bad` are positions in it."""
    buffers = f"requestbuffers {{ {CAPTURE} count: 2 }}"
    text = f'events {{ device: "{device}" handle: 1 open {{ path: "{device}" }} }}\n'
    text += call("REQBUFS", buffers, buffers, device)
    queue = [f"buffer {{ {CAPTURE} index: {index} }}" for index in (0, 1)]
    text += "".join(call("QBUF", each, None, device) for each in queue)
    text += call("STREAMON", "buf_type { type: V4L2_BUF_TYPE_VIDEO_CAPTURE }", None, device)
    for position, sequence in enumerate(sequences):
        seconds, frames = divmod(sequence, 25)
        frame = f"""buffer {{ {CAPTURE} index: {position % 2} sequence: {sequence} length: 100
          bytesused: {101 if position in overlong else 100} field: V4L2_FIELD_NONE
          flags: {0x2040 if position in bad else 0x2000}
          timestamp {{ tv_sec: {seconds + 1} tv_usec: {frames * 40000} }} }}"""
        text += call("DQBUF", f"buffer {{ {CAPTURE} }}", frame, device)
        text += call("QBUF", queue[position % 2], None, device)
    return text + f'events {{ device: "{device}" handle: 1 close {{}} }}\n'


def finding_of(page, rule):
    return next(name for name, text in page.text.items() if re.match(rf"\d+\. {rule}", text))


def test_the_timeline_shows_each_thing_at_its_frame(tape):
    trace = tape.make(stream([0, 1, 2, 5, 6, 7, 9, 10], overlong=(2, 5), bad=(4,)))
    page = Page(tape("check", "--format=html", trace))
    text = page.text["stream-1"]
    assert "8 frames at 17.5/s, 3 dropped, 1 marked bad, intervals from 40 ms to 120 ms" in text
    assert "frame 3, event 12, sequence 5\ninterval 120 ms\n2 dropped\n0 to 1 held" in text
    assert page.columns("stream-1", "interval") == [1, 2, 3, 4, 5, 6, 7]
    assert page.columns("stream-1", "dropped") == [3, 6]
    assert page.columns("stream-1", "mark bad") == [4]
    assert page.columns("stream-1", "mark error") == [2, 5]
    finding = finding_of(page, "frame.bytesused-over-length")
    assert f"#{finding}" in page.links["stream-1"]
    assert page.links[finding] == ["#stream-1"]


def test_a_finding_has_the_calls_around_it_on_its_node(tape):
    lines = stream(range(9), overlong=(4,)).split("events ")
    lines.insert(13, '{ device: "/dev/video1" handle: 2 open { path: "/dev/video1" } }\n')
    page = Page(tape("check", "--format=html", tape.make("events ".join(lines))))
    text = page.text[finding_of(page, "frame.bytesused-over-length")]
    assert "event 15" in text
    numbers = [int(number) for number in re.findall(r"^ *(\d+) +0\.000000 ", text, re.MULTILINE)]
    assert numbers == [8, 9, 10, 11, 12, 14, 15, 16, 17, 18]
    assert "bytesused=101" in text


def test_diff_shows_both_streams_and_links_a_fixed_finding_to_the_old_one(tape):
    old = tape.make(stream(range(12), overlong=(1,))).rename(tape.folder / "old.tape")
    page = Page(tape("diff", "--format=html", old, tape.make(stream(range(0, 24, 2)))))
    assert "12 frames at 25.0/s, 0 dropped" in page.text["old-stream-1"]
    assert "12 frames at 12.5/s, 11 dropped" in page.text["new-stream-1"]
    assert page.links["fixed-1"] == ["#old-stream-1"]


def test_the_name_of_a_node_stays_text(tape):
    name = "/dev/<b>&'x"
    page = Page(tape("check", "--format=html", tape.make(stream([0, 1], (1,), device=name))))
    assert "b" not in page.tags
    assert name in page.text["stream-1"]
    assert f"{name}#1 VIDIOC_DQBUF" in page.text[finding_of(page, "frame.bytesused-over-length")]


def test_of_many_streams_those_with_findings_are_kept(tape):
    trace = tape.make(stream(range(3)) * 20 + stream([0], overlong=(0,)) + stream(range(3)) * 20)
    page = Page(tape("check", "--format=html", trace))
    assert page.links[finding_of(page, "frame.bytesused-over-length")] == ["#stream-10"]
    assert "The trace has 31 more streams" in page.text["stream-10"]


@pytest.mark.parametrize(
    "name, streams, heading",
    [
        ("vivid-ffmpeg", 1, "/dev/video0 VIDEO_CAPTURE YU12 640x360\n30 frames at "),
        ("vivid-gstreamer-rw", 1, "/dev/video0 read \n30 frames at "),
        ("vim2m", 2, "/dev/video3 VIDEO_"),
    ],
)
def test_real_streams(name, streams, heading, corpus, tape):
    page = Page(tape("check", "--format=html", corpus / f"{name}.tape"))
    assert len([anchor for anchor in page.text if anchor.startswith("stream-")]) == streams
    assert heading in page.text["stream-1"]


def test_a_known_deviation_is_shown_as_one(corpus, tape):
    page = Page(tape("check", "--format=html", corpus / "vivid-compliance-mplane.tape"))
    text = page.text[finding_of(page, "pix.flag-unknown")]
    assert "known deviation" in text
    assert "vivid-vid-cap.c" in text
    assert all(link[1:] in page.text for links in page.links.values() for link in links)


@pytest.mark.parametrize("frames", [3000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_a_long_stream_takes_no_more_room_or_memory(frames, corpus, tape):
    peaks = []
    for count in (300, frames):
        record = ["v4l2-tape", "record", "--frames=0", "--lossless", "-o", "long.tape", "--"]
        program = ["v4l2-ctl", "-v", "width=320,height=180", "--stream-mmap"]
        mock = ["mock", corpus / "vivid-probe.tape", "--fault=short@%3", "--fault=drop@%1000"]
        words = ["v4l2-tape", *mock, "--", *record, *program, f"--stream-count={count}"]
        subprocess.run(words, check=True, capture_output=True, **tape.options())
        words = [
            "/usr/bin/python3",
            "-Sc",
            PEAK,
            "v4l2-tape",
            "check",
            "--format=html",
            "long.tape",
        ]
        done = subprocess.run(words, check=True, capture_output=True, text=True, **tape.options())
        text = done.stdout
        peaks.append(int(done.stderr.split()[-1]))
        assert f"{count} frames at" in text
        assert "frame.short" in text
        assert len(text) < 150_000
    assert peaks[1] < peaks[0] + 8000  # In kilobytes.
