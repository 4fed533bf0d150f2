#!/usr/bin/env bash
# Runs until 15 pictures are saved.
set -eu
SIZE=${SIZE:-640x360}
W=${SIZE%x*} H=${SIZE#*x}
rm -f shot-*.jpg
cat >motion.conf <<CONF
daemon off
video_device /dev/video0
width $W
height $H
framerate 5
emulate_motion on
picture_output on
picture_filename shot-%s-%q
movie_output off
target_dir $PWD
webcontrol_port 0
stream_port 0
CONF
motion -n -c motion.conf &
motion=$!
trap 'kill $motion 2>/dev/null || :' EXIT
shopt -s nullglob
until shots=(shot-*.jpg); ((${#shots[@]} >= 15)); do
  ((SECONDS < 120)) || exit 1
  sleep 0.3
done
kill $motion
wait $motion
