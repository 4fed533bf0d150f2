#include "pixels/picture_file.h"

// clang-format off
#include <cstdio>  // jpeglib.h needs it first.
#include <jpeglib.h>
#include <jerror.h>
#include <png.h>
// clang-format on

#include <algorithm>
#include <csetjmp>
#include <string>
#include <vector>

#include "base/status.h"
#include "pixels/orientation.h"
#include "schema/limits.h"

namespace v4l2tape {
namespace {

constexpr std::string_view kPngSignature = "\x89PNG\r\n\x1a\n";
constexpr std::string_view kJpegSignature = "\xff\xd8\xff";

// libpng and libjpeg report an error with longjmp, which runs no destructors. So the steps of these
// two readers keep all that has one in members.
class PngReader {
 public:
  explicit PngReader(std::string_view bytes) : unread_(bytes) {}
  PngReader(const PngReader&) = delete;
  ~PngReader() { png_destroy_read_struct(&png_, &info_, nullptr); }

  absl::StatusOr<Raster> Read() {
    RETURN_IF_ERROR(Try(&PngReader::ReadHeader));
    const uint32_t width = png_get_image_width(png_, info_);
    const uint32_t height = png_get_image_height(png_, info_);
    RETURN_IF_ERROR(CheckSceneSize(width, height));
    picture_ = Picture(width, height);
    RETURN_IF_ERROR(Try(&PngReader::ReadPixels));
    png_uint_32 size = 0;
    png_bytep exif = nullptr;
    png_get_eXIf_1(png_, info_, &size, &exif);
    Raster raster = Raster::Of(std::exchange(picture_, {}));
    return TurnUpright(std::move(raster), {reinterpret_cast<const char*>(exif), size});
  }

 private:
  absl::Status Try(void (PngReader::*step)()) {
    if (info_ == nullptr) return absl::ResourceExhaustedError("libpng cannot start");
    if (setjmp(png_jmpbuf(png_)) != 0) return absl::InvalidArgumentError("bad PNG: " + error_);
    (this->*step)();
    return absl::OkStatus();
  }

  void ReadHeader() {
    png_set_user_limits(png_, PNG_UINT_31_MAX, PNG_UINT_31_MAX);  // CheckSceneSize says more.
    png_set_read_fn(png_, this, [](png_structp png, png_bytep out, size_t size) {
      std::string_view& unread = static_cast<PngReader*>(png_get_io_ptr(png))->unread_;
      if (unread.size() < size) png_error(png, "the file is cut short");
      unread.remove_prefix(unread.copy(reinterpret_cast<char*>(out), size));
    });
    png_read_info(png_, info_);
  }

  void ReadPixels() {
    png_set_expand(png_);
    png_set_scale_16(png_);
    png_set_gray_to_rgb(png_);
    const png_color_16 white = {0, 255, 255, 255, 255};
    png_set_background(png_, &white, PNG_BACKGROUND_GAMMA_SCREEN, /*need_expand=*/0, 1);
    const int passes = png_set_interlace_handling(png_);
    png_read_update_info(png_, info_);
    if (png_get_rowbytes(png_, info_) != size_t{picture_.width} * 3)
      png_error(png_, "it cannot be converted to RGB");
    for (int pass = 0; pass < passes; ++pass) {
      for (uint32_t y = 0; y < picture_.height; ++y) png_read_row(png_, picture_.At(0, y), nullptr);
    }
    png_read_end(png_, info_);
  }

  static void Fail(png_structp png, const char* message) {
    static_cast<PngReader*>(png_get_error_ptr(png))->error_ = message;
    png_longjmp(png, 1);
  }

  std::string_view unread_;
  std::string error_;
  Picture picture_;
  png_structp png_ =
      png_create_read_struct(PNG_LIBPNG_VER_STRING, this, Fail, [](png_structp, const char*) {});
  png_infop info_ = png_create_info_struct(png_);
};

class JpegReader {
 public:
  explicit JpegReader(std::string_view bytes) : bytes_(bytes) {
    jpeg_.err = jpeg_std_error(&errors_);
    jpeg_.client_data = this;
    errors_.error_exit = Fail;
    errors_.emit_message = [](j_common_ptr jpeg, int /*level*/) {
      // After these warnings libjpeg would make up pixels.
      const int code = jpeg->err->msg_code;
      if (code == JWRN_JPEG_EOF || code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE ||
          code == JWRN_ARITH_BAD_CODE || code == JWRN_MUST_RESYNC)
        Fail(jpeg);
    };
    // Each scan takes a pass over the picture. Encoders write about ten.
    progress_.progress_monitor = [](j_common_ptr jpeg) {
      constexpr int kMostScans = 500;
      JpegReader& self = *static_cast<JpegReader*>(jpeg->client_data);
      if (self.jpeg_.input_scan_number <= kMostScans) return;
      std::snprintf(self.error_, sizeof self.error_, "it has over %d scans", kMostScans);
      std::longjmp(self.on_error_, 1);
    };
  }
  JpegReader(const JpegReader&) = delete;
  ~JpegReader() { jpeg_destroy_decompress(&jpeg_); }

  absl::StatusOr<Raster> Read() {
    RETURN_IF_ERROR(Try(&JpegReader::ReadHeader));
    RETURN_IF_ERROR(CheckSceneSize(jpeg_.image_width, jpeg_.image_height));
    picture_ = Picture(jpeg_.image_width, jpeg_.image_height);
    RETURN_IF_ERROR(Try(&JpegReader::ReadPixels));
    Raster raster = Raster::Of(std::exchange(picture_, {}));
    return TurnUpright(std::move(raster), Exif());
  }

 private:
  absl::Status Try(void (JpegReader::*step)()) {
    if (setjmp(on_error_) != 0)
      return absl::InvalidArgumentError(absl::StrCat("bad JPEG: ", error_));
    (this->*step)();
    return absl::OkStatus();
  }

  void ReadHeader() {
    jpeg_create_decompress(&jpeg_);
    jpeg_.progress = &progress_;
    jpeg_mem_src(&jpeg_, reinterpret_cast<const unsigned char*>(bytes_.data()), bytes_.size());
    jpeg_save_markers(&jpeg_, JPEG_APP0 + 1, 0xffff);
    jpeg_read_header(&jpeg_, TRUE);
  }

  void ReadPixels() {
    const bool is_cmyk = jpeg_.out_color_space == JCS_CMYK;
    if (!is_cmyk) jpeg_.out_color_space = JCS_RGB;
    inks_.resize(size_t{picture_.width} * 4);
    jpeg_start_decompress(&jpeg_);
    for (uint32_t y = 0; y < picture_.height; ++y) {
      JSAMPROW row = is_cmyk ? inks_.data() : picture_.At(0, y);
      jpeg_read_scanlines(&jpeg_, &row, 1);
      if (is_cmyk) InksToRgb(picture_.At(0, y));
    }
  }

  // A file with Adobe's marker stores 255 for no ink, and any other stores 0.
  void InksToRgb(uint8_t* rgb) const {
    const auto light = [&](size_t at) {
      return jpeg_.saw_Adobe_marker ? inks_[at] : 255 - inks_[at];
    };
    for (size_t at = 0; at < inks_.size(); at += 4) {
      for (size_t ink = 0; ink < 3; ++ink) *rgb++ = (light(at + ink) * light(at + 3) + 127) / 255;
    }
  }

  std::string_view Exif() const {
    constexpr std::string_view kPrefix("Exif\0\0", 6);
    for (jpeg_saved_marker_ptr marker = jpeg_.marker_list; marker != nullptr;
         marker = marker->next) {
      const std::string_view data(reinterpret_cast<const char*>(marker->data), marker->data_length);
      if (data.starts_with(kPrefix)) return data.substr(kPrefix.size());
    }
    return {};
  }

  static void Fail(j_common_ptr jpeg) {
    JpegReader& self = *static_cast<JpegReader*>(jpeg->client_data);
    jpeg->err->format_message(jpeg, self.error_);
    std::longjmp(self.on_error_, 1);
  }

  std::string_view bytes_;
  jpeg_decompress_struct jpeg_{};
  jpeg_error_mgr errors_{};
  jpeg_progress_mgr progress_{};
  std::jmp_buf on_error_{};
  char error_[JMSG_LENGTH_MAX] = {};
  std::vector<uint8_t> inks_;  // One line of a CMYK file.
  Picture picture_;
};

}  // namespace

absl::Status CheckSceneSize(uint64_t width, uint64_t height) {
  constexpr uint64_t kLongestSide = 16384;
  if (std::max(width, height) <= kLongestSide && width * height <= kMaxPixels)
    return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(width, "x", height, " is too large: the limits are ", kLongestSide,
                   " pixels on a side and ", kMaxPixels / 1'000'000, " megapixels"));
}

bool IsPictureFile(std::string_view bytes) {
  return bytes.starts_with(kPngSignature) || bytes.starts_with(kJpegSignature);
}

bool IsAnimatedPng(std::string_view bytes) {
  // The chunk that declares an animation has 8 bytes, and comes before the pixels.
  constexpr std::string_view kAnimationChunk("\0\0\0\010acTL", 8);
  return bytes.starts_with(kPngSignature) && bytes.find(kAnimationChunk) < bytes.find("IDAT");
}

absl::StatusOr<Raster> DecodePictureFile(std::string_view bytes) {
  if (bytes.starts_with(kPngSignature)) return PngReader(bytes).Read();
  if (bytes.starts_with(kJpegSignature)) return JpegReader(bytes).Read();
  return absl::InvalidArgumentError("it is neither a PNG nor a JPEG");
}

}  // namespace v4l2tape
