"""The installed repository, and this project's own build files, with each major version of Bazel.

No test reaches Bazel's registry. The rules for C++ that Bazel 8 and 9 need are only there, so with
those versions nothing is compiled by a C++ rule.
"""

import functools
import json
import re
import subprocess
import zipfile

import pytest
from other_systems import checked
from recording import REPOSITORY
from test_other_debians import make_repository
from test_sdk import PREFIX_IN_TMP, check_the_bazel_example

pytestmark = pytest.mark.slow

# The modules that are taken from Debian unstable, and their folders there.
REAL_MODULES = {"platforms": "tools/platforms", "bazel_skylib": "tools/skylib"}
DOWNLOAD = """source tools/packages.sh; source tools/other-debian.sh
use_suite sid "$0/apt"; cd "$0/apt"; apt-get download -qq bazel-platforms bazel-skylib
for package in *.deb; do dpkg-deb -x "$package" "$0"; done"""
CC_RULES = "cc_binary cc_library cc_test cc_toolchain cc_toolchain_suite".split()
JAVA_RULES = "java_binary java_import java_library java_runtime java_toolchain".split()
NATIVE_RULE = "def {0}(**arguments):\n    native.{0}(**arguments)\n"
EMPTY_RULE = """def {0}(name, visibility = None, **_):
    native.filegroup(name = name, srcs = native.glob(["BUILD*"]), visibility = visibility,
                     applicable_licenses = [])
"""
SCRIPT_TESTS = """
load("@v4l2_tape//:defs.bzl", "v4l2_tape_test")

v4l2_tape_test(name = "passes", test = "check.sh", faults = ["querycap:card=Acme"],
               traces = ["webcam.txt"], env = {"CARD": "Acme"})
v4l2_tape_test(name = "fails", test = "check.sh", env = {"CARD": "Acme"})
"""


def install_bazel(major, folder):
    """From conda-forge, without its tools for Java. Returns the words that start it."""
    conda = ["-c", "conda-forge", "--override-channels"]
    found = json.loads(checked(["micromamba", "search", *conda, "--json", f"bazel={major}"]))
    package = max(found["result"]["pkgs"], key=lambda each: each["timestamp"])
    needed = [name for name in package["depends"] if not name.startswith(("ijar", "singlejar"))]
    checked(["micromamba", "create", "-qy", "-p", folder, *conda, *needed])
    checked(["micromamba", "install", "-qy", "-p", folder, package["url"]])
    # Bazel takes its files for damaged unless they are dated far in the future.
    checked(["find", folder / "share/bazel", "-exec", "touch", "-d", "+10 years", "{}", "+"])
    # Only the copy of its helpers in this folder finds conda's libraries.
    words = [folder / "bin/bazel-real", "--nosystem_rc", f"--output_user_root={folder}/share/bazel"]
    return [*words, f"--server_javabase={folder}/lib/jvm"]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


class Bazel:
    def __init__(self, major, folder):
        self.major, self.folder = major, folder
        self.words = install_bazel(major, folder / "conda")
        checked(["bash", "-ec", DOWNLOAD, folder / "debian"], cwd=REPOSITORY)
        self.kind = "module" if major >= 7 else "repository"
        self.options = "".join(
            f"common --override_{kind}={name}={path}\n" for kind, name, path in self.stand_ins()
        )
        if major >= 8:
            self.options += "common --incompatible_autoload_externally=\n"

    def stand_ins(self):
        names = {"rules_cc", "rules_java", "rules_license"}
        if self.major >= 7:
            with zipfile.ZipFile(self.words[0]) as archive:
                text = archive.read("embedded_tools/MODULE.bazel").decode()
            names |= set(re.findall(r'bazel_dep\(name = "(.*?)"', text))
        rule = NATIVE_RULE if self.major < 8 else EMPTY_RULE
        contents = {
            "rules_cc": {"cc/BUILD": "", "cc/defs.bzl": "".join(map(rule.format, CC_RULES))},
            "rules_java": {
                "java/BUILD": "",
                "java/defs.bzl": "".join(map(rule.format, JAVA_RULES)),
            },
            "rules_shell": {
                "shell/BUILD": "",
                "shell/sh_binary.bzl": EMPTY_RULE.format("sh_binary"),
            },
            "rules_license": {"rules/BUILD": "", "rules/license.bzl": EMPTY_RULE.format("license")},
        }
        # Bazel refuses to override a module that nothing depends on.
        others = sorted((names | set(REAL_MODULES)) - {"rules_cc"})
        dependencies = "".join(f'bazel_dep(name = "{name}")\n' for name in others)
        contents["rules_cc"]["MODULE.bazel"] = 'module(name = "rules_cc")\n' + dependencies
        for name in names - set(REAL_MODULES):
            files = {"WORKSPACE": "", "MODULE.bazel": f'module(name = "{name}")\n', "BUILD": ""}
            yield self.kind, name, write(self.folder / name, files | contents.get(name, {}))
        for name, path in REAL_MODULES.items():
            folder = self.folder / "debian/usr/share/bazel" / path
            yield self.kind, name, write(folder, {"WORKSPACE": ""})
        text = 'filegroup(name = "{}", visibility = ["//visibility:public"])\n'
        targets = "".join(map(text.format, ["coverage_report_generator", "lcov_merger"]))
        name = "remote_coverage_tools"
        folder = write(self.folder / name, {"WORKSPACE": "", "BUILD": targets})
        if self.major >= 7:
            mark = "~" if self.major == 7 else "+"
            name = mark.join(["bazel_tools", f"{name}_extension", name])
        yield "repository", name, folder

    def options_for(self, prefix):
        return self.options + f"common --override_{self.kind}=v4l2_tape={prefix}/share/v4l2-tape\n"


@functools.cache
def installed(major, folder):
    return Bazel(major, folder / f"bazel-{major}")


@pytest.fixture
def bazel(request, tmp_path_factory):
    return installed(request.param, tmp_path_factory.getbasetemp())


@pytest.mark.parametrize("bazel", [5, 6, 7], indirect=True)
def test_the_example(bazel, prefix, tmp_path):
    check_the_bazel_example(bazel.words, bazel.options_for(prefix), tmp_path)


@pytest.mark.parametrize("bazel", [8, 9], indirect=True)
def test_a_script_under_a_camera(bazel, prefix, tmp_path):
    checked(["cp", "-r", REPOSITORY / "examples/bazel", tmp_path / "w"])
    files = {
        ".bazelrc": bazel.options_for(prefix) + PREFIX_IN_TMP,
        "BUILD.bazel": SCRIPT_TESTS,
        "check.sh": '#!/bin/sh\nv4l2-ctl --info | grep "$CARD"\n',
    }
    (write(tmp_path / "w", files) / "check.sh").chmod(0o755)
    words = [*bazel.words, "--batch", "test", "//..."]
    done = subprocess.run(words, cwd=tmp_path / "w", capture_output=True, text=True)
    results = re.findall(r"//:(\w+) +(PASSED|FAILED)", done.stdout)
    assert results == [("passes", "PASSED"), ("fails", "FAILED")], done.stdout + done.stderr


@pytest.mark.parametrize("bazel", [5, 6, 7, 8, 9], indirect=True)
def test_this_project_is_analysed_and_its_launcher_is_built(bazel, tmp_path):
    make_repository(tmp_path / "w")
    (tmp_path / "rc").write_text(f"import {tmp_path}/w/.bazelrc\n{bazel.options}")
    words = [*bazel.words, "--batch", "--noworkspace_rc", f"--bazelrc={tmp_path}/rc"]
    words += [f"--output_base={tmp_path}/out", "build", "--symlink_prefix=/"]
    words += ["--lockfile_mode=off"] * (bazel.major >= 7)
    checked([*words, "--nobuild", "//..."], cwd=tmp_path / "w")
    checked([*words, "//intercept:v4l2-tape-launcher"], cwd=tmp_path / "w")
    assert list(tmp_path.glob("out/execroot/*/bazel-out/*/bin/intercept/v4l2-tape-launcher.bin"))
