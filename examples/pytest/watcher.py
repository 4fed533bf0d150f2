"""The code under test: it reads a webcam, and finds it again after a loose cable.

It knows nothing of v4l2-tape.
"""

from __future__ import annotations

import glob
from typing import Any

import cv2  # type: ignore


class Watcher:
    def __init__(self) -> None:
        self.capture: Any = None
        self.connections = 0

    def frame(self) -> Any:
        """Returns the next frame, or None while there is no camera."""
        if self.capture is None and not self._connect():
            return None
        ok, frame = self.capture.read()
        if not ok:
            self.capture.release()
            self.capture = None
        return frame if ok else None

    def _connect(self) -> bool:
        for path in glob.glob("/dev/v4l/by-id/*-video-index0"):
            capture = cv2.VideoCapture(path, cv2.CAP_V4L2)
            if capture.isOpened():
                self.capture = capture
                self.connections += 1
                return True
        return False
