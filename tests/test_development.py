"""The layers of the source tree, and the tools for working on it."""

import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from recording import REPOSITORY
from running import layers


def run(*words, **variables):
    done = subprocess.run(
        words, cwd=REPOSITORY, env={**os.environ, **variables}, capture_output=True, text=True
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout


def sources():
    return run("git", "ls-files", "*.c", "*.cc", "*.h").split()


def test_every_folder_with_a_library_is_a_layer():
    folders = [path.parent for path in REPOSITORY.glob("*/BUILD.bazel")]
    assert {one.name for one in folders if not one.is_symlink()} - {"bench"} == set(layers())


def test_no_layer_is_visible_to_an_earlier_one():
    order = layers()

    def visible(user, used):
        targets = " + ".join(f"kind(rule, //{name}:*)" for name in used)
        return f"visible(kind(rule, //{user}:*), {targets})"

    def query(parts):
        return run("bazel", "query", "--noshow_progress", " + ".join(parts)).split()

    assert query(visible(name, order[i + 1 :]) for i, name in enumerate(order[:-1])) == []
    assert "//schema:file" in query([visible("replay", ["schema"])])


@pytest.fixture(scope="module")
def compile_commands():
    run("tools/vm-kernel", "6.12")
    run("tools/compile-commands")
    return json.loads((REPOSITORY / "compile_commands.json").read_text())


def clangd_errors(name):
    # With no lines chosen, clangd would also try each of its refactorings at every token.
    words = ["clangd", f"--check={name}", "--check-lines=1", "--clang-tidy=false"]
    log = subprocess.run(words, cwd=REPOSITORY, capture_output=True, text=True).stderr
    assert "Compile command from CDB" in log, log
    assert "All checks completed" in log, log
    return [f"{name}: {line}" for line in re.findall(r"^E\[.*", log, re.MULTILINE)]


def test_clangd_has_a_command_for_every_file_and_understands_each_kind(compile_commands):
    assert {entry["file"] for entry in compile_commands} >= set(sources())
    for name in [
        "replay/player/player.h",
        "replay/preload/overlay.cc",
        "examples/bazel/grabber_test.cc",
        "tests/driver/faulty.c",
    ]:
        assert clangd_errors(name) == []


@pytest.mark.slow
def test_clangd_understands_every_file(compile_commands):
    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(clangd_errors, sources()), []) == []


@pytest.mark.slow
def test_every_file_compiles_alone(tmp_path):
    """It builds in its own folder, so the programs that other tests run stay as they are."""
    bazel = ["bazel", f"--output_base={tmp_path}/out"]
    try:
        run(*bazel, "build", "--symlink_prefix=/", "//...", "//fuzz:self_targets", "//bench:all")
    finally:
        run(*bazel, "clean", "--expunge", "--symlink_prefix=/")


def test_chosen_tests_prepare_no_kernel_that_they_do_not_use(tmp_path):
    """Bazel is replaced, so that the programs that other tests are running stay as they are."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/bazel").write_text(f'#!/bin/sh\necho "$*" >>{tmp_path}/bazel.log\n')
    (tmp_path / "bin/bazel").chmod(0o755)
    output = run(
        *("tools/test", "-k", "KeepsTheOrderOfQueueing"),
        PATH=f"{tmp_path}/bin:{os.environ['PATH']}",
        XDG_CACHE_HOME=f"{tmp_path}/cache",
        V4L2_TAPE_BUILD="",
    )
    assert "1 passed" in output
    assert not list(tmp_path.glob("cache/v4l2-tape/linux-*"))
    assert (tmp_path / "bazel.log").read_text() == "build --noshow_progress --show_result=0 //...\n"
