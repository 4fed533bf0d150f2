#!/usr/bin/env bash
# Captures until 20 frames are in a file.
# VLC refuses root, so root runs it as nobody, who must be able to open the node.
set -eu
SIZE=${SIZE:-640x360}
W=${SIZE%x*} H=${SIZE#*x}
user=()
((EUID)) || user=(setpriv --reuid=65534 --regid=65534 --clear-groups)
: >frames.raw
"${user[@]}" vlc -I dummy --ignore-config --no-dbus --no-audio --no-lua --no-media-library \
  "v4l2:///dev/video0:width=$W:height=$H:chroma=YUYV:fps=5" \
  --sout '#std{access=file,mux=raw,dst=-}' </dev/null >frames.raw &
vlc=$!
trap 'kill $vlc 2>/dev/null || :' EXIT
until (($(stat -c %s frames.raw) >= W * H * 2 * 20)); do
  ((SECONDS < 60)) || exit 1
  sleep 0.2
done
kill $vlc
wait $vlc
