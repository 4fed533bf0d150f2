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
bash "$(dirname "$0")/chromium_page.sh" page.html
grep -E 'FRAME|RESULT' chromium.log
grep -q 'RESULT ok' chromium.log
