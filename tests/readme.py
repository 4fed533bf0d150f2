"""Runs the README's examples, as they are written there."""

import re
import shlex

from recording import REPOSITORY

# Prints the camera's name until it is unplugged.
APP = """#!/bin/sh
while v4l2-ctl --info; do sleep 0.2; done | grep -m 1 Card
while v4l2-ctl --info >/dev/null; do sleep 0.2; done
echo the camera went
"""
# The start of each example, after `v4l2-tape`, and a part of what it prints.
PRINTS = {
    "mock -- v4l2-ctl": "'MJPG'",
    "mock --realtime": "QR-Code:first contact",
    "mock -- sh": "the camera went",
    "record": "frames",
    "replay": "0,         29,",
    "mock cam.tape": "Got EOS",
    "dump": "",
    "check": "0 errors",
    "diff": "",
}


def commands(start):
    blocks = re.findall(r"```sh\n(.*?)```", (REPOSITORY / "README.md").read_text(), re.S)
    return [line for block in blocks for line in block.splitlines() if line.startswith(start)]


def check_examples(run, run_with_camera):
    """Each function runs a shell script in the same folder, and returns its output, or raises."""
    run(f"echo {shlex.quote(APP)} >app; chmod +x app; qrencode -s 8 -o qr.png 'first contact'")
    for line, (start, part) in zip(commands("v4l2-tape "), PRINTS.items(), strict=True):
        assert line.startswith(f"v4l2-tape {start}")
        if start == "record":
            output = run_with_camera(f"{line} 2>&1")
            run("cp cam.tape cam-after-update.tape")
        else:
            output = run(f"{line} 2>&1")
        assert part in output, line
