"""The fuzzer against a test driver with planted faults, in the VM."""

import os
import re
import shutil
import signal
import subprocess
import time

import pytest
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
}
SEED = "v4l2-ctl -v width=64,height=48 --stream-mmap=2 --stream-count=3"


class Bench:
    def __init__(self, kernel, folder, prefix):
        self.kernel, self.folder, self.prefix = kernel, folder, prefix
        subprocess.run([REPOSITORY / "tests/driver/build", kernel, folder], check=True)
        self.run(0, f"mkdir seeds; v4l2-tape record -o seeds/seed.tape -- {SEED}")

    def module(self, faults):
        return f"{self.folder}/faulty.ko faults={faults}"

    def run(self, faults, script):
        machine = Machine("faulty", (self.module(faults),), kernel=self.kernel)
        return run_in_vm(machine, script, self.folder, self.prefix)

    def command(self, name, faults, seconds):
        words = [REPOSITORY / "tools/fuzz-campaign", "-k", self.kernel, "-m", self.module(faults)]
        words += ["-t", str(seconds), "-p", self.prefix, "-s", self.folder / "seeds"]
        return [*words, "-f", "--timeout=3", self.folder / name]

    def campaign(self, name, faults, seconds):
        """Returns the exit status."""
        done = subprocess.run(self.command(name, faults, seconds), capture_output=True)
        assert done.returncode in (0, 1), done.stderr
        return done.returncode

    def hunt(self, name, faults):
        """Fuzzes until each fault is found. Returns a finding's folder for each."""
        wanted = [PLANTED[bit] for bit in PLANTED if bit & faults]
        for _ in range(30):  # The search is random, and machines differ in speed.
            self.campaign(name, faults, 25)
            findings = self.folder / name / "findings"
            found = {one: min(findings.glob(one + "*"), default=None) for one in wanted}
            if all(found.values()):
                break
        subprocess.run(["chmod", "-R", "a+rX", self.folder], check=True)
        assert all(found.values()), found
        return found


@pytest.fixture(scope="module")
def stock(base, prefix):
    return Bench("6.12", base / "stock", prefix)


@pytest.fixture(scope="module")
def kcov(base, prefix):
    return Bench("kcov", base / "kcov", prefix)


@pytest.fixture(scope="module")
def stock_findings(stock):
    return stock.hunt("planted", 0x0F)


def assert_minimised(finding, tape):
    assert not (finding / "minimising").exists()
    assert 2 <= len(tape.events(finding / "input.tape")) <= 10, (finding / "report.txt").read_text()


def assert_repeated(bench, faults, found, tape):
    """By `drive`, and by the C program."""
    script = ""
    for name, finding in found.items():
        program = finding / "repro"
        subprocess.run(["cc", "-Wall", "-Werror", "-o", program, f"{program}.c"], check=True)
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
    assert "can crash the machine" in log.splitlines()[0]
    assert "new kinds of answer guide the fuzzer" in log
    for finding in stock_findings.values():
        assert_minimised(finding, tape)
    assert_repeated(stock, 0x0F, stock_findings, tape)


@pytest.mark.slow
def test_a_crash_of_the_machine_loses_nothing(stock, tape):
    (finding,) = stock.hunt("crash", 0x20).values()
    assert_minimised(finding, tape)
    report = (finding / "report.txt").read_text()
    assert "NULL pointer dereference" in report
    assert "never returned" not in report
    calls = [event.get("ioctl") for event in tape.events(finding / "trace.tape")]
    assert "VIDIOC_STREAMON" in calls
    assert calls[-1] in ("VIDIOC_S_CTRL", "VIDIOC_S_EXT_CTRLS")


def test_a_sound_driver_gives_nothing_and_libfuzzers_flags_work(stock, tape):
    fuzz = "v4l2-tape fuzz-driver -o sound --device /dev/video0"
    script = f"""
    cp -r seeds corpus; mkdir merged; v4l2-ctl --all >before
    {fuzz} corpus -- -seed=1 -runs=300 -jobs=2 -workers=2 >/dev/null 2>&1; echo $?
    {fuzz} merged -- -merge=1 corpus >/dev/null 2>&1; echo $?
    v4l2-ctl --all >after; chmod -R a+rX .
    """
    assert stock.run(0, script).split() == ["0", "0"]
    assert (stock.folder / "after").read_text() == (stock.folder / "before").read_text()
    assert int(re.search(r"Done (\d+) runs", (stock.folder / "fuzz-1.log").read_text())[1]) >= 300
    merged = list((stock.folder / "merged").iterdir())
    assert 10 < len(merged) < len(list((stock.folder / "corpus").iterdir()))
    assert tape("info", merged[0]).returncode == 0


def test_a_campaign_outlives_a_failed_boot_and_stops_on_a_signal(stock, tmp_path, monkeypatch):
    qemu = tmp_path / "qemu-system-x86_64"
    real = shutil.which(qemu.name)
    qemu.write_text(f'#!/bin/sh\nmkdir {tmp_path}/failed 2>/dev/null || exec {real} "$@"\n')
    qemu.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    work = stock.folder / "stopped/findings/.work"
    with subprocess.Popen(stock.command("stopped", 0, 200), stderr=subprocess.PIPE) as campaign:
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
def test_coverage_leads_to_every_planted_fault(kcov, tape):
    found = kcov.hunt("planted", 0x1F)
    assert "kernel coverage guides the fuzzer" in (kcov.folder / "planted/log").read_text()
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
def test_with_the_faults_off_it_finds_nothing(kcov):
    assert kcov.campaign("sound", 0, 60) == 0
