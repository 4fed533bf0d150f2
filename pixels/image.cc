#include "pixels/image.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "schema/abi/ioctls.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

template <typename Pix>
Image Common(const Pix& pix) {
  return {pix.pixelformat(), pix.width(),     pix.height(),       pix.field(),     {},
          pix.colorspace(),  pix.ycbcr_enc(), pix.quantization(), pix.xfer_func(), pix.flags()};
}

template <typename Pix>
void StoreCommon(const Image& image, Pix* pix) {
  pix->Clear();
  pix->set_pixelformat(image.pixelformat);
  pix->set_width(image.width);
  pix->set_height(image.height);
  pix->set_field(image.field);
  pix->set_colorspace(image.colorspace);
  pix->set_ycbcr_enc(image.encoding);
  pix->set_quantization(image.quantization);
  pix->set_xfer_func(image.xfer_func);
  pix->set_flags(image.flags);
}

}  // namespace

bool IsVideo(api::BufType type) {
  return type == api::V4L2_BUF_TYPE_VIDEO_CAPTURE || type == api::V4L2_BUF_TYPE_VIDEO_OUTPUT ||
         IsMultiplanar(type);
}

bool HasBothFields(api::Field field) {
  return field == api::V4L2_FIELD_INTERLACED || field == api::V4L2_FIELD_INTERLACED_TB ||
         field == api::V4L2_FIELD_INTERLACED_BT || field == api::V4L2_FIELD_SEQ_TB ||
         field == api::V4L2_FIELD_SEQ_BT;
}

std::optional<Image> Image::Of(const api::Format& format) {
  if (!IsVideo(format.type())) return std::nullopt;
  if (!IsMultiplanar(format.type())) {
    Image image = Common(format.pix());
    image.planes = {{format.pix().bytesperline(), format.pix().sizeimage()}};
    return image;
  }
  const api::PixFormatMplane& pix = format.pix_mp();
  Image image = Common(pix);
  image.planes.resize(std::min(pix.num_planes(), kMaxPlanes));
  for (int i = 0; i < std::min<int>(pix.plane_fmt_size(), image.planes.size()); ++i) {
    image.planes[i] = {pix.plane_fmt(i).bytesperline(), pix.plane_fmt(i).sizeimage()};
  }
  return image;
}

void Image::Store(api::Format* format) const {
  format->clear_union_tail();
  if (!IsMultiplanar(format->type())) {
    api::PixFormat& pix = *format->mutable_pix();
    StoreCommon(*this, &pix);
    pix.set_priv(kPrivMagic);
    pix.set_bytesperline(planes.empty() ? 0 : planes[0].bytesperline);
    pix.set_sizeimage(planes.empty() ? 0 : planes[0].sizeimage);
    return;
  }
  api::PixFormatMplane& pix = *format->mutable_pix_mp();
  StoreCommon(*this, &pix);
  pix.set_num_planes(planes.size());
  for (const Plane& plane : planes) {
    api::PlanePixFormat& stored = *pix.add_plane_fmt();
    stored.set_bytesperline(plane.bytesperline);
    stored.set_sizeimage(plane.sizeimage);
  }
}

std::string Image::Name() const {
  return absl::StrCat(ConstantText(pixelformat), " ", width, "x", height);
}

std::vector<std::pair<std::string, std::string>> Image::Fields() const {
  const auto joined = [&](uint32_t Plane::*member) {
    return absl::StrJoin(planes, "+", [&](std::string* out, const Plane& plane) {
      absl::StrAppend(out, plane.*member);
    });
  };
  return {{"pixelformat", ConstantText(pixelformat)},
          {"width", absl::StrCat(width)},
          {"height", absl::StrCat(height)},
          {"field", ConstantText(field)},
          {"bytesperline", joined(&Plane::bytesperline)},
          {"sizeimage", joined(&Plane::sizeimage)},
          {"colorspace", ConstantText(colorspace)},
          {"ycbcr_enc", ConstantText(encoding)},
          {"quantization", ConstantText(quantization)},
          {"xfer_func", ConstantText(xfer_func)},
          {"flags", FlagsText(api::PixFormatFlags_descriptor(), flags)}};
}

std::string Image::Against(const Image& other) const {
  const auto ours = Fields();
  const auto theirs = other.Fields();
  std::vector<std::string> parts;
  for (size_t i = 0; i < ours.size(); ++i) {
    if (ours[i] == theirs[i]) continue;
    parts.push_back(
        absl::StrCat(ours[i].first, " ", ours[i].second, " against ", theirs[i].second));
  }
  return absl::StrJoin(parts, ", ");
}

}  // namespace v4l2tape
