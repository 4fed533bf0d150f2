#!/usr/bin/env bash
# Plays $1 seconds into a sink that keeps to the clock, and prints a digest of what the sink wrote.
set -euo pipefail
gst-launch-1.0 -q v4l2src num-buffers=$(($1 * 30)) \
  ! video/x-raw,format=YUY2,width=320,height=180,framerate=30/1 ! queue ! fdsink sync=true | cksum
