#include "replay/mock/video_file.h"

#include <algorithm>
#include <map>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "pixels/picture_file.h"
#include "schema/limits.h"

namespace v4l2tape::mock {
namespace {

// The containers that FFmpeg may read. None of them refers to other files or to the network, as a
// playlist does. Without a list, FFmpeg would also show any text file as a video.
constexpr char kContainers[] =
    "mov,matroska,avi,mpegts,mpeg,flv,ogg,asf,nut,mxf,dv,rm,ivf,yuv4mpegpipe,gif,apng,"
    "h264,hevc,mpegvideo,m4v,obu,av1,mjpeg,mpjpeg,"
    "jpeg_pipe,png_pipe,bmp_pipe,tiff_pipe,webp_pipe,pbm_pipe,pgm_pipe,ppm_pipe,pam_pipe";

// The first video stream that is not a cover picture.
constexpr char kVideoStream[] = "V:0";

// Newer versions of FFmpeg drop a pixel shape that is more extreme than the size of the square.
constexpr char kToSquare[] =
    "setsar=sar='if(sar,sar,1)':max=10000,scale=256:256,format=yuv444p|yuv422p|yuv420p";

// The file is the program's standard input. Opening that by name gives each run a position of its
// own, and means that no character of the real name has a meaning to FFmpeg.
absl::StatusOr<std::unique_ptr<Ffmpeg>> StartOn(const UniqueFd& file, const std::string& program,
                                                std::vector<std::string> options,
                                                const std::vector<std::string>& output) {
  options.insert(options.end(), {"-protocol_whitelist", "file", "-format_whitelist", kContainers,
                                 "-i", "file:/proc/self/fd/0"});
  options.insert(options.end(), output.begin(), output.end());
  return Ffmpeg::Start(program, options, "a file other than a PNG or JPEG", file.get());
}

int NumberIn(absl::string_view text) {
  int number = 0;
  return absl::SimpleAtoi(text, &number) ? number : 0;
}

// Checks what ffprobe says about the stream, and stores its colour model and length.
absl::Status CheckStream(Ffmpeg& probe, VideoFile& video) {
  const absl::StatusOr<std::string> text = probe.ReadToEnd();
  const std::string messages = probe.Messages();
  if (!text.ok()) {
    return absl::InvalidArgumentError(
        absl::StrContains(messages, "not on whitelist")
            ? "it is not a PNG, a JPEG or a video; playlists are not supported"
            : absl::StrCat("it is not a PNG, a JPEG or a readable video (", text.status().message(),
                           ")"));
  }
  std::map<std::string, std::string> stream;
  for (const absl::string_view line : absl::StrSplit(*text, '\n', absl::SkipEmpty()))
    stream.insert(std::pair<std::string, std::string>(absl::StrSplit(line, '=')));
  if (!stream.contains("width")) return absl::InvalidArgumentError("it has no video stream");
  RETURN_IF_ERROR(CheckSceneSize(NumberIn(stream["width"]), NumberIn(stream["height"])));
  // FFmpeg says so for MP4 and for Matroska, but still ends with success.
  if (absl::StrContains(messages, "partial file") || absl::StrContains(messages, "prematurely"))
    return absl::InvalidArgumentError(absl::StrCat("the video is cut short (", messages, ")"));
  video.model = {ColourModel::kBt601, stream["color_range"] == "pc"};
  for (const auto matrix : {ColourModel::kBt709, ColourModel::kBt2020, ColourModel::kSmpte240m}) {
    if (stream["color_space"] == FfmpegMatrix({matrix})) video.model.matrix = matrix;
  }
  if (!absl::SimpleAtod(stream["duration"], &video.seconds)) video.seconds = 0;
  return absl::OkStatus();
}

// Reads up to two decoded frames as YUV4MPEG2. Its header, such as "YUV4MPEG2 W720 H576 A16:15
// C420", describes them after any rotation, and is the same in every version of FFmpeg.
absl::Status ReadFirstFrames(Ffmpeg& decoder, VideoFile& video) {
  ASSIGN_OR_RETURN(const std::string output, decoder.ReadToEnd());
  const std::string header = output.substr(0, output.find('\n'));
  std::map<char, std::string> fields;
  for (const absl::string_view field : absl::StrSplit(header, ' ', absl::SkipEmpty()))
    fields[field[0]] = std::string(field.substr(1));
  if (NumberIn(fields['W']) <= 0 || NumberIn(fields['H']) <= 0 ||
      output.size() <= header.size() + 1) {
    return absl::InvalidArgumentError(
        absl::StrCat("no frame of it can be decoded (", decoder.Messages(), ")"));
  }
  // The frames were scaled to a square, so the shape of a pixel is that of the whole picture.
  const std::pair<std::string, std::string> shape = absl::StrSplit(fields['A'], ':');
  if (NumberIn(shape.first) <= 0 || NumberIn(shape.second) <= 0)
    return absl::InvalidArgumentError("ffmpeg does not give its aspect ratio");
  video.aspect = static_cast<double>(NumberIn(shape.first)) / NumberIn(shape.second);
  video.subsampling = {fields['C'].starts_with("444") ? 1 : 2,
                       fields['C'].starts_with("420") ? 2 : 1};
  video.is_still = output.find("FRAME\n") == output.rfind("FRAME\n");
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<VideoFile> VideoFile::Open(UniqueFd file) {
  VideoFile video{std::move(file)};
  // The two run at the same time, because each spends most of its time starting.
  ASSIGN_OR_RETURN(const auto decoder,
                   video.Decode({"-frames:v", "2", "-vf", kToSquare, "-f", "yuv4mpegpipe"}));
  ASSIGN_OR_RETURN(const auto probe,
                   StartOn(video.file, "ffprobe", {},
                           {"-select_streams", kVideoStream, "-count_packets", "-show_entries",
                            "stream=width,height,color_space,color_range:format=duration", "-of",
                            "default=noprint_wrappers=1"}));
  RETURN_IF_ERROR(CheckStream(*probe, video));
  RETURN_IF_ERROR(ReadFirstFrames(*decoder, video));
  return video;
}

absl::StatusOr<std::unique_ptr<Ffmpeg>> VideoFile::Decode(
    const std::vector<std::string>& output) const {
  std::vector<std::string> words = {"-map", absl::StrCat("0:", kVideoStream)};
  words.insert(words.end(), output.begin(), output.end());
  words.emplace_back("pipe:1");
  return StartOn(file, "ffmpeg", {"-max_pixels", absl::StrCat(kMaxPixels)}, words);
}

}  // namespace v4l2tape::mock
