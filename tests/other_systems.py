"""Systems other than this one: releases of Debian in folders, and folders as the VM's root."""

import os
import shlex
import subprocess

from recording import REPOSITORY, run_in_vm
from scenarios import WEBCAM

AS_ROOT = ["sudo"] * (os.getuid() != 0)
STREAM = "v4l2-ctl --stream-mmap --stream-count=5 --stream-to=-"


def checked(words, **options):
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", **options)
    assert done.returncode == 0, done.stdout[-20000:] + done.stderr[-4000:]
    return done.stdout


def with_camera(root, script, tape):
    """Runs a script in the VM with `root` as its root, in /work, which is the tape's folder."""
    start = "export PATH=/usr/local/bin:/usr/bin:/bin HOME=/tmp TMPDIR=/tmp; cd /work; "
    lines = f"""set -e
    for name in dev proc sys; do mount --rbind /$name {root}/$name; done
    mount -t tmpfs tmp {root}/tmp; mount --bind . {root}/work
    chroot {root} /bin/sh -ec {shlex.quote(start + script)}; chmod -R a+rX ."""
    return run_in_vm(WEBCAM, lines, tape.folder, tape.prefix)


class Debian:
    """A fresh system, which is deleted at the end of a `with`."""

    def __init__(self, suite, root, architecture=None):
        self.root = root
        self.start = [REPOSITORY / "tools/in-debian", suite, root]
        if architecture:
            self.start[1:1] = ["-a", architecture]
            self.start[:0] = [REPOSITORY / "tools/with-emulation", architecture]
        (root / "work").mkdir(parents=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        checked([*AS_ROOT, "rm", "-rf", "--one-file-system", self.root])

    def run(self, script):
        return checked([*self.start, f"set -o pipefail; cd /work; {script}"])

    def install(self, *packages):
        apt = "DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends"
        self.run(f"apt-get update; {apt} {' '.join(packages)}")

    def receive(self, *files):
        checked([*AS_ROOT, "cp", "-r", *files, self.root / "work"])

    def run_with_camera(self, script, tape):
        """The files that the script writes arrive in /work afterwards."""
        output = with_camera(self.root, script, tape)
        self.receive(f"{tape.folder}/.")
        return output
