"""The C programs that the driver fuzzer writes, for the calls of real traces."""

import re

import pytest
from other_systems import checked
from recording import REPOSITORY
from test_headers import include_folder

TRACES = "vivid-compliance-mplane vimc-compliance vicodec-stateless visl-h264 uvc-extension".split()


def build(trace, folder):
    source = checked([REPOSITORY / "bazel-bin/tests/support/print_reproducer", trace])
    (folder / "repro.c").write_text(source)
    options = ["-Wall", "-Wextra", "-Werror", "-pthread", "-isystem", include_folder("6.12")]
    checked(["clang", *options, "-o", "repro", "repro.c"], cwd=folder)
    return source


@pytest.mark.parametrize("name", TRACES)
def test_every_kind_of_struct_compiles(name, corpus, tmp_path):
    assert "static struct v4l2_" in build(corpus / f"{name}.tape", tmp_path)


def test_the_program_passes_the_recorded_arguments(corpus, tape):
    def arguments(trace):
        text = re.sub(r".*(_address|ptr|padding|union_tail): .*\n", "", tape.text(trace))
        return re.findall(r"(?ms)^    before \{$.*?^    \}$", text)

    build(corpus / "vivid-all.tape", tape.folder)
    record = [tape.prefix / "bin/v4l2-tape", "record", "-o", "again", "--", "./repro"]
    assert tape("mock", corpus / "vivid-probe.tape", "--", *record).returncode == 0
    assert len(arguments("again")) > 100
    assert arguments("again") == arguments(corpus / "vivid-all.tape")
