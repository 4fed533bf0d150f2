#!/usr/bin/env bash
# Puts 20 frames of two cameras side by side.
set -eu
SIZE=${SIZE:-640x360}
ffmpeg -nostdin -hide_banner -y -f v4l2 -video_size "$SIZE" -i /dev/video0 \
  -f v4l2 -video_size "$SIZE" -i /dev/video1 \
  -filter_complex '[0]setpts=N/5/TB[a];[1]setpts=N/5/TB[b];[a][b]hstack' \
  -fps_mode passthrough -frames:v 20 -f framemd5 frames.md5
test "$(grep -vc '^#' frames.md5)" = 20
