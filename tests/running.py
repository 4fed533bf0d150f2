"""Runs the installed v4l2-tape as an ordinary user."""

import json
import os
import pty
import re
import subprocess

import pytest
from recording import REPOSITORY, digest, search_path
from scenarios import BY_NAME

NOBODY = 65534


class Tape:
    def __init__(self, prefix, folder):
        self.prefix = prefix
        self.folder = folder
        folder.chmod(0o777)

    def options(self, **variables):
        user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}
        variables = {"PATH": search_path(self.prefix), "HOME": self.folder, **variables}
        return {"cwd": self.folder, "env": {k: str(v) for k, v in variables.items()}, **user}

    def __call__(self, *words, stdout=subprocess.PIPE, before=None, **variables):
        return subprocess.run(
            ["v4l2-tape", *words],
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            timeout=120,
            preexec_fn=before,
            **self.options(**variables)
        )

    def replay_digest(self, trace, words, **variables):
        """The exit status and the digest of standard output, and then standard error."""
        output = self.folder / "stdout"
        with output.open("wb") as file:
            done = self("replay", trace, "--", *words, stdout=file, **variables)
        return (done.returncode, digest(output)), done.stderr

    def events(self, trace, *filters):
        done = self("dump", "--format=json", *filters, trace)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def text(self, trace):
        return self("dump", "--format=textproto", trace).stdout

    def make(self, text):
        """Imports a trace from textproto."""
        (self.folder / "made.txt").write_text(text)
        done = self("import", "-o", "made.tape", "made.txt")
        assert done.returncode == 0, done.stderr
        return self.folder / "made.tape"


def afresh(names):
    """Parameters for a test that records each of these scenarios."""
    return [pytest.param(name, marks=[pytest.mark.slow] * BY_NAME[name].slow) for name in names]


def layers():
    """The top-level folders of the product, each before those that may use it."""
    text = (REPOSITORY / "tools/bazel/layers.bzl").read_text()
    return re.findall(r'^    "(\w+)",$', text, re.MULTILINE)


def on_terminal(run):
    """Calls run with the descriptor of a terminal, and gives all that was written to it."""
    ours, theirs = pty.openpty()
    run(theirs)
    # The kernel may pass the bytes on in several parts, so a mark shows where they end.
    os.write(theirs, b"\0")
    shown = b""
    while not shown.endswith(b"\0"):
        shown += os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    return shown[:-1]


def outcome(trace):
    """What the recorded command gave, in the form of replay_digest."""
    return int(trace.with_suffix(".status").read_text()), digest(trace.with_suffix(".out"))
