// Writes a long trace for the benchmarks.
//
//   make_trace stream|controls CALLS PATH
//
// `stream` repeats a camera's poll, VIDIOC_DQBUF and VIDIOC_QBUF, with a different frame each time.
// `controls` also sets and reads a control for each frame.

#include <iostream>

#include "base/clock.h"
#include "base/status.h"
#include "schema/file/trace_writer.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape {
namespace {

constexpr char kStart[] = R"(
kernel 6.12
open /dev/video0
QUERYCAP driver=cam card=Cam bus_info=usb-1 capabilities=0xffffffff device_caps=VIDEO_CAPTURE|STREAMING
QUERYCTRL id=EXPOSURE -> name=Exposure type=INTEGER maximum=255 step=1
G_FMT type=VIDEO_CAPTURE -> pix.pixelformat=GREY pix.width=4 pix.height=2 pix.field=NONE pix.bytesperline=4 pix.sizeimage=8 pix.colorspace=SRGB
REQBUFS type=VIDEO_CAPTURE memory=MMAP count=1
QBUF type=VIDEO_CAPTURE memory=MMAP
STREAMON type=VIDEO_CAPTURE
)";

constexpr char kCycle[] = R"(
open /dev/video0
DQBUF type=VIDEO_CAPTURE memory=MMAP -> field=NONE flags=TIMESTAMP_MONOTONIC|MAPPED length=8 bytesused=8
QBUF type=VIDEO_CAPTURE memory=MMAP -> flags=TIMESTAMP_MONOTONIC|MAPPED|QUEUED length=8
S_CTRL id=EXPOSURE
G_CTRL id=EXPOSURE
)";

absl::Status Write(bool controls, uint64_t calls, const std::string& path) {
  const pb::Trace start = ParseTraceDsl(kStart);
  ASSIGN_OR_RETURN(auto writer, TraceWriter::Create(path, start.header()));
  for (const pb::Event& event : start.events()) RETURN_IF_ERROR(writer->Add(event));
  pb::Trace cycle = ParseTraceDsl(kCycle);
  auto& events = *cycle.mutable_events();
  events[0].clear_device();
  events[0].mutable_wait()->add_entries()->set_device("/dev/video0");
  events[0].set_result(1);
  events[1].add_frames()->set_size(sizeof(uint64_t));
  const int length = controls ? 5 : 3;
  for (uint64_t frame = 0; frame * length < calls; ++frame) {
    const auto time = static_cast<Nanos>(frame) * kSecond / 30;
    api::Buffer& buffer = *events[1].mutable_ioctl()->mutable_after()->mutable_buffer();
    buffer.set_sequence(frame);
    buffer.mutable_timestamp()->set_tv_sec(time / kSecond);
    buffer.mutable_timestamp()->set_tv_usec(time % kSecond / kMicrosecond);
    events[1].mutable_frames(0)->set_blob(frame + 1);
    RETURN_IF_ERROR(writer->AddBlob(frame + 1, {reinterpret_cast<char*>(&frame), sizeof frame}));
    const auto value = static_cast<int>(frame % 256);
    events[3].mutable_ioctl()->mutable_before()->mutable_control()->set_value(value);
    for (const int i : {3, 4})
      events[i].mutable_ioctl()->mutable_after()->mutable_control()->set_value(value);
    for (int i = 0; i < length; ++i) {
      events[i].set_time_ns(2 * kSecond + time + i);
      RETURN_IF_ERROR(writer->Add(events[i]));
    }
  }
  return writer->Finish();
}

}  // namespace
}  // namespace v4l2tape

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const absl::Status status =
      v4l2tape::Write(std::string(argv[1]) == "controls", strtoull(argv[2], nullptr, 10), argv[3]);
  if (!status.ok()) std::cerr << status << "\n";
  return status.ok() ? 0 : 1;
}
