import hashlib

import cv2

camera = cv2.VideoCapture(0, cv2.CAP_V4L2)
for _ in range(30):
    ok, frame = camera.read()
    assert ok
    print(frame.shape, hashlib.md5(frame.tobytes()).hexdigest())
camera.release()
