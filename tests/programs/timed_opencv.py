"""Reads frames for the given number of seconds, and prints their number and a digest."""

import sys
import time
import zlib

import cv2

camera = cv2.VideoCapture(0, cv2.CAP_V4L2)
camera.set(cv2.CAP_PROP_FRAME_WIDTH, 320)
camera.set(cv2.CAP_PROP_FRAME_HEIGHT, 180)
end, count, digest = time.monotonic() + float(sys.argv[1]), 0, 0
while time.monotonic() < end:
    count, digest = count + 1, zlib.crc32(camera.read()[1], digest)
    time.sleep(0.01)
print(count, digest)
