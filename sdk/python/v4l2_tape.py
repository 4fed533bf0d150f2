"""A pytest plug-in whose fixture, v4l2_camera, gives each test a fresh mock camera.

    @pytest.mark.v4l2_camera(source="qr.png")
    def test_scanner(v4l2_camera):
        assert scan(v4l2_camera.device) == "hello"
        v4l2_camera.unplug()

Load it with `pytest -p v4l2_tape`. A process gets a mock only as it starts, so the plug-in starts
pytest again under `v4l2-tape mock`. With pytest-xdist it starts each worker under its own instead.
"""

from __future__ import annotations

import inspect
import json
import os
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, Iterator, Sequence, TypeVar, Union, cast

import pytest

_Path = Union[str, "os.PathLike[str]"]

# Set for the process that the plug-in has started under a mock.
_STARTED = "V4L2_TAPE_PYTEST"
# That process's first environment, which leads to its mock whatever a test does to os.environ.
_ENVIRONMENT = dict(os.environ) if os.environ.pop(_STARTED, None) else None

_Hook = TypeVar("_Hook")


def _optional_hook(hook: _Hook) -> _Hook:
    """For a hook of a plug-in that may not be installed."""
    return cast(_Hook, pytest.hookimpl(optionalhook=True)(cast(Any, hook)))


class CameraError(RuntimeError):
    """The mock refused a request. The text is its message."""


class Camera:
    """The mock cameras of one test. Each method returns when its change has taken effect.

    A method acts on all cameras, or on the one that has the node `device`. It raises CameraError if
    it cannot.
    """

    def __init__(self) -> None:
        self.nodes: list[str] = []
        """The paths of the nodes that came last, each camera's video nodes before its others."""

    @property
    def device(self) -> str:
        """The video node of the first camera, or of the one that was plugged in last."""
        return self.nodes[0]

    def __fspath__(self) -> str:
        return self.device

    def unplug(self, device: _Path | None = None) -> None:
        _ctl("unplug", device=device)

    def plug(self, device: _Path | None = None) -> str:
        """Returns the camera's video node, which has a new number if the old one is still open."""
        self.nodes = _ctl("plug", device=device)
        return self.device

    def source(self, path: _Path, device: _Path | None = None) -> None:
        """Shows a PNG or JPEG file, a folder of them, or a video file."""
        _ctl("source", _operand(path), device=device)

    def fault(self, spec: str, device: _Path | None = None) -> None:
        """`spec` is as for `v4l2-tape mock --fault`. Its counts start now."""
        _ctl("fault", spec, device=device)

    def reset(self, device: _Path | None = None) -> None:
        """Replaces the camera with a fresh one, as it was when the test began."""
        nodes = _ctl("reset", device=device)
        self.nodes = self.nodes if device else nodes

    def calls(self, device: _Path | None = None) -> list[dict[str, Any]]:
        """The calls so far, each as in `v4l2-tape dump --format=json`."""
        return [json.loads(line) for line in _ctl("calls", device=device)]

    def load(
        self,
        *traces: _Path,
        cameras: int | None = None,
        source: _Path | Sequence[_Path] = (),
        faults: str | Sequence[str] = (),
        realtime: bool = False,
        folder: _Path | None = None,
    ) -> None:
        """Replaces all cameras, as `v4l2-tape mock` would make them. Paths start at `folder`."""
        sources = [source] if isinstance(source, (str, os.PathLike)) else source
        words = [f"--source={os.fspath(each)}" for each in sources]
        words += [f"--fault={each}" for each in ([faults] if isinstance(faults, str) else faults)]
        words += [] if cameras is None else [f"--cameras={cameras}"]
        words += ["--realtime"] if realtime else []
        self.nodes = _ctl("load", *words, *map(_operand, traces), folder=folder)


def _operand(path: _Path) -> str:
    text = os.fspath(path)
    return "./" + text if text.startswith("-") else text


def _program() -> str:
    installed = Path(__file__).resolve().parent / "../../../bin/v4l2-tape"
    name = os.environ.get("V4L2_TAPE") or (str(installed) if installed.exists() else "v4l2-tape")
    found = shutil.which(name)
    if found is None:
        raise pytest.UsageError(f"cannot find {name}; set V4L2_TAPE to the path of v4l2-tape")
    return os.path.realpath(found)


def _ctl(*words: str, device: _Path | None = None, folder: _Path | None = None) -> list[str]:
    __tracebackhide__ = True
    if _ENVIRONMENT is None:
        raise CameraError("pytest does not run under a mock; start it as `pytest -p v4l2_tape`")
    chosen = [] if device is None else [f"--device={os.fspath(device)}"]
    done = subprocess.run(
        [_ENVIRONMENT["V4L2_TAPE"], "ctl", *chosen, *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        cwd=folder,
        env=_ENVIRONMENT,
    )
    if done.returncode != 0:
        raise CameraError(done.stderr.strip())
    if done.stderr:
        warnings.warn(done.stderr.strip(), stacklevel=3)
    return done.stdout.split("\n")[:-1]


def _unplug_any() -> None:
    try:
        _ctl("unplug")
    except CameraError:
        pass  # The test has done it.


def _under_mock(words: Sequence[str]) -> list[str]:
    program = _program()
    return ["env", f"{_STARTED}=1", f"V4L2_TAPE={program}", program, "mock", "-q", "--", *words]


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "v4l2_camera(*traces, cameras=None, source=(), faults=(), realtime=False): "
        "chooses the cameras of the v4l2_camera fixture. Paths start at the test's folder",
    )
    if _ENVIRONMENT is not None:
        _unplug_any()
        return
    distributes = config.getoption("dist", "no") != "no" and config.getoption("tx", None)
    only_lists = any(config.getoption(name, False) for name in ("help", "collectonly", "markers"))
    if distributes or only_lists or hasattr(config, "workerinput"):
        return
    # The whole command line, so that a wrapper such as `coverage run` is started again too.
    arguments = Path("/proc/self/cmdline").read_bytes().split(b"\0")[1:-1]
    if sys.argv[0] in ("", "-"):
        raise pytest.UsageError("v4l2_tape cannot start a script from standard input again")
    words = _under_mock([sys.executable, *map(os.fsdecode, arguments)])
    capture = config.pluginmanager.getplugin("capturemanager")
    if capture is not None:
        capture.stop_global_capturing()
    sys.stdout.flush()
    os.chdir(config.invocation_params.dir)
    os.execvp(words[0], words)


@_optional_hook
def pytest_xdist_setupnodes(specs: Sequence[Any]) -> None:
    for spec in specs:
        if spec.popen:
            python = shlex.split(spec.python) if spec.python else [sys.executable]
            spec.python = shlex.join(_under_mock(python))


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """A test that has the marker gets its camera, even if it does not name the fixture."""
    for item in items:
        names = getattr(item, "fixturenames", None)
        if (
            names is not None
            and "v4l2_camera" not in names
            and item.get_closest_marker("v4l2_camera")
        ):
            names.insert(0, "v4l2_camera")


def pytest_report_header() -> str:
    return "v4l2-tape: tests see mock cameras, and not this machine's own"


@pytest.fixture
def v4l2_camera(request: pytest.FixtureRequest) -> Iterator[Camera]:
    """A fresh mock camera: a USB webcam, unless the marker v4l2_camera chooses another."""
    marker = request.node.get_closest_marker("v4l2_camera")
    options: dict[str, Any] = {"folder": request.path.parent, **(marker.kwargs if marker else {})}
    unknown = set(options) - set(inspect.signature(Camera.load).parameters)
    if unknown:
        known = "cameras, source, faults and realtime"
        raise CameraError(f"the marker v4l2_camera has no {unknown.pop()}; it takes {known}")
    camera = Camera()
    camera.load(*(marker.args if marker else ()), **options)
    yield camera
    _unplug_any()
