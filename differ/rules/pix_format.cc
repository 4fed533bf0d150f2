// Rules for the fields of v4l2_pix_format and v4l2_pix_format_mplane within a single call.

#include <numeric>

#include "differ/family.h"
#include "pixels/pixel_layout.h"
#include "schema/limits.h"

namespace v4l2tape {
namespace pix_format_rules {

constexpr char kPage[] = "v4l/pixfmt-v4l2";
constexpr char kPlanesPage[] = "v4l/pixfmt-v4l2-mplane";
constexpr Kernels kWithExtendedFields = Since(3, 17);

const Rule kSizeZero("pix.size-zero", kDriverError, kPage,
                     "width or height is zero, and the node is no decoder");
const Rule kSizeMultiple("pix.size-not-multiple", kDriverError, kPage,
                         "width or height is no multiple of a planar format's subsampling");
const Rule kSplitGroup("pix.width-splits-group", kDriverWarning, kPage,
                       "width ends in the middle of pixels that share their chroma");
const Rule kOddInterlaced("pix.interlaced-height-odd", kDriverWarning, kPage,
                          "A frame of two fields has an odd height");
const Rule kStrideSmall("pix.bytesperline-too-small", kDriverError, kPage,
                        "bytesperline is less than one line of pixels");
const Rule kStrideMultiple("pix.bytesperline-not-multiple", kDriverError, kPage,
                           "bytesperline is no multiple of the subsampling or of the tile width");
const Rule kStrideCompressed("pix.bytesperline-compressed", kDriverError, kPage,
                             "The driver gave a compressed format a bytesperline");
const Rule kStrideAsked("pix.bytesperline-compressed-asked", kProgramError, kPage,
                        "The program gave a compressed format a bytesperline");
const Rule kImageSmall("pix.sizeimage-too-small", kDriverError, kPage,
                       "sizeimage is less than the lines of the image need");
const Rule kImageZero("pix.sizeimage-zero", kDriverError, kPage,
                      "A compressed or unknown format has no sizeimage");
const Rule kImageStride("pix.sizeimage-implies-stride", kDriverWarning, kPage,
                        "sizeimage fits a wider stride than bytesperline");
const Rule kFieldAny("pix.field-invalid", kDriverError, "v4l/field-order",
                     "The driver returned V4L2_FIELD_ANY, or no field order at all");
const Rule kNoColorspace("pix.colorspace-unset", kDriverError, kPage,
                         "The driver left the colorspace of a capture format unset");
const Rule kNoColorspaceAsked("pix.output-colorspace-unset", kProgramWarning, kPage,
                              "The program left the colorspace of its output to the driver");
const Rule kColorimetry("pix.colorimetry-invalid", kDriverError, kPage,
                        "colorspace, ycbcr_enc, quantization or xfer_func has no defined value");
const Rule kColorimetryAsked("pix.output-colorimetry-invalid", kProgramError, kPage,
                             "The program set undefined colorimetry for its output");
const Rule kEncoding("pix.encoding-mismatch", kDriverError, kPage,
                     "An HSV format has a Y'CbCr encoding, or the reverse");
const Rule kPriv("pix.priv-not-magic", kDriverError, kPage,
                 "The driver did not set priv to V4L2_PIX_FMT_PRIV_MAGIC", kWithExtendedFields);
const Rule kNoMagic("pix.extended-without-magic", kProgramWarning, kPage,
                    "The program set extended fields, but not the priv that makes them count",
                    kWithExtendedFields);
const Rule kNoCapability(
    "pix.extended-without-capability", kProgramError, kPage,
    "The program used extended fields on a node without V4L2_CAP_EXT_PIX_FORMAT");
const Rule kNotIgnored("pix.extended-not-ignored", kDriverError, kPage,
                       "The driver took flags from a request without the magic priv",
                       kWithExtendedFields);
const Rule kRawData("pix.raw-data-not-zero", kProgramError, kPage,
                    "The program used extended fields but left the rest of raw_data unzeroed");
const Rule kFlags("pix.flag-unknown", kDriverWarning, kPage, "flags has a bit that is not defined");
const Rule kSetCsc("pix.set-csc-unsupported", kProgramWarning, "v4l/vidioc-enum-fmt",
                   "The program asked for a colour conversion that the format does not offer",
                   Since(5, 10));
const Rule kPlaneCount("pix.plane-count", kDriverError, kPlanesPage,
                       "The number of planes is not that of the format");
const Rule kPlaneReserved("pix.mplane-reserved", kDriverWarning, kPlanesPage,
                          "A reserved field of a multi-planar format is not zero");

std::string FieldText(const Image& image, const std::string& name) {
  const auto fields = image.Fields();
  return std::find_if(fields.begin(), fields.end(), [&](const auto& f) { return f.first == name; })
      ->second;
}

// Clears the extended fields of a single-planar format unless `priv` is V4L2_PIX_FMT_PRIV_MAGIC.
// Without it they may hold garbage.
Image Meant(const api::Format& format, Image image) {
  if (IsMultiplanar(format.type()) || format.pix().priv() == kPrivMagic) return image;
  return {image.pixelformat, image.width,  image.height,
          image.field,       image.planes, image.colorspace};
}

const api::Fmtdesc* Listed(const Moment& m, api::PixelFormat format) {
  const auto list = m.node.lists.find(ListKey::Formats(m.type));
  if (list == m.node.lists.end()) return nullptr;
  for (const auto& [index, entry] : list->second.value.entries) {
    if (entry.fmtdesc().pixelformat() == format) return &entry.fmtdesc();
  }
  return nullptr;
}

bool IsCompressed(const Moment& m, api::PixelFormat format) {
  if (const PixelLayout* layout = FindPixelLayout(format))
    return layout->kind == PixelLayout::kCompressed;
  const api::Fmtdesc* entry = Listed(m, format);
  return entry != nullptr && (entry->flags() & api::V4L2_FMT_FLAG_COMPRESSED) != 0;
}

class PixFormat : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (!m.before.has_format()) return;
    const std::optional<Image> asked = Image::Of(m.before.format());
    if (asked && m.ioctl != api::VIDIOC_G_FMT) CheckRequest(m, *asked);
    const std::optional<Image> given = m.ok ? Image::Of(m.after.format()) : std::nullopt;
    if (!given) return;
    CheckGeometry(m, *given);
    CheckColours(m, Meant(m.after.format(), *given));
    if (IsMultiplanar(m.after.format().type())) {
      RequireZero(kPlaneReserved, m.after.format().pix_mp().reserved());
      const auto& planes = m.after.format().pix_mp().plane_fmt();
      for (int i = 0; i < std::min<int>(planes.size(), given->planes.size()); ++i) {
        RequireZero(kPlaneReserved, planes[i].reserved());
      }
      return;
    }
    const api::PixFormat& pix = m.after.format().pix();
    if (pix.priv() != kPrivMagic &&
        (!m.node.capability || m.node.Can(api::V4L2_CAP_EXT_PIX_FORMAT))) {
      Flag(kPriv, "priv must be 0xfeedcafe; it is 0x", absl::Hex(pix.priv()), ".");
    }
    const api::PixFormat& request = m.before.format().pix();
    if (m.ioctl != api::VIDIOC_G_FMT && request.priv() != kPrivMagic && pix.priv() == kPrivMagic &&
        request.flags() != 0 && pix.flags() == request.flags()) {
      Flag(kNotIgnored,
           "The request's flags must count as 0; the answer has them: ", FieldText(*given, "flags"),
           ".");
    }
  }

 private:
  // Returns the name of the first colorimetry field that has an undefined value, or null.
  const char* UndefinedColorimetry(const Image& image) const {
    if (IsUndefined(image.colorspace)) return "colorspace";
    if (IsUndefined(image.encoding)) return "ycbcr_enc";
    if (IsUndefined(image.quantization)) return "quantization";
    return IsUndefined(image.xfer_func) ? "xfer_func" : nullptr;
  }

  void CheckRequest(const Moment& m, const Image& raw) {
    const api::Format& format = m.before.format();
    const Image asked = Meant(format, raw);
    if (IsCompressed(m, asked.pixelformat) && !asked.planes.empty() &&
        asked.planes[0].bytesperline != 0) {
      Flag(kStrideAsked, "bytesperline must be 0 for ", asked.Name(), "; it is ",
           asked.planes[0].bytesperline, ".");
    }
    if (IsOutput(m.type) && m.ioctl == api::VIDIOC_S_FMT) {
      if (asked.colorspace == api::V4L2_COLORSPACE_DEFAULT && !IsCompressed(m, asked.pixelformat)) {
        Flag(kNoColorspaceAsked, "Expected the colorspace of the program's ", asked.Name(),
             " pictures; it is V4L2_COLORSPACE_DEFAULT.");
      }
      if (const char* field = UndefinedColorimetry(asked)) {
        Flag(kColorimetryAsked, field, " must be a defined value; it is ", FieldText(asked, field),
             ".");
      }
    }
    const api::Fmtdesc* entry = Listed(m, asked.pixelformat);
    constexpr uint32_t kConversions =
        api::V4L2_FMT_FLAG_CSC_QUANTIZATION * 2 - api::V4L2_FMT_FLAG_CSC_COLORSPACE;
    if ((asked.flags & api::V4L2_PIX_FMT_FLAG_SET_CSC) != 0 && entry != nullptr &&
        (entry->flags() & kConversions) == 0) {
      Flag(kSetCsc, "V4L2_PIX_FMT_FLAG_SET_CSC needs a V4L2_FMT_FLAG_CSC flag; ",
           ConstantText(asked.pixelformat), " has none.");
    }
    if (IsMultiplanar(m.type)) return;
    if (raw != asked) {
      Flag(kNoMagic, "priv is 0x", absl::Hex(format.pix().priv()),
           ", not 0xfeedcafe, so the driver ignores ", raw.Against(asked), ".");
    }
    if (format.pix().priv() != kPrivMagic) return;
    if (m.node.capability && !m.node.Can(api::V4L2_CAP_EXT_PIX_FORMAT)) {
      Flag(kNoCapability, "priv is 0xfeedcafe, but the node lacks V4L2_CAP_EXT_PIX_FORMAT.");
    }
    if (!format.union_tail().empty() && !MayHoldNewFields(format.union_tail())) {
      Flag(kRawData, "raw_data must be 0 after the format; ", format.union_tail().size(),
           " bytes of it are in use.");
    }
  }

  void CheckGeometry(const Moment& m, const Image& image) {
    if (image.field == api::V4L2_FIELD_ANY || IsUndefined(image.field)) {
      Flag(kFieldAny, "Expected the field order of ", image.Name(), "; got ",
           ConstantText(image.field), ".");
    }
    const PixelLayout* layout = FindPixelLayout(image.pixelformat);
    const bool sized = layout != nullptr && layout->has_sizes();
    const size_t planes = sized && layout->separate_planes ? layout->components.size() : 1;
    const api::Format& format = m.after.format();
    const uint32_t given = IsMultiplanar(format.type()) ? format.pix_mp().num_planes() : 1;
    if (given == 0 || given != image.planes.size() || (sized && given != planes)) {
      return Flag(kPlaneCount, image.Name(), " has ",
                  sized ? absl::StrCat(planes) : absl::StrCat("1 to ", kMaxPlanes),
                  " planes; the driver returned ", given, ".");
    }
    if (image.width == 0 || image.height == 0) {
      // A decoder may report 0x0 until it has parsed the size from the stream.
      if (!m.node.is_m2m() && m.node.capability)
        Flag(kSizeZero, "Expected a picture; got ", image.Name(), ".");
      return;
    }
    if (HasBothFields(image.field) && image.height % 2 != 0) {
      Flag(kOddInterlaced, "Two fields make an even height; ", image.Name(), " is ",
           ConstantText(image.field), ".");
    }
    if (sized) return CheckLayout(image, *layout);
    if (IsCompressed(m, image.pixelformat) && image.planes[0].bytesperline != 0) {
      Flag(kStrideCompressed, "bytesperline must be 0 for ", image.Name(), "; the driver returned ",
           image.planes[0].bytesperline, ".");
    }
    if (image.planes[0].sizeimage == 0)
      Flag(kImageZero, "Expected the size of a buffer for ", image.Name(), "; sizeimage is 0.");
  }

  void CheckLayout(const Image& image, const PixelLayout& layout) {
    if (image.width % layout.subsampling_x != 0 || image.height % layout.subsampling_y != 0) {
      Flag(kSizeMultiple, ConstantText(image.pixelformat), " needs multiples of ",
           layout.subsampling_x, "x", layout.subsampling_y, "; the driver returned ", image.width,
           "x", image.height, ".");
    }
    const uint32_t group = layout.components[0].group_pixels;
    if (layout.components.size() == 1 && layout.Has('U') && image.width % group != 0) {
      Flag(kSplitGroup, ConstantText(image.pixelformat), " comes in groups of ", group,
           " pixels; the width is ", image.width, ".");
    }
    const uint32_t factor =
        std::lcm(layout.separate_planes ? 1 : layout.subsampling_x, layout.tile_bytes);
    if (image.planes[0].bytesperline % factor != 0) {
      Flag(kStrideMultiple, image.Name(), " needs a bytesperline that is a multiple of ", factor,
           "; the driver returned ", image.planes[0].bytesperline, ".");
    }
    for (size_t i = 0; i < image.planes.size(); ++i) CheckPlane(image, layout, i);
  }

  void CheckPlane(const Image& image, const PixelLayout& layout, size_t number) {
    const auto [stride, size] = image.planes[number];
    const std::string name = image.planes.size() == 1
                                 ? image.Name()
                                 : absl::StrCat("Plane ", number, " of ", image.Name());
    const uint64_t least = layout.Stride(number, layout.MinimumStride(image.width));
    if (stride < least) {
      Flag(kStrideSmall, name, " needs a bytesperline of ", least, "; the driver returned ", stride,
           ".");
    }
    const auto needed_with = [&](uint64_t bytes) {
      if (layout.separate_planes) return bytes * layout.Lines(number, image.height);
      const std::vector<uint64_t> sizes = layout.ComponentSizes(bytes, image.height);
      return std::accumulate(sizes.begin(), sizes.end(), uint64_t{0});
    };
    const uint64_t needed = needed_with(std::max<uint64_t>(stride, least));
    if (size < needed) {
      return Flag(kImageSmall, name, " with bytesperline ", stride, " needs ", needed,
                  " bytes; the driver returned sizeimage ", size, ".");
    }
    // A sizeimage with a few extra lines, or rounded up to a page, does not imply a wider stride.
    const auto is_in_pages_of = [needed, size = size](uint64_t page) {
      return size == (needed + page - 1) / page * page;
    };
    constexpr uint64_t kSpareLines = 128;
    if (stride < least || needed == 0 || is_in_pages_of(4 << 10) || is_in_pages_of(16 << 10) ||
        is_in_pages_of(64 << 10))
      return;
    const uint64_t line_parts = uint64_t{size} * layout.subsampling_y * layout.subsampling_x;
    if (line_parts % stride == 0 && (size - needed) * image.height / needed < kSpareLines) return;
    const uint64_t implied = uint64_t{size} * stride / needed;
    if (implied > stride && needed_with(implied) == size) {
      Flag(kImageStride, name, " with bytesperline ", stride, " needs ", needed,
           " bytes; sizeimage ", size, " is exactly what a stride of ", implied, " needs.");
    }
  }

  void CheckColours(const Moment& m, const Image& image) {
    if (UndefinedFlags(api::PixFormatFlags_descriptor(), image.flags, 0xff) != 0) {
      Flag(kFlags, "Expected only defined flags; got ", FieldText(image, "flags"), ".");
    }
    // On an output queue or a memory-to-memory node, the program chooses the colorimetry.
    if (IsOutput(m.type) || m.node.is_m2m()) return;
    // An IO_MC node only stores what its pipeline sends, and the sub-devices have the colorspace.
    if (image.colorspace == api::V4L2_COLORSPACE_DEFAULT && m.node.capability &&
        !m.node.Can(api::V4L2_CAP_IO_MC)) {
      Flag(kNoColorspace, "Expected the colorspace of ", image.Name(),
           "; got V4L2_COLORSPACE_DEFAULT.");
    }
    if (const char* field = UndefinedColorimetry(image)) {
      return Flag(kColorimetry, field, " of ", image.Name(), " must be a defined value; it is ",
                  FieldText(image, field), ".");
    }
    const PixelLayout* layout = FindPixelLayout(image.pixelformat);
    const bool hsv = image.encoding >= api::V4L2_HSV_ENC_180;
    if (layout != nullptr && image.encoding != 0 && api::YcbcrEncoding_IsValid(image.encoding) &&
        layout->Has(hsv ? 'U' : 'H')) {
      Flag(kEncoding, image.Name(), " needs ", hsv ? "a Y'CbCr" : "an HSV", " encoding; got ",
           ConstantText(image.encoding), ".");
    }
  }
};

}  // namespace pix_format_rules

std::unique_ptr<Family> PixFormatRules(CheckContext& context) {
  return std::make_unique<pix_format_rules::PixFormat>(context);
}

}  // namespace v4l2tape
