"""Runs a test under a v4l2-tape trace."""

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
      **arguments: As for sh_test.
    """
    if mode not in ["mock", "replay", "none"]:
        fail("mode is mock, replay or none, not " + mode)
    tool = str(Label("//:v4l2-tape"))
    camera = [mode] + ["'--fault=%s'" % fault for fault in faults] + ["$(rootpath %s)" % trace for trace in traces]
    if source:
        camera.append("--source=$(rootpath %s)" % source)
    if cameras:
        camera.append("--cameras=%d" % cameras)
    native.sh_test(
        name = name,
        srcs = [str(Label("//:run-test"))],
        args = ["$(rootpath %s)" % tool] + ([] if mode == "none" else camera) + ["--", "$(rootpath %s)" % test] + args,
        data = [tool, test] + traces + data + ([source] if source else []),
        **arguments
    )
