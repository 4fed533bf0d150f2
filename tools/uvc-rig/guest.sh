# shellcheck shell=bash
# Functions for a command in the VM, with `tools/vm -m uvc-rig` or `-m uvc-gadget-rig`.

# Waits until a path matches the pattern.
await() {
  for _ in {1..600}; do
    compgen -G "$1" >/dev/null && return
    sleep 0.1
  done
  echo "$1 did not appear" >&2
  return 1
}

# Plugs the camera in. The arguments go to uvc-camera.
plug() {
  uvc-camera "$@" &
  camera=$!
  await '/sys/bus/usb/drivers/uvcvideo/*:1.0/media*' || return
  [[ ! -S /run/udev/control ]] || udevadm settle
}

unplug() {
  kill "$camera"
  wait "$camera" 2>/dev/null || true
  for _ in {1..600}; do
    compgen -G '/sys/bus/usb/devices/*-1' >/dev/null || return 0
    sleep 0.1
  done
  echo "the camera is still there" >&2
  return 1
}

# libcamera names a camera by its controller's firmware node, and dummy_hcd has none. This gives it
# one. The guest's other platform devices are hidden until `umount -R /sys/devices/platform`.
add_firmware_node() {
  mkdir -p /run/platform/dummy_hcd.0
  ln -s ../LNXSYSTM:00/LNXSYBUS:00 /run/platform/firmware_node
  mount --bind /sys/devices/platform/dummy_hcd.0 /run/platform/dummy_hcd.0
  mount --rbind /run/platform /sys/devices/platform
}

# Makes the kernel's own UVC gadget on usbip-vudc. Its node is the next /dev/videoN.
make_gadget() (
  set -e
  mount -t configfs none /sys/kernel/config
  mkdir /sys/kernel/config/usb_gadget/g
  cd /sys/kernel/config/usb_gadget/g
  echo 0x1d6b >idVendor
  echo 0x0102 >idProduct
  uvc=functions/uvc.0
  frame=$uvc/streaming/uncompressed/u/120p
  mkdir -p configs/c.1 "$uvc" "$frame" "$uvc"/{streaming,control}/header/h
  echo 160 >"$frame/wWidth"
  echo 120 >"$frame/wHeight"
  echo 38400 >"$frame/dwMaxVideoFrameBufferSize"
  echo 333333 >"$frame/dwFrameInterval"
  ln -s "$uvc/streaming/uncompressed/u" "$uvc/streaming/header/h/u"
  for speed in fs hs ss; do ln -s "$uvc/streaming/header/h" "$uvc/streaming/class/$speed/h"; done
  for speed in fs ss; do ln -s "$uvc/control/header/h" "$uvc/control/class/$speed/h"; done
  ln -s "$uvc" configs/c.1/uvc.0
  echo usbip-vudc.0 >UDC
)
