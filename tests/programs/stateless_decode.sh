#!/usr/bin/env bash
# Decodes five frames with one of GStreamer's stateless decoders, and prints the pictures' digest.
#
#   stateless_decode.sh h264|mpeg2|vp8
set -euo pipefail
case $1 in
  h264) encode=(-c:v libx264 -f h264) parse=h264parse ;;
  mpeg2) encode=(-c:v mpeg2video -f mpeg2video) parse=mpegvideoparse ;;
  vp8) encode=(-c:v libvpx -f ivf) parse=ivfparse ;;
esac
ffmpeg -v error -y -f lavfi -i testsrc=size=320x240 -frames:v 5 -pix_fmt yuv420p -threads 1 \
  "${encode[@]}" coded

# Scanning every plug-in takes minutes in an emulated machine.
mkdir -p plugins
usr=$(dirname "$(realpath "$(command -v gst-launch-1.0)")")/..
for name in coreelements videoparsersbad ivfparse v4l2codecs; do
  ln -sf "$usr"/lib/*/"gstreamer-1.0/libgst$name.so" plugins
done
rm -f registry
export GST_PLUGIN_SYSTEM_PATH=$PWD/plugins GST_REGISTRY=$PWD/registry GST_REGISTRY_FORK=no
gst-launch-1.0 -q filesrc location=coded ! "$parse" ! "v4l2sl$1dec" ! filesink location=decoded
wc -c <decoded
md5sum <decoded
