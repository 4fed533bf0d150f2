#!/usr/bin/env bash
# Opens a page in headless Chromium, with no network, until it closes itself. Writes chromium.log.
set -eu
profile=$(mktemp -d)
trap 'rm -rf "$profile"' EXIT
timeout 420 /usr/lib/chromium/chromium --headless --no-sandbox --disable-gpu --disable-software-rasterizer \
  --use-fake-ui-for-media-stream --no-first-run --disable-background-networking --disable-component-update \
  --disable-extensions --disable-sync --disable-default-apps --no-proxy-server --host-resolver-rules='MAP * ~NOTFOUND' \
  --disable-hang-monitor --ipc-connection-timeout=300 --password-store=basic \
  --user-data-dir="$profile" --enable-logging=stderr "file://$PWD/$1" >chromium.log 2>&1 </dev/null
