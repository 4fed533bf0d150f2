"""Cameras that go and come: on the real uvcvideo, on a mock, and in a recording."""

import re
import shlex

import pytest
from recording import REPOSITORY
from scenarios import BY_NAME, WORK_THE_CABLE

RECONNECT = BY_NAME["uvc-reconnect"].words
# The functions of the rig, for a mock.
CABLE = """
await() { for _ in {1..2000}; do compgen -G "$1" >/dev/null && return; sleep 0.01; done; exit 9; }
said() { for _ in {1..2000}; do grep -qs "$1" "$2" && return; sleep 0.01; done; cat "$2"; exit 9; }
plug() { v4l2-tape ctl plug "$@" >/dev/null; }
unplug() { v4l2-tape ctl unplug "$@"; }
"""


def under_mock(tape, script, *options):
    done = tape("mock", "-q", *options, "--", "bash", "-ec", CABLE + script)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def hotplugs(tape, trace):
    return [event["hotplug"] for event in tape.events(trace) if event["kind"] == "hotplug"]


def announced(action, *numbers):
    """What reconnect.py prints when the camera with these video nodes goes or comes."""
    names = ["media0", *(f"video{number}" for number in numbers)]
    nodes = [f"/dev/{name}" for name in names]
    files = [nodes[1:], [f"/sys/class/video4linux/{name}" for name in names[1:]]]
    files += [["/sys/bus/media/devices/media0"], nodes[1:2]]
    return "kernel {} {} ['MAJOR']\nudev {} {} {}\ninotify {}\n{}\n{}\n{}\nlinks {}\n".format(
        *(action, names, action, nodes, ["DEVLINKS", "ID_V4L_VERSION", "MAJOR"]),
        [("+" if action == "add" else "-") + name for name in names],
        *(files if action == "add" else [[]] * 4),
    )


# As on uvcvideo. 26 is POLLPRI, POLLERR and POLLHUP, and 24 the last two.
SEEN = f"""a blocked dequeue ENODEV
{announced("remove", 0, 1)}video [26] ENODEV
stop ENODEV
read ENODEV map ENODEV
media [24] EIO
open ENOENT mapping 16
{announced("add", 1, 2)}again ok old ENODEV
{announced("remove", 1, 2)}{announced("add", 0, 1)}"""


@pytest.mark.slow
def test_uvcvideo_goes_and_comes_as_is_expected_of_the_mock(recorded):
    real = recorded("uvc-reconnect").with_suffix(".out").read_text()
    assert real.replace("dequeue EINVAL", "dequeue ENODEV") == SEEN


@pytest.fixture(scope="module")
def reconnection(module_tape):
    """The trace and the output of reconnect.py on a mock."""
    script = f"v4l2-tape record -o t -- {shlex.join(RECONNECT)} &\n{WORK_THE_CABLE} $!"
    return module_tape.folder / "t", under_mock(module_tape, script)


def test_a_mock_goes_and_comes_as_uvcvideo_does(reconnection):
    assert reconnection[1] == SEEN


@pytest.mark.parametrize("options", [[], ["--tolerant", "--clock=virtual"]])
def test_a_reconnection_replays(options, reconnection, tape):
    again = tape("replay", *options, reconnection[0], "--", *RECONNECT)
    assert (again.returncode, again.stdout) == (0, SEEN), again.stderr


def test_every_subcommand_takes_a_trace_with_hotplug_events(reconnection, tape):
    trace = reconnection[0]
    changes = hotplugs(tape, trace)
    assert sum(each["removed"].count("/dev/media0") for each in changes) == 2
    assert sum(each["added"].count("/dev/media0") for each in changes) == 2
    assert re.search(r"hotplug .*\+/dev/video2", tape("dump", trace).stdout)
    for words in ["check", trace], ["diff", trace, trace], ["diff", "--calls", trace, trace]:
        assert (done := tape(*words)).returncode == 0, done.stdout + done.stderr
    for name, *options in ["scrub"], ["trim", "--device=video0"]:
        assert tape(name, *options, "-o", "copy", trace).returncode == 0
        assert hotplugs(tape, "copy") == changes
    assert hotplugs(tape, tape.make(tape.text(trace))) == changes
    listed = tape("mock", "-q", trace, "--", "sh", "-c", "ls /dev/v4l/by-id/*-video-index0")
    assert len(listed.stdout.split()) == 1, listed.stdout + listed.stderr


def test_a_camera_that_comes_later_is_absent_at_first_in_the_replay(tape):
    words = [
        "bash",
        "-ec",
        CABLE + "test ! -e /dev/video0; touch up; await /dev/media0; v4l2-ctl -D",
    ]
    script = (
        f"unplug; v4l2-tape record -o t -- {shlex.join(words)} & await up; sleep .3; plug; wait $!"
    )
    first = under_mock(tape, script)
    again = tape("replay", "t", "--", *words)
    assert (again.returncode, again.stdout) == (0, first), again.stderr
    assert "uvcvideo" in first


def test_a_hostile_hotplug_event_removes_nothing_of_the_machine(tape):
    (tape.folder / "kept").write_text("text")
    text = 'header { format_version: 2 } events { hotplug { id: 1 removed: "%s" } }'
    trace = tape.make(text % f"{tape.folder}/kept")
    assert tape("replay", trace, "--", "sh", "-c", "sleep 0.1; cat kept").stdout == "text"
    (tape.folder / "bad").write_text(text % "/dev/../../kept")
    assert "is not a plain one" in tape("import", "-o", "t", "bad").stderr


def test_the_gstreamer_device_monitor_sees_the_camera_go_and_return(tape):
    script = """stdbuf -oL gst-device-monitor-1.0 -f Video/Source >log &
    said 'Device found' log; unplug; said 'Device removed' log
    plug; until (($(grep -c 'Device found' log) == 2)); do sleep 0.05; done
    kill $!; grep -E '^Device|device.path' log"""
    seen = re.findall(r"found|removed|/dev/video\d", under_mock(tape, script))
    assert [word for word in seen if word[0] != "/"] == ["found", "removed", "found"]
    assert seen[-1] == "/dev/video0"


def test_udevadm_and_inotifywait_are_told_of_one_camera_of_two(tape):
    script = """udevadm monitor --udev --property --subsystem-match=video4linux >udev &
    inotifywait -m -e create,delete /dev >changes 2>errors &
    said 'UDEV - ' udev; said established errors
    unplug -d video2; ls /dev/video*; plug; said 'CREATE media1' changes; said ACTION=add udev
    kill %1 %2; grep video changes | sort; grep -m 2 -E 'ACTION|DEVNAME' udev"""
    assert under_mock(tape, script, "--cameras=2").split("\n") == [
        *("/dev/video0", "/dev/video1"),
        *(f"/dev/ {change} video{number}" for change in ("CREATE", "DELETE") for number in (2, 3)),
        *("ACTION=remove", "DEVNAME=/dev/video3", ""),
    ]


def test_the_unplug_fault_leaves_the_nodes_until_plug(tape):
    script = """v4l2-ctl --stream-mmap --stream-count=5 2>&1 | grep -o 'No such device' | uniq
    ls /dev/video0; v4l2-ctl -D >/dev/null 2>&1 || echo fails
    v4l2-tape ctl plug | head -1; v4l2-ctl --stream-mmap --stream-count=5 2>&1"""
    lines = under_mock(tape, script, "--fault=unplug@2").split()
    assert lines == ["No", "such", "device", "/dev/video0", "fails", "/dev/video0", "<<<<<"]


@pytest.mark.slow
def test_chromium_shows_the_picture_and_sees_devicechange(tape):
    for name in "chromium_page.sh", "devicechange.html":
        (tape.folder / name).write_text((REPOSITORY / "tests/programs" / name).read_text())
    script = """ffmpeg -v error -f lavfi -i color=0x20c040:s=640x480 -frames:v 1 green.png
    v4l2-tape ctl source green.png
    bash chromium_page.sh devicechange.html &
    said 'RESULT colour' chromium.log; unplug; said 'RESULT cameras 0' chromium.log
    plug; wait $!; grep -o 'RESULT [^"]*' chromium.log"""
    lines = [line.split()[1:] for line in under_mock(tape, script, "--realtime").splitlines()]
    colours = [[int(level) for level in line[1:]] for line in lines if line[0] == "colour"]
    assert colours == [pytest.approx([0x20, 0xC0, 0x40], abs=4)] * 2
    assert [line for line in lines if line[0] != "colour"] == [
        ["cameras", "0"],
        ["cameras", "1"],
        ["ended", "ended"],
    ]


SPINS = """
import os, select, socket
udev = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 15)
udev.bind((0, 2))
poller = select.poll()
poller.register(udev, select.POLLIN)
poller.register(os.open("/dev/video0", os.O_RDWR), select.POLLPRI)
open("up", "w")
while not any(fd == udev.fileno() and b"=add" in udev.recv(1 << 16) for fd, _ in poller.poll()):
    pass
print("back")
"""


def test_a_program_that_spins_on_the_old_node_gets_the_new_one_in_a_replay(tape):
    words = ["/usr/bin/python3", "-c", SPINS]
    script = (
        f"v4l2-tape record -o t -- {shlex.join(words)} & await up; unplug; sleep .5; plug; wait"
    )
    assert under_mock(tape, script) == "back\n"
    assert len(tape.events("t")) > 1000
    again = tape("replay", "t", "--", *words, V4L2_TAPE_DEBUG=1)
    assert (again.returncode, again.stdout) == (0, "back\n")
    assert again.stderr.count("matches event") < 20


CLOSES = """
import os, select, threading, time
epoll = select.epoll()
def wait():
    try:
        while True:
            epoll.poll()
    except OSError as error:
        os._exit(error.errno)
threading.Thread(target=wait, daemon=True).start()
for turn in range(400):
    fd = os.open("/dev/video0", os.O_RDWR)
    epoll.register(fd, select.EPOLLIN)
    time.sleep(turn % 20 * 1e-5)
    epoll.unregister(fd)
    os.close(fd)
os._exit(0)
"""


def test_closing_a_node_does_not_fail_the_epoll_wait_of_another_thread(tape):
    assert tape("mock", "--", "/usr/bin/python3", "-c", CLOSES).returncode == 0
