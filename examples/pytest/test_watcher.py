import subprocess

import cv2
import numpy
import pytest
from watcher import Watcher


def test_it_finds_the_camera_again(v4l2_camera):
    watcher = Watcher()
    assert watcher.frame() is not None
    v4l2_camera.unplug()
    assert watcher.frame() is None and watcher.frame() is None
    v4l2_camera.plug()
    assert watcher.frame() is not None
    assert watcher.connections == 2


def test_it_finds_the_camera_under_a_new_number(v4l2_camera):
    watcher = Watcher()
    watcher.frame()
    v4l2_camera.unplug()
    assert v4l2_camera.plug() != "/dev/video0"  # The watcher still has that open.
    assert watcher.frame() is None
    assert watcher.frame() is not None


def test_it_sees_the_scene(v4l2_camera, tmp_path):
    cv2.imwrite(str(tmp_path / "red.png"), numpy.full((480, 640, 3), (0, 0, 200), numpy.uint8))
    v4l2_camera.source(tmp_path / "red.png")
    assert Watcher().frame()[240, 320] == pytest.approx([0, 0, 200], abs=4)


@pytest.mark.v4l2_camera(faults=["VIDIOC_STREAMON=ENOSPC@1"])
def test_it_tries_again_when_the_bus_is_full(v4l2_camera):
    watcher = Watcher()
    assert [watcher.frame() is None for _ in range(2)] == [True, False]
    starts = [call for call in v4l2_camera.calls() if call.get("ioctl") == "VIDIOC_STREAMON"]
    assert len(starts) == 2


def test_a_child_process_has_the_camera_too(v4l2_camera):
    info = subprocess.check_output(["v4l2-ctl", "-d", v4l2_camera.device, "--info"], text=True)
    assert "uvcvideo" in info
