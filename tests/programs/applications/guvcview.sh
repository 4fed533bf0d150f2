#!/usr/bin/env bash
# Takes three photos, a second apart.
set -eu
SIZE=${SIZE:-640x360}
mkdir -p .config
guvcview --device=/dev/video0 --gui=none --render=none --audio=none --resolution="$SIZE" --format=YUYV \
  --fps=10 --image="$PWD/shot.jpg" --photo_timer=1 --photo_total=3 --exit_on_term </dev/null
ls shot*.jpg
