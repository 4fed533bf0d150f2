#!/usr/bin/env bash
# Serves on a UNIX socket until five different snapshots were fetched.
set -eu
SIZE=${SIZE:-640x360}
run=$(mktemp -d)
ustreamer -d /dev/video0 -r "$SIZE" -f 10 -w 1 --unix "$run/http" &
server=$!
trap 'kill $server 2>/dev/null || :; rm -rf "$run"' EXIT
got=0 last=
while ((got < 5)); do
  ((SECONDS < 60)) || exit 1
  sleep 0.3
  curl -sf -m 10 --unix-socket "$run/http" -D headers -o "shot$got.jpg" http://localhost/snapshot || continue
  grep -qi 'X-UStreamer-Online: true' headers || continue
  now=$(md5sum <"shot$got.jpg")
  [[ $now == "$last" ]] || got=$((got + 1)) last=$now
done
kill $server
wait $server
