#!/usr/bin/env bash
# Takes 20 frames from a camera node of a PipeWire daemon. The script links the two itself.
set -eu
SIZE=${SIZE:-640x360}
export PIPEWIRE_RUNTIME_DIR
PIPEWIRE_RUNTIME_DIR=$(mktemp -d)
cat >daemon.conf <<CONF
context.properties = { core.daemon = true, core.name = pipewire-0, support.dbus = false }
context.spa-libs = { api.v4l2.* = v4l2/libspa-v4l2, support.* = support/libspa-support }
context.modules = [
  { name = libpipewire-module-protocol-native }
  { name = libpipewire-module-spa-node-factory }
  { name = libpipewire-module-client-node }
  { name = libpipewire-module-access }
  { name = libpipewire-module-adapter }
  { name = libpipewire-module-link-factory }
]
context.objects = [
  { factory = spa-node-factory
    args = { factory.name = api.v4l2.source, api.v4l2.path = /dev/video0, node.name = camera } }
]
CONF
pipewire -c "$PWD/daemon.conf" &
daemon=$!
trap 'kill $daemon 2>/dev/null || :; rm -rf "$PIPEWIRE_RUNTIME_DIR"' EXIT
until [[ -S $PIPEWIRE_RUNTIME_DIR/pipewire-0 ]]; do sleep 0.1; done
gst-launch-1.0 -q pipewiresrc num-buffers=20 client-name=reader \
  ! "video/x-raw,format=YUY2,width=${SIZE%x*},height=${SIZE#*x}" ! fakesink &
reader=$!
until input=$(pw-link -i) && [[ -n $input ]]; do sleep 0.2; done
pw-link "$(pw-link -o)" "$input"
wait $reader
kill $daemon
wait $daemon
