"""Runs the GoogleTest programs that sit beside the code, one case at a time."""

import subprocess

import pytest
from recording import REPOSITORY
from running import layers


def folders():
    return [folder for folder in layers() if any((REPOSITORY / folder).glob("**/*_test.cc"))]


def cases():
    for folder in folders():
        program = REPOSITORY / "bazel-bin" / folder / "test"
        for line in subprocess.check_output(
            [program, "--gtest_list_tests"], text=True
        ).splitlines():
            name = line.split("#")[0].strip()
            if not line.startswith(" "):
                suite = name
            else:
                yield pytest.param(program, suite + name, id=f"{folder}/{suite}{name}")


@pytest.mark.parametrize("program, case", list(cases()))
def test_unit(program, case, tmp_path):
    done = subprocess.run(
        [program, f"--gtest_filter={case}"],
        env={"TEST_TMPDIR": f"{tmp_path}/"},
        cwd=REPOSITORY,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[  PASSED  ] 1 test." in done.stdout
