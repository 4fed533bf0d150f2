"""The fuzzer against a test driver with planted faults, in the VM."""

import os
import re
import shutil
import signal
import subprocess
import time

import pytest
from other_systems import checked
from recording import REPOSITORY, run_in_vm
from scenarios import Machine

# By their bits in driver/faulty.c.
PLANTED = {
    0x01: "pix.sizeimage-too-small",
    0x02: "pix.field-invalid",
    0x04: "frame.sequence-stuck",
    0x08: "WARNING-in-set_rate",
    0x10: "KASAN-slab-out-of-bounds-in-set_control",
    0x20: "oops-in-set_control",
    0x40: "hang-in-VIDIOC_S_",
    0x80: "WARNING-in-queue_buffer",
    0x100: "WARNING-in-check_rate",
    0x200: "WARNING-in-check_frame",
}
SEED = "v4l2-ctl -v width=64,height=48 --stream-mmap=2 --stream-count=3"


class Bench:
    def __init__(self, kernel, folder, prefix, instrumented):
        self.kernel, self.folder, self.prefix = kernel, folder, prefix
        checked([REPOSITORY / "tests/driver/build", *["-c"] * instrumented, kernel, folder])
        self.run(0, f"mkdir seeds; v4l2-tape record -o seeds/seed.tape -- {SEED}")

    def module(self, faults):
        return f"{self.folder}/faulty.ko faults={faults}"

    def run(self, faults, script):
        machine = Machine("faulty", (self.module(faults),), kernel=self.kernel)
        return run_in_vm(machine, script, self.folder, self.prefix)

    def command(self, name, faults, seconds, *options):
        words = [REPOSITORY / "tools/fuzz-campaign", "-k", self.kernel, "-m", self.module(faults)]
        words += ["-t", str(seconds), "-p", self.prefix, "-s", self.folder / "seeds", *options]
        return [*words, "-f", "--timeout=3", self.folder / name]

    def campaign(self, *arguments):
        """Returns the exit status."""
        done = subprocess.run(self.command(*arguments), capture_output=True)
        assert done.returncode in (0, 1), done.stderr
        return done.returncode

    def guest(self, faults):
        words = [REPOSITORY / "tools/vm-guest", "-k", self.kernel, "-m", self.module(faults)]
        return checked([*words, self.prefix, self.folder / f"guest-{faults}"]).strip()

    def hunt(self, name, faults, *options):
        """Fuzzes until each fault is found. Returns a finding's folder for each."""
        wanted = [PLANTED[bit] for bit in PLANTED if bit & faults]
        for _ in range(30):  # The search is random, and machines differ in speed.
            self.campaign(name, faults, 25 if "-i" in options else 8, *options)
            findings = self.folder / name / "findings"
            found = {one: min(findings.glob(one + "*"), default=None) for one in wanted}
            if all(found.values()):
                break
        subprocess.run(["chmod", "-R", "a+rX", self.folder], check=True)
        assert all(found.values()), found
        return found


@pytest.fixture(scope="module")
def stock(base, prefix):
    return Bench("6.12", base / "stock", prefix, instrumented=False)


@pytest.fixture(scope="module")
def covered(base, prefix):
    return Bench("6.12", base / "covered", prefix, instrumented=True)


@pytest.fixture(scope="module")
def kcov(base, prefix):
    return Bench("kcov", base / "kcov", prefix, instrumented=True)


@pytest.fixture(scope="module")
def stock_findings(stock):
    return stock.hunt("planted", 0x0F)


def fuzz_driver(tape, *words):
    """As this user, who can read the guest's kernel."""
    words = [tape.prefix / "bin/v4l2-tape", "fuzz-driver", *words]
    return subprocess.run(words, cwd=tape.folder, capture_output=True, text=True)


def assert_minimised(finding, tape):
    assert not (finding / "minimising").exists()
    assert 2 <= len(tape.events(finding / "input.tape")) <= 10, (finding / "report.txt").read_text()
    assert re.search(r"It repeated in [3-5] of 5 runs", (finding / "report.txt").read_text())


def assert_repeated(bench, faults, found, tape):
    """By `drive`, and by the C program."""
    script = ""
    for name, finding in found.items():
        program = finding / "repro"
        subprocess.run(
            ["cc", "-Wall", "-Werror", "-pthread", "-o", program, f"{program}.c"], check=True
        )
        for how, command in {
            "drive": f"v4l2-tape drive -o {name}.drive --device /dev/video0 {finding}/trace.tape",
            "c": f"v4l2-tape record -o {name}.c -- {program}",
        }.items():
            script += f"v4l2-ctl -v pixelformat=YUYV -c gain=16,horizontal_flip=0; {command}\n"
            script += f"chmod 644 {name}.{how}; dmesg -c >{name}.{how}.log\n"
    bench.run(faults, script)
    for name in found:
        for how in ("drive", "c"):
            if name[0].islower():
                assert f"error {name}" in tape("check", bench.folder / f"{name}.{how}").stdout, how
            else:
                log = (bench.folder / f"{name}.{how}.log").read_text()
                assert name.split("-")[0] in log and name.split("-")[-1] in log, how


def test_answers_alone_lead_to_the_violations_and_the_warning(stock, stock_findings, tape):
    log = (stock.folder / "planted/log").read_text()
    assert "new kinds of answer guide the fuzzer" in log
    for finding in stock_findings.values():
        assert_minimised(finding, tape)
    assert_repeated(stock, 0x0F, stock_findings, tape)


def test_a_fault_in_another_advertised_format_is_found_at_once(stock, tape):
    guest = stock.guest(0x200)
    for seed in (1, 2, 3):
        shutil.copytree(stock.folder / "seeds", tape.folder / f"corpus{seed}")
        words = ["-o", f"found{seed}", "--guest", guest, f"corpus{seed}"]
        done = fuzz_driver(tape, *words, "--", f"-seed={seed}", "-runs=20")
        assert done.returncode == 1 and "(repeats in 5 of 5 runs)" in done.stderr, done.stderr
        program = (tape.folder / f"found{seed}" / PLANTED[0x200] / "repro.c").read_text()
        assert ".fmt.pix.pixelformat = V4L2_PIX_FMT_GREY;" in program
        assert "VIDIOC_STREAMON" in program


def test_a_race_and_a_rare_value_are_found_and_the_coverage_is_reported(covered, tape):
    found = covered.hunt("planted", 0x180)
    assert "kernel coverage guides the fuzzer" in (covered.folder / "planted/log").read_text()
    script = ""
    for name, finding in found.items():
        assert_minimised(finding, tape)
        checked(["cc", "-Wall", "-Werror", "-pthread", "-o", "repro", "repro.c"], cwd=finding)
        # A loaded host can hold up a thread for longer than the fault lasts.
        script += f"for i in 1 2 3 4 5; do {finding}/repro; done; dmesg -c >{name}.log\n"
    covered.run(0x180, script)
    for name in found:
        assert name.split("-")[-1] + "+0x" in (covered.folder / f"{name}.log").read_text()
    assert "race(thread_1" in (found[PLANTED[0x80]] / "repro.c").read_text()

    report = [REPOSITORY / "tools/coverage-report", "--functions", "--lcov", tape.folder / "lcov"]
    table = checked([*report, covered.folder / "planted"])
    counts = re.search(r"faulty +(\d+) +(\d+) +\d+% +(\d+)", table).groups()
    reached, blocks, callable_blocks = map(int, counts)
    assert blocks / 2 < reached < callable_blocks < blocks and "set_control: " in table
    assert re.findall(r"(\w+): .*only for probing", table)[:1] == ["probe_camera"], table
    assert not re.search("set_control: .*only for probing", table)
    source = (covered.folder / "faulty.c").read_text().splitlines()
    counts = dict(re.findall(r"(?m)^DA:(\d+),(\d)", (tape.folder / "lcov").read_text()))
    missed = [source[int(line) - 1] for line, count in counts.items() if count == "0"]
    assert any("TASK_UNINTERRUPTIBLE" in line for line in missed), missed
    assert "FNDA:1,stop_stream" in (tape.folder / "lcov").read_text()


def test_the_coverage_of_any_program_is_reported(covered, tape):
    words = [REPOSITORY / "tools/vm", "-m", covered.module(0), "-c", "covered", "v4l2-ctl --info"]
    checked(words, cwd=tape.folder)
    checked([REPOSITORY / "tools/coverage-report", "--lcov", "lcov", "covered"], cwd=tape.folder)
    assert re.findall(r"FNDA:1,(.*)", (tape.folder / "lcov").read_text()) == ["query_capability"]


@pytest.mark.slow
def test_the_report_on_the_kernels_own_drivers_becomes_html(tape):
    words = [REPOSITORY / "tools/vm", "-k", "kcov", "-m", "vim2m", "-c", "covered", "v4l2-ctl -D"]
    checked(words, cwd=tape.folder)
    checked([REPOSITORY / "tools/coverage-report", "--lcov", "lcov", "covered"], cwd=tape.folder)
    checked(["genhtml", "--branch-coverage", "-o", "html", "lcov"], cwd=tape.folder)
    (page,) = (tape.folder / "html").rglob("vim2m.c.gcov.html")
    assert "vidioc_querycap" in page.read_text()


def test_two_guests_serve_one_corpus(covered):
    assert covered.campaign("two", 0, 4, "-j", "2") == 0
    logs = [(covered.folder / f"two/fuzz-{number}.log").read_text() for number in (0, 1)]
    assert all(re.search(r"Done [1-9]\d+ runs", log) for log in logs)
    assert len(list((covered.folder / "two/corpus").iterdir())) > 10


@pytest.mark.parametrize(
    "words, message",
    [
        (["--guest", "echo no such QEMU"], "no such QEMU"),
        (["--device", "/dev/video7"], "has /dev/video0"),
    ],
)
def test_a_wrong_guest_is_explained(words, message, stock, tape):
    guest = [] if "--guest" in words else ["--guest", stock.guest(0)]
    done = fuzz_driver(tape, "-o", "found", *guest, *words, stock.folder / "seeds")
    assert done.returncode == 2 and message in done.stderr, done.stderr


@pytest.mark.parametrize("options", [[], pytest.param(["-i"], marks=pytest.mark.slow)])
def test_a_crash_of_the_machine_loses_nothing(options, stock, tape):
    (finding,) = stock.hunt("crash" + "".join(options), 0x20, *options).values()
    assert_minimised(finding, tape)
    report = (finding / "report.txt").read_text()
    assert "NULL pointer dereference" in report
    # Inside the guest the answers are lost, so no call may be marked as the one that crashed.
    assert report.count("never returned") == (0 if options else 1)
    calls = [event.get("ioctl") for event in tape.events(finding / "trace.tape")]
    assert "VIDIOC_STREAMON" in calls
    assert calls[-1] in ("VIDIOC_S_CTRL", "VIDIOC_S_EXT_CTRLS")


def test_a_sound_driver_gives_nothing_and_libfuzzers_flags_work(stock, tape):
    fuzz = "v4l2-tape fuzz-driver -o sound --device /dev/video0"
    script = f"""
    cp -r seeds corpus; mkdir merged; v4l2-ctl --all >before
    {fuzz} corpus -- -seed=1 -runs=300 -jobs=2 -workers=2 >/dev/null 2>said; echo $?
    {fuzz} merged -- -merge=1 corpus >/dev/null 2>&1; echo $?
    v4l2-ctl --all >after; chmod -R a+rX .
    """
    assert stock.run(0, script).split() == ["0", "0"]
    assert "can crash the machine" in (stock.folder / "said").read_text().splitlines()[0]
    assert (stock.folder / "after").read_text() == (stock.folder / "before").read_text()
    assert int(re.search(r"Done (\d+) runs", (stock.folder / "fuzz-1.log").read_text())[1]) >= 300
    merged = list((stock.folder / "merged").iterdir())
    assert 10 < len(merged) < len(list((stock.folder / "corpus").iterdir()))
    assert tape("info", merged[0]).returncode == 0


def test_a_queue_of_thousands_of_buffers_does_not_exhaust_the_guest(prefix, tape):
    script = """v4l2-tape record -o t -- python3 -c '
import fcntl, os, struct
fd = os.open("/dev/vbi0", os.O_RDWR)
fcntl.ioctl(fd, 0xC0045627, struct.pack("I", 1))
for count, memory in (2, 1), (0, 1), (32768, 2):
    fcntl.ioctl(fd, 0xC0145608, struct.pack("5I", count, 4, memory, 0, 0))'; chmod 644 t"""
    run_in_vm(Machine("vivid", ("vivid n_devs=1",)), script, tape.folder, prefix)
    text = tape("dump", "--format=textproto", "t").stdout
    assert "count: 32768" in text
    (tape.folder / "t.textproto").write_text(text.replace("_USERPTR", "_MMAP"))
    assert tape("import", "-o", "seed", "t.textproto").returncode == 0
    (tape.folder / "seeds").mkdir()
    shutil.copy(tape.folder / "seed", tape.folder / "seeds")
    guest = checked([REPOSITORY / "tools/vm-guest", "-k", "6.12", prefix, tape.folder / "guest"])
    words = ["-o", "found", "--guest", guest.strip(), "--device", "/dev/vbi0", "seeds"]
    done = fuzz_driver(tape, *words, "--", "-runs=0")
    assert done.returncode == 0 and "INITED" in done.stderr, done.stderr


def test_a_campaign_outlives_a_failed_boot_and_stops_on_a_signal(stock, tmp_path, monkeypatch):
    qemu = tmp_path / "qemu-system-x86_64"
    real = shutil.which(qemu.name)
    qemu.write_text(f'#!/bin/sh\nmkdir {tmp_path}/failed 2>/dev/null || exec {real} "$@"\n')
    qemu.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    work = stock.folder / "stopped/findings/.work"
    with subprocess.Popen(
        stock.command("stopped", 0, 200, "-i"), stderr=subprocess.PIPE
    ) as campaign:
        while campaign.poll() is None and not list(work.glob("*.tape")):
            time.sleep(0.1)
        campaign.terminate()
        assert "boot 2" in campaign.stderr.read().decode()
    assert campaign.returncode == 128 + signal.SIGTERM
    assert (tmp_path / "failed").exists()
    assert not list(work.glob("*.tape")), "the next run would take it for a crash"


@pytest.mark.parametrize("module", ["absent", "/absent.ko"])
def test_a_missing_module_is_no_finding(module, prefix, tmp_path):
    words = ["-k", "6.12", "-m", module, "-t", "0", "-p", prefix, tmp_path]
    done = subprocess.run([REPOSITORY / "tools/fuzz-campaign", *words], capture_output=True)
    assert done.returncode == 2
    assert f"cannot load: {module}" in done.stderr.decode()


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["-i"]])
def test_coverage_leads_to_every_planted_fault(options, kcov, tape):
    name = "planted" + "".join(options)
    found = kcov.hunt(name, 0x1F, *options)
    assert "kernel coverage guides the fuzzer" in (kcov.folder / name / "log").read_text()
    for finding in found.values():
        assert_minimised(finding, tape)
    assert_repeated(kcov, 0x1F, found, tape)


@pytest.mark.slow
def test_a_hang_is_minimised_and_bounded_in_drive(kcov, tape):
    (finding,) = kcov.hunt("hang", 0x40).values()
    assert_minimised(finding, tape)
    drive = f"v4l2-tape drive -o hung.tape --timeout=1 --device /dev/video0 {finding}/trace.tape"
    said = kcov.run(0x40, f"{drive} 2>&1; echo $?; chmod 644 hung.tape")
    assert said.endswith("did not return; see the kernel's log\n1\n")
    assert tape.events(kcov.folder / "hung.tape")[-1]["unfinished"]


@pytest.mark.slow
def test_the_kasan_kernel_has_four_levels_of_page_tables(kcov):
    """With five, some of its boots fail."""
    flags = kcov.run(0, "grep -m1 ^flags /proc/cpuinfo").split()
    assert "lm" in flags and "la57" not in flags


@pytest.mark.slow
def test_with_the_faults_off_it_finds_nothing(kcov):
    assert kcov.campaign("sound", 0, 60) == 0
