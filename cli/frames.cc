#include <fcntl.h>

#include <filesystem>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "base/status.h"
#include "cli/subcommand.h"
#include "pixels/picture.h"
#include "profile/state.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape::cli {
namespace {

struct FramesSettings {
  std::string folder;
  std::string path;
  std::string format;
};

class FrameWriter {
 public:
  FrameWriter(const FramesSettings& settings, const TraceReader& trace)
      : settings_(settings), trace_(trace) {}

  absl::Status Add(const Moment& m, uint64_t number) {
    if (m.ok && m.ioctl != api::VIDIOC_TRY_FMT && m.after.has_format()) {
      formats_[{m.node.path, m.type}] = Image::Of(m.after.format());
    }
    if (m.event.frames().empty()) return absl::OkStatus();
    const api::BufType type = m.event.has_read()    ? api::V4L2_BUF_TYPE_VIDEO_CAPTURE
                              : m.event.has_write() ? api::V4L2_BUF_TYPE_VIDEO_OUTPUT
                                                    : m.type;
    const std::optional<Image>& image = m.queue != nullptr && m.queue->stream_format
                                            ? m.queue->stream_format
                                            : formats_[{m.node.path, type}];
    Words planes;
    for (const pb::Frame& frame : m.event.frames()) {
      if (frame.blob() == 0) {
        reasons_.insert("some frames are not in the trace, and have no file");
        return absl::OkStatus();
      }
      ASSIGN_OR_RETURN(planes.emplace_back(), trace_.ReadBlob(frame.blob()));
      const auto& described = m.after.buffer().planes();
      if (frame.plane() < static_cast<uint32_t>(described.size()))
        planes.back().erase(0, described[static_cast<int>(frame.plane())].data_offset());
    }
    // The node's name comes from the trace, so sanitise it to keep the file inside the output
    // folder.
    std::string name = BaseName(m.node.path).substr(0, 64);
    std::replace_if(
        name.begin(), name.end(), [](char c) { return !absl::ascii_isalnum(c) && c != '-'; }, '_');
    const std::string stem = absl::StrFormat("%s/%s-%06d", settings_.folder, name, number);
    ++count_;
    if (settings_.format == "png") {
      const absl::StatusOr<Picture> picture =
          image ? DecodeFrame(*image, planes)
                : absl::NotFoundError("the trace gives no pixel format for them");
      if (picture.ok()) {
        ASSIGN_OR_RETURN(const std::string png, EncodePng(*picture));
        return Write(stem + ".png", {png});
      }
      reasons_.insert(absl::StrCat("some frames are written raw: ", picture.status().message()));
    }
    return Write(stem + ".raw", planes);
  }

  void Report() const {
    Say(absl::StrCat("wrote ", Counted(count_, "frame"), " to ", settings_.folder));
    for (const std::string& reason : reasons_) Say(Printable(reason));
  }

 private:
  static absl::Status Write(const std::string& path, const Words& parts) {
    ASSIGN_OR_RETURN(const UniqueFd file,
                     OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW));
    for (const std::string& part : parts) {
      if (!WriteAll(file.get(), part).ok()) return ErrnoError("cannot write ", path);
    }
    return absl::OkStatus();
  }

  const FramesSettings& settings_;
  const TraceReader& trace_;
  std::map<std::pair<std::string, api::BufType>, std::optional<Image>> formats_;
  std::set<std::string> reasons_;
  uint64_t count_ = 0;
};

absl::Status WriteFrames(const FramesSettings& settings) {
  ASSIGN_OR_RETURN(auto trace, TraceReader::Open(settings.path));
  if (trace->truncated()) WarnOfTruncation(settings.path);
  std::error_code error;
  std::filesystem::create_directories(settings.folder, error);
  if (error)
    return absl::UnknownError(absl::StrCat("cannot make ", settings.folder, ": ", error.message()));
  TraceState state(trace->files());
  FrameWriter writer(settings, *trace);
  absl::Status written;
  written.Update(trace->ForEach([&](const pb::Event& event, uint64_t number) {
    if (event.has_gap()) state.Skip(event.gap());
    if (event.device().empty() || !written.ok()) return;
    const Moment moment = state.Before(event);
    written = writer.Add(moment, number);
    state.Follow(moment);
  }));
  writer.Report();
  return written;
}

}  // namespace

Action Frames(Options& options) {
  auto settings = std::make_shared<FramesSettings>();
  options.Required("-o,--output", "DIR", &settings->folder, "The folder to write to");
  options.Required("TRACE", "", &settings->path, "The trace that has the frames");
  options.Choice("--format", {"png", "raw"}, &settings->format,
                 "raw is the planes as the driver gave them, one after another");
  options.Example("frames -o pictures cam.tape");
  return [settings](const Words&) { return Complain(WriteFrames(*settings), kTrouble); };
}

}  // namespace v4l2tape::cli
