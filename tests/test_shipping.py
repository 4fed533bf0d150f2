"""The packages, and the help."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from other_systems import with_camera
from recording import REPOSITORY, unpack_tarball
from running import Tape, on_terminal

STREAM = "v4l2-ctl --stream-mmap --stream-count=5 --stream-to=-".split()


def subcommands(tape):
    return re.findall(r"(?m)^  ([a-z][a-z-]+) ", tape("--help").stdout.split("Subcommands:")[1])


def output(*words, **options):
    return subprocess.check_output(words, text=True, **options)


@pytest.fixture(params=["deb", "tar.gz"])
def unpacked(request, packages, tape):
    (package,) = packages().glob(f"*.{request.param}")
    if request.param == "deb":
        root = tape.folder / "root"
        (root / "admin/updates").mkdir(parents=True)
        (root / "admin/status").touch()
        place = [f"--instdir={root}", f"--admindir={root}/admin", "--log=/dev/null"]
        output("dpkg", *place, "--force-not-root", "--force-bad-path", "-i", package)
        return root / "usr"
    output("tar", "-xf", package, "-C", tape.folder)
    (folder,) = tape.folder.glob("v4l2-tape-*")
    return folder.rename(tape.folder / "moved elsewhere")


def test_a_package_records_and_replays(unpacked, corpus, tape):
    own = Tape(unpacked, tape.folder)
    assert output("which", "v4l2-tape", **own.options()) == f"{unpacked}/bin/v4l2-tape\n"
    record = ["v4l2-tape", "record", "-o", "t", "--", *STREAM]
    with (tape.folder / "first").open("wb") as first:
        assert own("mock", corpus / "vivid-probe.tape", "--", *record, stdout=first).returncode == 0
    assert own.replay_digest("t", STREAM)[0][0] == 0
    assert (tape.folder / "stdout").read_bytes() == (tape.folder / "first").read_bytes() != b""

    protos = unpacked / "share/v4l2-tape/proto"
    decode = ["--decode=v4l2tape.pb.TraceFile", "schema/trace.proto"]
    with (tape.folder / "t").open("rb") as trace:
        assert "kind: END" in output(
            "protoc", f"-I{protos}", "-I/usr/include", *decode, stdin=trace
        )

    page = output(
        "man",
        "--warnings",
        "-l",
        unpacked / "share/man/man1/v4l2-tape.1.gz",
        stderr=subprocess.STDOUT,
    )
    assert "warning:" not in page and "--frames" in page
    assert all(f"\n   {name}\n" in page for name in subcommands(own))


@pytest.fixture(scope="module")
def without_glibc(packages, module_tape):
    """A root like Alpine's: a static shell, musl, a program for it, and the tarball."""
    root = module_tape.folder / "root"
    unpack_tarball(packages(), root / "usr/local")
    for name in "bin dev lib proc sys tmp work".split():
        (root / name).mkdir()
    shutil.copy(shutil.which("busybox"), root / "bin/sh")
    shutil.copy(module_tape.prefix / "bin/habits-musl-dynamic", root / "bin/camera")
    shutil.copy(*Path("/lib").glob("ld-musl-*.so.1"), root / "lib")
    return root


def test_a_system_with_no_glibc_records_replays_mocks_and_checks(without_glibc, tape):
    script = """
    camera map_after_queueing >bare
    v4l2-tape record -o t -- camera map_after_queueing >recorded
    v4l2-tape replay t -- sh -c 'true; camera map_after_queueing' >replayed
    v4l2-tape mock t -- v4l2-tape record -o again -- camera map_after_queueing >mocked
    v4l2-tape mock -- sh -ec 'ls /dev/video0; v4l2-tape ctl unplug; test ! -e /dev/video0'
    v4l2-tape check --suppress=frame.sequence-stuck t"""
    assert with_camera(without_glibc, script, tape) == "/dev/video0\n0 errors, 0 warnings\n"
    names = ["bare", "recorded", "replayed", "mocked"]
    (printed,) = {(tape.folder / name).read_text() for name in names}
    assert printed != ""
    assert len(tape.events("t", "--ioctl=dqbuf")) == len(tape.events("again", "--ioctl=dqbuf")) > 0


def test_the_package_has_every_library_that_it_needs(packages, tape):
    assert output("dpkg-deb", "-f", *packages().glob("*.deb"), "Depends").strip() == ""
    library = unpack_tarball(packages(), tape.folder) / "lib/v4l2-tape"
    for name in ["v4l2-tape", "fuzz-driver"]:
        loader = [library / "glibc/v4l2-tape", "--library-path", library / "glibc", "--list"]
        found = re.findall(r"=> (\S+)", output(*loader, library / "programs" / name))
        assert {Path(path).parent for path in found} == {library / "glibc"}


def test_no_package_of_another_release_is_installed(tmp_path):
    scripts = {"apt-get": f'echo "$1 from ${{APT_CONFIG:-own}}" >>{tmp_path}/log', "sudo": '"$@"'}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    script = f"""source tools/packages.sh; source tools/other-debian.sh; PATH={tmp_path}:$PATH
    use_suite own {tmp_path}/other; need_packages not-installed"""
    output("bash", "-ec", script, cwd=REPOSITORY)
    assert (tmp_path / "log").read_text().splitlines()[1:] == [
        "update from own",
        "install from own",
    ]


def test_a_system_without_apt_is_told_what_is_needed(tmp_path):
    for program in Path("/usr/bin").iterdir():
        if not program.name.startswith(("apt", "dpkg", "protoc")):
            (tmp_path / program.name).symlink_to(program)

    def prepare():
        script = "set -e; source tools/packages.sh; source tools/build.sh; prepare_build; echo on"
        options = dict(cwd=REPOSITORY, env={**os.environ, "PATH": str(tmp_path)}, text=True)
        return subprocess.run(["bash", "-c", script], capture_output=True, **options)

    done = prepare()
    assert done.returncode == 1 and "Not on the PATH: protoc" in done.stderr
    (tmp_path / "protoc").symlink_to("/usr/bin/protoc")
    done = prepare()
    assert done.stdout == "on\n" and re.search("has no apt.* libprotobuf-dev", done.stderr)


@pytest.mark.parametrize(
    "line, expected",
    [
        ("re", ["record", "replay"]),
        ("record --l", ["--last", "--lossless"]),
        ("dump --format j", ["json"]),
        ("dump --format = te", ["text", "textproto"]),
        ("record --frames h", ["hash"]),
        ("replay t -- v4l2-sysfs-p", ["v4l2-sysfs-path"]),
    ],
)
def test_completion(line, expected, prefix, tape):
    script = f"""source {prefix}/share/bash-completion/completions/v4l2-tape
    COMP_WORDS=(v4l2-tape {line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
    _v4l2_tape; echo "${{COMPREPLY[@]}}" """
    assert sorted(set(output("bash", "-c", script, **tape.options()).split())) == expected


def test_each_help_has_an_example_that_parses(tape):
    names = subcommands(tape)
    assert len(names) == 16
    assert "See: v4l2-tape" in tape("info", "--nonesuch", "t").stderr
    for name in names:
        example = shlex.split(tape(name, "--help").stdout.split("Example:")[1])
        assert example[:2] == ["v4l2-tape", name]
        # They fail for want of a device or a file, and not of an option.
        assert "See: v4l2-tape" not in tape(*example[1:]).stderr


def test_long_work_shows_progress_on_a_terminal_only(tape):
    trace = tape.folder / "long"
    output(REPOSITORY / "bazel-bin/bench/make_trace", "controls", "2500000", trace)
    trace.chmod(0o644)
    assert tape("check", trace).stderr == ""
    check = ["v4l2-tape", "check", trace]
    shown = on_terminal(
        lambda terminal: subprocess.run(check, stderr=terminal, check=True, **tape.options())
    )
    assert re.fullmatch(rb"(\rreading long: \d+%\x1b\[K)+\r\x1b\[K", shown)
