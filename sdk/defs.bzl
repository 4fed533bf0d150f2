"""Runs a test under a v4l2-tape trace."""

def _script_test_impl(context):
    script = context.actions.declare_file(context.label.name)
    context.actions.symlink(output = script, target_file = context.file._script, is_executable = True)
    needed = context.attr.data + context.attr.deps
    runfiles = context.runfiles(files = [context.file._script] + context.files.data + context.files.deps)
    for target in needed:
        runfiles = runfiles.merge(target[DefaultInfo].default_runfiles)
    variables = {
        name: context.expand_make_variables("env", context.expand_location(value, needed), {})
        for name, value in context.attr.env.items()
    }

    # Bazel 4 takes no second argument.
    inherited = [context.attr.env_inherit] if context.attr.env_inherit else []
    return [DefaultInfo(executable = script, runfiles = runfiles), testing.TestEnvironment(variables, *inherited)]

# Bazel 9 has no sh_test of its own.
_script_test = rule(
    _script_test_impl,
    test = True,
    attrs = {
        "data": attr.label_list(allow_files = True),
        "deps": attr.label_list(),
        "env": attr.string_dict(),
        "env_inherit": attr.string_list(),
        "_script": attr.label(default = Label("//:run-test"), allow_single_file = True),
    },
)

def v4l2_tape_test(name, test, traces = [], mode = "mock", faults = [], args = [], data = [], source = None, cameras = None, **arguments):
    """Runs the program `test` with the camera of `traces`.

    Args:
      name: The name of the test.
      test: Any executable target.
      traces: Trace files or pasted listings. With none, a USB webcam. With mode "none" they are only made available.
      mode: "mock", "replay", or "none" for a program that uses the C++ library to choose its own.
      faults: Specs for `v4l2-tape mock --fault`.
      args: The program's arguments.
      data: More files that it needs.
      source: The file for `v4l2-tape mock --source`.
      cameras: The number for `v4l2-tape mock --cameras`.
      **arguments: What any test takes, such as `size` and `tags`; and `env`, `env_inherit` and `deps`.
    """
    if mode not in ["mock", "replay", "none"]:
        fail("mode is mock, replay or none, not " + mode)
    tool = str(Label("//:v4l2-tape"))
    camera = [mode] + ["'--fault=%s'" % fault for fault in faults] + ["$(rootpath %s)" % trace for trace in traces]
    if source:
        camera.append("--source=$(rootpath %s)" % source)
    if cameras:
        camera.append("--cameras=%d" % cameras)
    _script_test(
        name = name,
        args = ["$(rootpath %s)" % tool] + ([] if mode == "none" else camera) + ["--", "$(rootpath %s)" % test] + args,
        data = [tool, test] + traces + data + ([source] if source else []),
        **arguments
    )
