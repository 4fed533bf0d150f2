#!/usr/bin/env bash
# Reads 15 frames from getUserMedia, stops the track and closes the window.
set -eu
SIZE=${SIZE:-640x360}
W=${SIZE%x*} H=${SIZE#*x}
cat >page.html <<PAGE
<script>
(async () => {
  try {
    const stream = await navigator.mediaDevices.getUserMedia({video: {width: $W, height: $H}});
    const [track] = stream.getVideoTracks();
    const reader = new MediaStreamTrackProcessor({track}).readable.getReader();
    for (let i = 0; i < 15; i++) {
      const {value} = await reader.read();
      console.log('FRAME', i, value.codedWidth + 'x' + value.codedHeight);
      value.close();
    }
    track.stop();
    console.log('RESULT ok');
  } catch (error) { console.log('RESULT ' + error); }
  setTimeout(() => window.close(), 1500);
})();
</script>
PAGE
profile=$(mktemp -d)
trap 'rm -rf "$profile"' EXIT
timeout 420 /usr/lib/chromium/chromium --headless --no-sandbox --disable-gpu --disable-software-rasterizer \
  --use-fake-ui-for-media-stream --no-first-run --disable-background-networking --disable-component-update \
  --disable-extensions --disable-sync --disable-default-apps --no-proxy-server --host-resolver-rules='MAP * ~NOTFOUND' \
  --disable-hang-monitor --ipc-connection-timeout=300 --password-store=basic \
  --user-data-dir="$profile" --enable-logging=stderr "file://$PWD/page.html" >chromium.log 2>&1 </dev/null
grep -E 'FRAME|RESULT' chromium.log
grep -q 'RESULT ok' chromium.log
