"""Lets Debian's Bazel 4.2.3 build with no network. Another Bazel needs none of this file."""

_DEBIAN = {
    "bazel_skylib": "/usr/share/bazel/tools/skylib",
    "platforms": "/usr/share/bazel/tools/platforms",
    "rules_java": "/usr/share/bazel/rules/java",
    "rules_proto": "/usr/share/bazel/rules/proto",
}

# Debian's rules_cc is too new for its Bazel, and cc_test wants coverage tools that it never runs.
_STAND_INS = {
    "rules_cc": {
        "cc/BUILD": "",
        "cc/defs.bzl": "\n".join([
            "def {0}(**arguments):\n    native.{0}(**arguments)".format(rule)
            for rule in ["cc_binary", "cc_library", "cc_test", "cc_toolchain", "cc_toolchain_suite"]
        ]),
    },
    "remote_coverage_tools": {
        "BUILD": "\n".join([
            "filegroup(name = '%s', visibility = ['//visibility:public'])" % name
            for name in ["coverage_report_generator", "lcov_merger"]
        ]),
    },
}

def _write_files(context):
    for path, content in context.attr.files.items():
        context.file(path, content + "\n", executable = False)

_stand_in = repository_rule(_write_files, attrs = {"files": attr.string_dict()})

def debian_repositories():
    if native.bazel_version and not native.bazel_version.startswith("4."):
        return
    for name, path in _DEBIAN.items():
        native.local_repository(name = name, path = path)
    for name, files in _STAND_INS.items():
        _stand_in(name = name, files = files)
