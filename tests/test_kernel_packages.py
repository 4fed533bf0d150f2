"""The choice of a kernel for the VM, by the real apt on an archive in each state of an update."""

import os
import subprocess

import pytest
from recording import REPOSITORY

OLD, NEW = "6.12.9+deb12", "6.12.10+deb12"


def kernel(abi, image="-unsigned"):
    return {
        f"linux-image-{abi}-amd64{image}": abi,
        f"linux-headers-{abi}-amd64": abi,
        f"linux-headers-{abi}-cloud-amd64": abi,
        f"linux-headers-{abi}-common": abi,
        f"linux-kbuild-{abi}": abi,
    }


def choose(folder, packages, sources):
    (folder / "lists/partial").mkdir(parents=True)
    (folder / "status").touch()
    (folder / "sources.list").write_text(f"deb [trusted=yes] file:{folder} ./\n")
    (folder / "Packages").write_text(
        "".join(
            f"Package: {name}\nVersion: {version}\nArchitecture: all\nFilename: none.deb\nSize: 1\n"
            + (f"Depends: linux-kbuild-{version}\n\n" if "headers" in name else "\n")
            for name, version in [*packages.items(), *(("linux-source-6.12", s) for s in sources)]
        )
    )
    (folder / "apt.conf").write_text(
        f"""Dir::Etc "{folder}"; Dir::State::Lists "{folder}/lists"; Dir::Cache "{folder}";
        Dir::State::status "{folder}/status";"""
    )
    options = dict(env={**os.environ, "APT_CONFIG": str(folder / "apt.conf")}, capture_output=True)
    subprocess.run(["apt-get", "update"], check=True, **options)
    words = [REPOSITORY / "tools/kernel-packages", "6.12", "amd64"]
    return subprocess.run(words, text=True, **options)


def without(packages, word):
    return {name: version for name, version in packages.items() if word not in name}


@pytest.mark.parametrize(
    "newer, sources, abi, image",
    [
        ({**kernel(NEW), **kernel(NEW, "")}, [OLD, NEW], NEW, ""),
        (kernel(NEW), [OLD, NEW], NEW, "-unsigned"),
        (kernel(NEW), [OLD], OLD, ""),
        *[
            (without(kernel(NEW), word), [OLD, NEW], OLD, "")
            for word in ["image", "headers", "common", "kbuild"]
        ],
    ],
)
def test_the_newest_whole_kernel_is_chosen(tmp_path, newer, sources, abi, image):
    done = choose(tmp_path, {**kernel(OLD, ""), **newer}, sources)
    assert done.stdout.split() == [
        f"{abi}-amd64",
        f"linux-image-{abi}-amd64{image}={abi}",
        f"linux-headers-{abi}-amd64={abi}",
        f"linux-headers-{abi}-common={abi}",
        f"linux-source-6.12={abi}",
        f"linux-kbuild-{abi}",
    ], done.stderr


def test_an_image_in_three_packages_is_taken_whole(tmp_path):
    parts = [f"linux-{part}-{NEW}-amd64" for part in ("binary", "modules", "base")]
    done = choose(tmp_path, {**kernel(NEW, ""), **dict.fromkeys(parts, NEW)}, [NEW])
    assert done.stdout.split()[1:4] == [f"{part}={NEW}" for part in parts], done.stderr


def test_an_archive_with_no_whole_kernel_is_named_as_the_cause(tmp_path):
    done = choose(tmp_path, without(kernel(NEW), "headers"), [NEW])
    assert (done.returncode, done.stdout) == (1, "")
    assert "no Linux 6.12 with an image, headers and source of one version" in done.stderr
