#!/usr/bin/env bash
# Plays 20 frames into JPEG files.
set -eu
SIZE=${SIZE:-640x360}
mpv --no-config --load-scripts=no --osc=no --ytdl=no --quiet --no-audio --profile=low-latency --untimed \
  --vo=image --frames=20 --demuxer-lavf-o-add=video_size="$SIZE" av://v4l2:/dev/video0 </dev/null
test -s 00000020.jpg
