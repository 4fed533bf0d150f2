"""The UVC gadget, and a USB camera that is unplugged in mid-stream. Both replay in the VM."""

import re

import pytest
from recording import run_in_vm
from scenarios import Machine

RIGS = Machine("uvc-rigs", ("uvc-rig", "uvc-gadget-rig"))
UNPLUGGED = "v4l2-ctl -v width=160,height=120 --stream-mmap --stream-to=-; sleep 5; v4l2-ctl -D"
SCRIPT = rf"""
plug
v4l2-tape record -o unplug.tape -- sh -c '{UNPLUGGED}' >unplug.out &
until [[ -s unplug.out ]]; do sleep 0.3; done
unplug; wait $!; echo $? >unplug.status
v4l2-tape replay unplug.tape -- sh -c '{UNPLUGGED}' >unplug.again; echo $? >>unplug.status

make_gadget
v4l2-tape record -o gadget.tape -- uvc-gadget /dev/video0 30 >gadget.out &
until pgrep -x uvc-gadget >/dev/null; do sleep 0.3; done
sleep 5; usbip-pair; await /dev/video1
v4l2-ctl -d 1 -c brightness=50
wait $!; echo $? >gadget.status
v4l2-tape replay gadget.tape -- uvc-gadget /dev/video0 30 >gadget.again; echo $? >>gadget.status
chmod 644 ./*.tape
"""


@pytest.mark.slow
def test_the_gadget_and_an_unplugged_camera_replay(tape):
    run_in_vm(RIGS, SCRIPT, tape.folder, tape.prefix)
    for name, status in ("unplug", "1"), ("gadget", "0"):
        stem = tape.folder / name
        assert stem.with_suffix(".status").read_text().split() == [status, status]
        assert stem.with_suffix(".again").read_bytes() == stem.with_suffix(".out").read_bytes()
    assert "brightness 50" in (tape.folder / "gadget.out").read_text()
    text = tape("dump", "gadget.tape").stdout
    assert re.search(r"type=UVC_EVENT_SETUP uvc_request=\{.* request=UVC_SET_CUR", text)
    assert "type=UVC_EVENT_DATA uvc_data={length=2 data=<32>}" in text
    assert "UVCIOC_SEND_RESPONSE {length=2" in text
