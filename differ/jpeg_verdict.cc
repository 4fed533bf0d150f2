#include "differ/jpeg_verdict.h"

// jpeglib.h needs FILE, and jerror.h needs jpeglib.h.
// clang-format off
#include <cstdio>
#include <jpeglib.h>
#include <jerror.h>
// clang-format on

#include <csetjmp>

namespace v4l2tape {
namespace jpeg_verdict {

// These bound the work for a progressive picture, which must be held whole.
constexpr int kMostMemory = 64 << 20;
constexpr int kMostScans = 64;

struct Decoder {
  jpeg_decompress_struct info;
  jpeg_error_mgr errors;
  jpeg_progress_mgr progress;
  std::jmp_buf stop;
};

// libjpeg's error handler must not return, and the library cannot pass on an exception.
[[noreturn]] void Stop(j_common_ptr info) {
  std::longjmp(static_cast<Decoder*>(info->client_data)->stop, 1);  // NOLINT
}

void StopIfDamaged(j_common_ptr info, int level) {
  const int code = info->err->msg_code;
  if (level < 0 && (code == JWRN_JPEG_EOF || code == JWRN_HIT_MARKER || code == JWRN_MUST_RESYNC ||
                    code == JWRN_HUFF_BAD_CODE))
    Stop(info);
}

void LimitScans(j_common_ptr info) {
  if (static_cast<Decoder*>(info->client_data)->info.input_scan_number <= kMostScans) return;
  info->err->msg_code = JERR_NOTIMPL;
  Stop(info);
}

// Decodes at an eighth of the size and in grey, which reads all the data and skips most arithmetic.
// Returns false if it stopped early. No local variable here may have a destructor.
bool Decode(Decoder* decoder, std::string_view bytes) {
  jpeg_decompress_struct* info = &decoder->info;
  if (setjmp(decoder->stop) != 0) return false;  // NOLINT
  jpeg_create_decompress(info);
  info->progress = &decoder->progress;
  info->mem->max_memory_to_use = kMostMemory;
  jpeg_mem_src(info, reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size());
  jpeg_read_header(info, TRUE);
  info->scale_denom = 8;
  if (info->jpeg_color_space == JCS_YCbCr) info->out_color_space = JCS_GRAYSCALE;
  jpeg_start_decompress(info);
  JSAMPARRAY line = info->mem->alloc_sarray(reinterpret_cast<j_common_ptr>(info), JPOOL_IMAGE,
                                            info->output_width * info->output_components, 1);
  while (info->output_scanline < info->output_height) jpeg_read_scanlines(info, line, 1);
  jpeg_finish_decompress(info);
  return true;
}

JpegVerdict VerdictOf(Decoder& decoder) {
  switch (decoder.errors.msg_code) {
    case JERR_INPUT_EMPTY:
      return {JpegVerdict::kCut, "it is empty"};
    case JWRN_JPEG_EOF:
      return {JpegVerdict::kCut, "it has no end marker"};
    case JWRN_HIT_MARKER:
    case JWRN_MUST_RESYNC:
      return {JpegVerdict::kCut, "part of the picture's data is missing"};
    case JERR_BAD_PRECISION:
    case JERR_SOF_UNSUPPORTED:
    case JERR_FRACT_SAMPLE_NOTIMPL:
    case JERR_NO_BACKING_STORE:
    case JERR_OUT_OF_MEMORY:
    case JERR_NOT_COMPILED:
    case JERR_NOTIMPL:
      return {JpegVerdict::kUnsupported};
    default:
      char text[JMSG_LENGTH_MAX];
      decoder.errors.format_message(reinterpret_cast<j_common_ptr>(&decoder.info), text);
      return {JpegVerdict::kInvalid, text};
  }
}

}  // namespace jpeg_verdict

JpegVerdict JudgeJpeg(std::string_view bytes) {
  jpeg_verdict::Decoder decoder{};
  decoder.info.err = jpeg_std_error(&decoder.errors);
  decoder.info.client_data = &decoder;
  decoder.errors.error_exit = jpeg_verdict::Stop;
  decoder.errors.emit_message = jpeg_verdict::StopIfDamaged;
  decoder.progress.progress_monitor = jpeg_verdict::LimitScans;
  JpegVerdict verdict;
  if (!jpeg_verdict::Decode(&decoder, bytes)) verdict = jpeg_verdict::VerdictOf(decoder);
  verdict.width = decoder.info.image_width;
  verdict.height = decoder.info.image_height;
  jpeg_destroy_decompress(&decoder.info);
  return verdict;
}

}  // namespace v4l2tape
