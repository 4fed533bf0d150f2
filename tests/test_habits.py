"""Each habit of tests/programs/habits prints the same on vivid, under `mock` and in a replay."""

import functools
import re
import subprocess

import pytest
from recording import REPOSITORY, run_in_vm
from scenarios import WEBCAM

SOURCES = sorted((REPOSITORY / "tests/programs/habits").glob("*.cc"))
HABITS = [name for file in SOURCES for name in re.findall(r"^HABIT\((\w+)", file.read_text(), re.M)]
NEED_ROOT = ["giving_up_root"]
# These are also mocked and replayed in the VM: as root, and beside a real node.
ALSO_IN_VM = [*NEED_ROOT, "own_links"]
# The builds that lack a habit, because their libc has no such function.
LACKS = {
    "habits-static": {"libc_opened_by_name"},
    "habits-musl": {"libc_opened_by_name", "tree_walk_with_fts"},
    "habits-musl-dynamic": {"libc_opened_by_name", "tree_walk_with_fts"},
}
RECORDED_BUILDS = ["habits", pytest.param("habits-static", marks=pytest.mark.slow)]
BUILDS = ["habits", "habits-static", "habits32", "habits-musl", "habits-musl-dynamic"]


def cases(builds):
    return [
        (build, habit)
        for build in builds
        for habit in HABITS
        if habit not in LACKS.get(build, ()) and habit not in NEED_ROOT
    ]


@functools.cache
def record_habits(build, base, prefix, corpus):
    """A folder with what each habit printed on the driver, and with the build's traces."""
    folder = base / build
    folder.mkdir()
    lines = ['out=$PWD; cd "$(mktemp -d)"', 'run() { timeout 60 "$@" 2>&1; echo "status $?"; }']
    lines.append("chmod 666 /dev/video0")
    for habit in HABITS:
        stem = f"$out/{build}.{habit}"
        if build == "habits":
            lines.append(f"run habits {habit} >$out/{habit}.out")
        lines.append(f"run v4l2-tape record -o {stem}.tape -- {build} {habit} >{stem}.record")
        if habit in ALSO_IN_VM:
            mock = f"mock {corpus}/vivid-probe.tape"
            lines.append(f"run v4l2-tape {mock} -- {build} {habit} >{stem}.mock")
            lines.append(f"run v4l2-tape replay {stem}.tape -- {build} {habit} >{stem}.replay")
    run_in_vm(WEBCAM, "\n".join([*lines, "chmod 644 $out/*"]), folder, prefix)
    return folder


@pytest.fixture
def on_vivid(base, prefix, corpus):
    return record_habits("habits", base, prefix, corpus)


@pytest.fixture
def traces(build, base, prefix, corpus):
    return record_habits(build, base, prefix, corpus)


def printed(path):
    """Without the remarks of v4l2-tape."""
    return re.sub(r"^v4l2-tape: .*\n", "", path.read_text(), flags=re.M)


def expected(on_vivid, habit):
    text = printed(on_vivid / f"{habit}.out")
    assert text.endswith("\nstatus 0\n"), text
    return text


def outcome(done):
    return f"{done.stdout}status {done.returncode}\n"


@pytest.mark.parametrize("build", BUILDS)
def test_the_table_has_every_habit_of_each_build(build, prefix):
    listed = subprocess.check_output([prefix / "bin" / build], text=True).split()
    assert set(listed) == set(HABITS) - LACKS.get(build, set())


@pytest.mark.parametrize("build, habit", cases(BUILDS))
def test_under_mock(build, habit, on_vivid, corpus, tape):
    done = tape("mock", corpus / "vivid-probe.tape", "--", build, habit)
    assert outcome(done) == expected(on_vivid, habit), done.stderr


@pytest.mark.parametrize(
    "build, habit",
    cases(["habits"])
    + [pytest.param(*case, marks=pytest.mark.slow) for case in cases(["habits-static"])],
)
def test_recorded_and_replayed(build, habit, on_vivid, traces, tape):
    assert printed(traces / f"{build}.{habit}.record") == expected(on_vivid, habit)
    done = tape("replay", traces / f"{build}.{habit}.tape", "--", build, habit)
    assert outcome(done) == expected(on_vivid, habit), done.stderr


@pytest.mark.parametrize("mode", ["mock", "record", "replay"])
@pytest.mark.parametrize("build", RECORDED_BUILDS)
@pytest.mark.parametrize("habit", ALSO_IN_VM)
def test_as_root_beside_a_real_node(habit, build, mode, on_vivid, traces):
    assert printed(traces / f"{build}.{habit}.{mode}") == expected(on_vivid, habit)


@pytest.mark.parametrize("habit", ["map_after_queueing", "map_at_a_fixed_place", "read_in_parts"])
@pytest.mark.parametrize("mode", ["mock", "replay"])
def test_under_a_small_limit_on_file_size(mode, habit, on_vivid, corpus, tape):
    trace = corpus / "vivid-probe.tape" if mode == "mock" else on_vivid / f"habits.{habit}.tape"
    done = subprocess.run(
        ["prlimit", "--fsize=16384", "v4l2-tape", mode, trace, "--", "habits", habit],
        capture_output=True,
        text=True,
        **tape.options(),
    )
    assert outcome(done) == expected(on_vivid, habit), done.stderr


@pytest.mark.parametrize(
    "habit", ["map_after_queueing", "read_in_parts", "epoll_in_poll", "relative_paths"]
)
def test_valgrind_finds_nothing_under_either_preload(habit, on_vivid, corpus, tape):
    words = ["valgrind", "-q", "--error-exitcode=9", "habits", habit]
    for recorder in ([], ["v4l2-tape", "record", "-o", "t", "--"]):
        done = tape("mock", corpus / "vivid-probe.tape", "--", *recorder, *words)
        assert outcome(done) == expected(on_vivid, habit), done.stderr
        assert "==" not in done.stderr and "--" not in done.stderr


def test_ctypes_reaches_the_mock_through_a_handle_of_libc(corpus, tape):
    script = """if True:
        import ctypes
        libc, answer = ctypes.CDLL("libc.so.6"), ctypes.create_string_buffer(104)
        libc.ioctl(libc.open(b"/dev/video0", 2), ctypes.c_ulong(0x80685600), answer)
        print(answer.value.decode())"""
    done = tape("mock", corpus / "vivid-probe.tape", "--", "/usr/bin/python3", "-c", script)
    assert done.stdout == "vivid\n", done.stderr


def test_asyncio_wakes_for_a_frame(corpus, tape):
    script = """if True:
        import asyncio, os
        async def main():
            fd, ready = os.open("/dev/video0", os.O_RDWR | os.O_NONBLOCK), asyncio.Event()
            asyncio.get_running_loop().add_reader(fd, ready.set)
            await ready.wait()
            print(len(os.read(fd, 1000)))
        asyncio.run(main())"""
    trace = corpus / "vivid-probe.tape"
    done = tape("mock", "--realtime", trace, "--", "/usr/bin/python3", "-c", script)
    assert done.stdout == "1000\n", done.stderr
