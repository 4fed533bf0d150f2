"""The window of `record --last` survives a full disk, a killed recorder and a killed machine."""

import os
import signal
import subprocess
import time

import pytest
from recording import REPOSITORY, search_path
from running import Tape
from scenarios import NOT_LOAD

SCRIPT = r"""
set -e
v4l2-ctl -v width=320,height=180 -p 15 >/dev/null
mkdir /run/disk; mount -t ext4 /dev/vda /run/disk; out=$PWD; cd /run/disk
start() {
  name=$1; shift
  v4l2-tape record -o $name.tape "$@" -- service 99999 count >$out/$name.out 2>$out/$name.err &
  frames 1
}
frames() {
  local goal=$(($(cat $out/$name.out 2>/dev/null | wc -l) + $1))
  until [[ -e $out/$name.out && $(wc -l <$out/$name.out) -ge $goal ]]; do
    kill -0 $!; sleep 0.1
  done
}
note_last() { tail -n1 $out/$name.out >$out/$name.last; }
stop() { note_last; pkill -x service; wait $! || echo $? >$out/$name.status; cp $name.tape $out; }
fill() { fallocate -l 1G filler 2>/dev/null || cat /dev/zero >>filler 2>/dev/null || true; }

start full --last=1 --reserve=4; fill; frames 30; stop; fill
v4l2-tape record -o none.tape --last=1 -- echo ran >$out/none.out 2>&1 || echo $? >>$out/none.out
rm filler

start killed --last=1 --reserve=4; frames 30; note_last; sleep 1; kill -9 $!; pkill -x service
cp killed.tape $out; sleep 0.2
v4l2-tape record -o killed.tape --last=1 --reserve=4 -- service 2 >/dev/null 2>$out/again.err
cp killed.tape.previous $out; chmod 644 $out/*.tape*

echo older >cut.tape
start cut --last=1 --reserve=1; frames 45; note_last; sleep 1; touch $out/now; sleep 600
"""


@pytest.fixture(scope="module")
def flights(base, prefix):
    folder = base / "flights"
    folder.mkdir()
    tools = {"env": {**os.environ, "PATH": search_path(prefix)}, "cwd": folder}
    subprocess.run("mke2fs -q -t ext4 -m 0 disk 32M".split(), check=True, **tools)
    words = [REPOSITORY / "tools/vm", "-d", folder / "disk", SCRIPT]
    with subprocess.Popen(words, start_new_session=True, **tools) as machine:
        while not (folder / "now").exists():
            assert machine.poll() is None
            time.sleep(0.01)
        subprocess.run(["pkill", "-9", "-s", str(machine.pid), "qemu"], check=True)
        os.killpg(machine.pid, signal.SIGTERM)
    # Any mount replays the file system's journal.
    subprocess.run("e2fsck -p -E journal_only disk".split(), capture_output=True, **tools)
    subprocess.run(["debugfs", "-R", "dump cut.tape cut.tape", "disk"], check=True, **tools)
    return Tape(prefix, folder)


@pytest.mark.parametrize("name", ["full", "killed", "cut"])
def test_the_window_is_on_the_disk(name, flights):
    events = flights.events(f"{name}.tape")
    assert {"VIDIOC_REQBUFS", "VIDIOC_STREAMON"} <= {event.get("ioctl") for event in events}
    assert {event["gap"]["omission"] for event in events if "gap" in event} == {"TOO_OLD"}
    frames = [event for event in events if "frames" in event]
    assert frames[-1]["after"]["sequence"] >= int((flights.folder / f"{name}.last").read_text())
    assert frames[0]["after"]["sequence"] > 0
    assert frames[-1]["time_ns"] - frames[0]["time_ns"] > 0.7e9
    omissions = {event["frames"][0].get("omission", "NOT_OMITTED") for event in frames}
    assert omissions == {"NOT_OMITTED"}
    checked = flights("check", NOT_LOAD, f"{name}.tape")
    assert checked.returncode == 0, checked.stdout
    assert ("has not ended, or was cut off" in checked.stderr) == (name in ("killed", "cut"))


def test_a_full_disk_keeps_the_status_and_the_ending(flights):
    assert (flights.folder / "full.status").read_text() == "143\n"
    assert flights.events("full.tape")[-1]["exit"]["signal"] == 15
    assert "keeps its reserved size" in (flights.folder / "full.err").read_text()


def test_a_disk_that_is_full_at_the_start_is_named(flights):
    message, status = (flights.folder / "none.out").read_text().splitlines()
    assert "cannot reserve 1 MB for none.tape: No space left" in message and status == "125"


def test_a_restart_keeps_the_recording_of_the_crash(flights):
    assert "is now in killed.tape.previous" in (flights.folder / "again.err").read_text()
    assert flights.events("killed.tape.previous") == flights.events("killed.tape")


@pytest.mark.parametrize(
    "words",
    ["scrub -o copy", "trim --frames=1 -o copy", "frames -o pictures", "info", "diff cut.tape"],
)
def test_every_reader_takes_a_ring_file(words, flights):
    done = flights(*words.split(), "cut.tape")
    assert done.returncode == 0, done.stderr


def test_a_ring_file_makes_a_mock(flights):
    grab = "v4l2-ctl --stream-mmap --stream-count=1 --stream-to=got".split()
    assert flights("mock", "cut.tape", "--", *grab).returncode == 0
    assert (flights.folder / "got").stat().st_size > 0


def test_the_trace_goes_where_a_link_leads_and_unused_rings_are_removed(corpus, tape):
    script = """ln -s real link; record="v4l2-tape record -o link --last=5 --"
        $record v4l2-ctl -D; $record sh -c 'kill -9 $PPID'; ls *.part; : >real.99999999.part
        $record v4l2-ctl -D"""
    assert ".part" in tape("mock", corpus / "vivid-probe.tape", "--", "sh", "-c", script).stdout
    assert sorted(path.name for path in tape.folder.iterdir()) == ["link", "real"]
    assert (tape.folder / "link").is_symlink() and (tape.folder / "real").stat().st_size < 1 << 20
