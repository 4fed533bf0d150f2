#!/usr/bin/env bash
# Scans for six seconds, until SIGTERM: zbarcam has no other way to end without a barcode.
# Without --infmt, zbarcam --nodisplay crashes on vivid, with or without v4l2-tape.
set -eu
SIZE=${SIZE:-640x360}
zbarcam --nodisplay --nodbus --prescale="$SIZE" --infmt=YUYV /dev/video0 &
zbarcam=$!
trap 'kill $zbarcam 2>/dev/null || :' EXIT
sleep 6
kill $zbarcam
wait $zbarcam || test $? = 143
