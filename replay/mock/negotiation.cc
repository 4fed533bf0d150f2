#include "replay/mock/negotiation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "pixels/pixel_layout.h"
#include "replay/mock/uvc_modes.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape::mock {
namespace {

constexpr uint32_t kLargestSide = 16384;

double Seconds(const api::Fract& fraction) {
  return static_cast<double>(fraction.numerator()) / std::max(fraction.denominator(), 1U);
}

api::Fract Fraction(uint32_t numerator, uint32_t denominator) {
  api::Fract fraction;
  fraction.set_numerator(numerator);
  fraction.set_denominator(denominator);
  return fraction;
}

uint32_t OnSteps(uint32_t value, uint32_t least, uint32_t most, uint32_t step) {
  step = std::max(step, 1U);
  return least + (std::clamp(value, least, std::max(least, most)) - least) / step * step;
}

uint64_t RoundUp(uint64_t value, uint64_t step) { return (value + step - 1) / step * step; }

const PixelLayout* SizedLayout(api::PixelFormat format) {
  const PixelLayout* layout = FindPixelLayout(format);
  return layout != nullptr && layout->has_sizes() ? layout : nullptr;
}

void SetStride(const PixelLayout& layout, uint64_t stride, Image* image) {
  const auto narrow = [](uint64_t value) {
    return static_cast<uint32_t>(std::min<uint64_t>(value, UINT32_MAX));
  };
  stride = RoundUp(stride, std::lcm(layout.subsampling_x, layout.tile_bytes));
  const std::vector<uint64_t> sizes = layout.ComponentSizes(stride, image->height);
  image->planes = {
      {narrow(stride), narrow(std::accumulate(sizes.begin(), sizes.end(), uint64_t{0}))}};
  if (!layout.separate_planes) return;
  image->planes.clear();
  for (size_t i = 0; i < sizes.size(); ++i)
    image->planes.push_back({narrow(layout.Stride(i, stride)), narrow(sizes[i])});
}

api::Frmsizeenum DiscreteSize(uint32_t width, uint32_t height) {
  api::Frmsizeenum size;
  size.set_type(api::V4L2_FRMSIZE_TYPE_DISCRETE);
  size.mutable_discrete()->set_width(width);
  size.mutable_discrete()->set_height(height);
  return size;
}

}  // namespace

std::vector<api::Fmtdesc> Negotiation::Formats() const {
  std::vector<api::Fmtdesc> formats;
  const Listing* list = context_.List(ListKey::Formats(type_));
  if (list != nullptr) {
    for (const auto& [index, entry] : list->entries) formats.push_back(entry.fmtdesc());
    if (list->complete() && !formats.empty()) return formats;
  }
  std::vector<Image> seen = context_.recorded().layouts;
  if (seen.empty() && formats.empty()) seen.push_back({api::V4L2_PIX_FMT_YUYV});
  for (const Image& image : seen) {
    if (std::any_of(formats.begin(), formats.end(),
                    [&](const auto& each) { return each.pixelformat() == image.pixelformat; }))
      continue;
    api::Fmtdesc& format = formats.emplace_back();
    format.set_pixelformat(image.pixelformat);
    format.set_description(ConstantText(image.pixelformat));
    const PixelLayout* layout = FindPixelLayout(image.pixelformat);
    if (layout != nullptr && layout->kind == PixelLayout::kCompressed)
      format.set_flags(api::V4L2_FMT_FLAG_COMPRESSED);
  }
  context_.Invent("the end of the list of formats");
  return formats;
}

std::vector<api::Frmsizeenum> Negotiation::RecordedSizes(api::PixelFormat format) const {
  std::vector<api::Frmsizeenum> sizes;
  if (const Listing* list = context_.List(ListKey::Sizes(format))) {
    for (const auto& [index, entry] : list->entries) sizes.push_back(entry.frmsizeenum());
    return sizes;
  }
  const std::vector<api::Fmtdesc> formats = Formats();
  if (context_.Lacks(api::VIDIOC_ENUM_FRAMESIZES) ||
      std::none_of(formats.begin(), formats.end(),
                   [&](const auto& each) { return each.pixelformat() == format; })) {
    return sizes;
  }
  std::set<std::pair<uint32_t, uint32_t>> seen;
  for (const bool any_format : {false, true}) {
    for (const Image& image : context_.recorded().layouts) {
      if (any_format || image.pixelformat == format) seen.emplace(image.width, image.height);
    }
    if (!seen.empty()) break;
  }
  if (seen.empty()) seen.emplace(640, 480);
  for (const auto& [width, height] : seen) sizes.push_back(DiscreteSize(width, height));
  context_.Invent("the list of frame sizes", ConstantText(format));
  return sizes;
}

std::vector<api::Frmsizeenum> Negotiation::Sizes(api::PixelFormat format) const {
  std::vector<api::Frmsizeenum> sizes = RecordedSizes(format);
  if (!context_.faults.stepwise_sizes || sizes.empty()) return sizes;
  api::Frmsizeenum all;
  all.set_type(api::V4L2_FRMSIZE_TYPE_STEPWISE);
  api::FrmsizeStepwise& range = *all.mutable_stepwise();
  range.set_min_width(16);
  range.set_min_height(16);
  range.set_step_width(1);
  range.set_step_height(1);
  range.set_max_width(kLargestSide);
  range.set_max_height(kLargestSide);
  return {all};
}

std::vector<api::Frmivalenum> Negotiation::Intervals(api::PixelFormat format, uint32_t width,
                                                     uint32_t height) const {
  std::vector<api::Frmivalenum> intervals;
  const Listing* list = context_.List(ListKey::Intervals(format, width, height));
  const std::vector<api::Frmsizeenum> sizes =
      list != nullptr ? std::vector<api::Frmsizeenum>() : Sizes(format);
  const bool possible = std::any_of(sizes.begin(), sizes.end(), [&](const api::Frmsizeenum& size) {
    const api::FrmsizeStepwise& range = size.stepwise();
    return size.has_discrete()
               ? size.discrete().width() == width && size.discrete().height() == height
               : width >= range.min_width() && width <= range.max_width() &&
                     height >= range.min_height() && height <= range.max_height();
  });
  if (list == nullptr && !possible) return intervals;
  // No trace lists intervals for this exact size, although the node supports it. Use the list of
  // the next larger size that was enumerated, or else the last list.
  for (const auto& [key, other] : context_.recorded().lists) {
    if (!possible) break;
    if (key.ioctl != api::VIDIOC_ENUM_FRAMEINTERVALS ||
        key.format != static_cast<uint32_t>(format) || other.entries.empty())
      continue;
    list = &other;
    if (key.width >= width && key.height >= height) break;
  }
  if (list != nullptr) {
    for (const auto& [index, entry] : list->entries) intervals.push_back(entry.frmivalenum());
  } else if (!context_.Lacks(api::VIDIOC_ENUM_FRAMEINTERVALS) || context_.faults.interval_range) {
    const api::Fract found =
        context_.recorded().parameters.value_or(api::Streamparm()).capture().timeperframe();
    api::Frmivalenum& only = intervals.emplace_back();
    only.set_type(api::V4L2_FRMIVAL_TYPE_DISCRETE);
    *only.mutable_discrete() =
        found.numerator() != 0 && found.denominator() != 0 ? found : Fraction(1, 30);
    context_.Invent("the list of frame intervals", ConstantText(format));
  }
  if (!context_.faults.interval_range || intervals.empty()) return intervals;
  api::Frmivalenum all;
  all.set_type(context_.faults.interval_range.value_or(api::FrmivalType()));
  *all.mutable_stepwise()->mutable_min() = Fraction(1, 120);
  *all.mutable_stepwise()->mutable_max() = Fraction(1, 1);
  *all.mutable_stepwise()->mutable_step() =
      Fraction(1, all.type() == api::V4L2_FRMIVAL_TYPE_STEPWISE ? 120 : 1);
  return {all};
}

Image Negotiation::Initial() const {
  const auto& found = context_.recorded().formats_found;
  if (found.contains(type_)) {
    const Image image = Image::Of(found.at(type_)).value_or(Image());
    if (!image.planes.empty()) return Padded(image);
  }
  Image mode{Formats().front().pixelformat(), 640, 480, api::V4L2_FIELD_NONE};
  if (!context_.recorded().layouts.empty()) mode = context_.recorded().layouts.front();
  const std::vector<api::Frmsizeenum> sizes = RecordedSizes(mode.pixelformat);
  if (context_.recorded().layouts.empty() && !sizes.empty() && sizes[0].has_discrete()) {
    mode.width = sizes[0].discrete().width();
    mode.height = sizes[0].discrete().height();
  }
  ChooseSize(&mode);
  return Padded(LayOut(mode));
}

api::PixelFormat Negotiation::ChooseFormat(api::PixelFormat asked) const {
  const std::vector<api::Fmtdesc> formats = Formats();
  const auto listed = [&](api::PixelFormat format) {
    return std::any_of(formats.begin(), formats.end(),
                       [&](const auto& each) { return each.pixelformat() == format; });
  };
  if (listed(asked)) return asked;
  for (const auto& [request, outcome] : context_.recorded().negotiations) {
    if (outcome.error == 0 && !listed(request.pixelformat)) return outcome.value.pixelformat;
  }
  return formats.front().pixelformat();
}

api::Field Negotiation::ChooseField(api::Field asked, api::Field usual) const {
  for (const auto& [request, outcome] : context_.recorded().negotiations) {
    if (outcome.error == 0 && request.field == asked && outcome.value.field != api::V4L2_FIELD_ANY)
      return outcome.value.field;
  }
  return usual == api::V4L2_FIELD_ANY ? api::V4L2_FIELD_NONE : usual;
}

void Negotiation::ChooseSize(Image* image) const {
  std::vector<api::Frmsizeenum> sizes = Sizes(image->pixelformat);
  for (const Image& seen : context_.recorded().layouts) {
    const bool unlisted = sizes.empty() ||
                          !context_.description.implemented.contains(api::VIDIOC_ENUM_FRAMESIZES) ||
                          context_.Lacks(api::VIDIOC_ENUM_FRAMESIZES);
    if (unlisted && !context_.faults.stepwise_sizes &&
        HasBothFields(seen.field) == HasBothFields(image->field)) {
      sizes.push_back(DiscreteSize(seen.width, seen.height));
    }
  }
  if (context_.description.is_uvc() && ChooseUvcSize(sizes, image)) return;
  const int64_t width = image->width;
  const int64_t height = image->height;
  int64_t best = INT64_MAX;
  for (const api::Frmsizeenum& size : sizes) {
    const api::FrmsizeStepwise& range = size.stepwise();
    const uint32_t w = size.has_discrete() ? size.discrete().width()
                                           : OnSteps(width, range.min_width(), range.max_width(),
                                                     range.step_width());
    const uint32_t h = size.has_discrete() ? size.discrete().height()
                                           : OnSteps(height, range.min_height(), range.max_height(),
                                                     range.step_height());
    const int64_t distance = std::abs(width - w) + std::abs(height - h);
    if (distance > best) continue;
    best = distance;
    image->width = w;
    image->height = h;
  }
  image->width = std::clamp(image->width, 1U, kLargestSide);
  image->height = std::clamp(image->height, 1U, kLargestSide);
  const PixelLayout* layout = SizedLayout(image->pixelformat);
  if (layout == nullptr || (best == 0 && !sizes.empty() && sizes[0].has_discrete())) return;
  const uint32_t across =
      layout->Has('U') ? std::lcm(layout->subsampling_x, layout->components[0].group_pixels) : 1;
  const uint32_t down =
      HasBothFields(image->field) ? std::lcm(layout->subsampling_y, 2U) : layout->subsampling_y;
  image->width = std::max(image->width / across, 1U) * across;
  image->height = std::max(image->height / down, 1U) * down;
}

Image Negotiation::LayOut(const Image& mode) const {
  const std::vector<Image>& layouts = context_.recorded().layouts;
  Image image{.colorspace = mode.pixelformat == api::V4L2_PIX_FMT_JPEG ? api::V4L2_COLORSPACE_JPEG
                                                                       : api::V4L2_COLORSPACE_SRGB};
  const PixelLayout* layout = SizedLayout(mode.pixelformat);
  if (!layouts.empty()) image.colorspace = layouts.front().colorspace;
  for (const Image& seen : layouts) {
    if (seen.pixelformat != mode.pixelformat) continue;
    image = seen;
    if (seen.width == mode.width && seen.height == mode.height && seen.field == mode.field)
      return seen;
  }
  // Find the smallest power-of-two alignment that gives every recorded stride of this pixel format.
  uint64_t alignment = 1;
  const auto explains = [&](const Image& seen) {
    return layout == nullptr || seen.pixelformat != mode.pixelformat ||
           RoundUp(layout->MinimumStride(seen.width), alignment) == seen.planes[0].bytesperline;
  };
  while (alignment <= 4096 && !std::all_of(layouts.begin(), layouts.end(), explains))
    alignment *= 2;
  image = {mode.pixelformat,
           mode.width,
           mode.height,
           mode.field,
           {{0, std::max(mode.width * mode.height * 2, 4096U)}},
           image.colorspace,
           image.encoding,
           image.quantization,
           image.xfer_func};
  if (layout != nullptr)
    SetStride(*layout, RoundUp(layout->MinimumStride(mode.width), alignment > 4096 ? 1 : alignment),
              &image);
  if (!IsMultiplanar(type_)) image.planes.resize(1);
  context_.Invent("the layout of a format", image.Name());
  return image;
}

// Returns the largest bytesperline that the driver granted on request in a trace, scaled to the
// pixel format of `image`. Returns 0 if there is none.
uint32_t Negotiation::WidestStride(const Image& image) const {
  const PixelLayout* layout = SizedLayout(image.pixelformat);
  uint64_t widest = 0;
  for (const auto& [request, outcome] : context_.recorded().negotiations) {
    const PixelLayout* other = SizedLayout(outcome.value.pixelformat);
    if (request.planes.empty() || outcome.value.planes.empty() || layout == nullptr ||
        other == nullptr)
      continue;
    const uint64_t granted = outcome.value.planes[0].bytesperline;
    if (granted == request.planes[0].bytesperline ||
        granted > other->MinimumStride(outcome.value.width) + 4096) {
      widest = std::max(widest, granted * layout->MinimumStride(1024) / other->MinimumStride(1024));
    }
  }
  return std::min<uint64_t>(widest, UINT32_MAX / std::max(image.height, 1U) / 4);
}

Image Negotiation::Padded(Image image) const {
  const PixelLayout* layout = SizedLayout(image.pixelformat);
  if (context_.faults.padding == 0 || layout == nullptr || image.planes.empty()) return image;
  SetStride(*layout,
            std::max<uint64_t>(image.planes[0].bytesperline,
                               layout->MinimumStride(image.width) + context_.faults.padding),
            &image);
  return image;
}

Recorded<Image> Negotiation::Try(const Image& asked) const {
  const Image key = NegotiationKey(asked);
  const auto& recorded = context_.recorded().negotiations;
  if (const auto found = recorded.find(key);
      found != recorded.end() && !context_.faults.stepwise_sizes &&
      (found->second.error != 0 || !found->second.value.planes.empty())) {
    return {found->second.error, Padded(found->second.value)};
  }
  Image mode{ChooseFormat(asked.pixelformat), asked.width, asked.height};
  const std::vector<Image>& layouts = context_.recorded().layouts;
  mode.field =
      ChooseField(asked.field, layouts.empty() ? api::V4L2_FIELD_NONE : layouts.front().field);
  // If the driver rejected one unlisted pixel format in a trace, assume that it rejects them all.
  for (const auto& [request, outcome] : recorded) {
    if (mode.pixelformat != asked.pixelformat && outcome.error != 0 &&
        ChooseFormat(request.pixelformat) != request.pixelformat)
      return {outcome.error};
  }
  ChooseSize(&mode);
  Image image = LayOut(mode);
  if (image.Name() != asked.Name())
    context_.Invent("the nearest format", asked.Name() + " -> " + image.Name());
  const uint32_t requested = asked.planes.empty() ? 0 : asked.planes[0].bytesperline;
  if (requested > image.planes[0].bytesperline &&
      WidestStride(image) > image.planes[0].bytesperline) {
    SetStride(*SizedLayout(image.pixelformat), std::min(requested, WidestStride(image)), &image);
  }
  for (const api::Fmtdesc& format : key.flags == 0 ? std::vector<api::Fmtdesc>() : Formats()) {
    const auto take = [&](uint32_t flag, auto wanted, auto& field, bool (*is_valid)(int)) {
      if (format.pixelformat() == image.pixelformat && (format.flags() & flag) != 0 &&
          wanted != 0 && is_valid(wanted))
        field = wanted;
    };
    take(api::V4L2_FMT_FLAG_CSC_COLORSPACE, asked.colorspace, image.colorspace,
         api::Colorspace_IsValid);
    take(api::V4L2_FMT_FLAG_CSC_XFER_FUNC, asked.xfer_func, image.xfer_func, api::XferFunc_IsValid);
    take(api::V4L2_FMT_FLAG_CSC_YCBCR_ENC, asked.encoding, image.encoding,
         api::YcbcrEncoding_IsValid);
    take(api::V4L2_FMT_FLAG_CSC_QUANTIZATION, asked.quantization, image.quantization,
         api::Quantization_IsValid);
  }
  return {0, Padded(image)};
}

// Some drivers round to the nearest frame interval, and others to the longest one that does not
// exceed the request. Returns true if the traces show the second behaviour.
bool Negotiation::RoundsToFaster() const {
  const auto& recorded = context_.recorded().intervals;
  return std::any_of(recorded.begin(), recorded.end(), [&](const auto& each) {
    const double asked = Seconds(Fraction(each.first.second.first, each.first.second.second));
    const double given = Seconds(each.second);
    for (const auto& [key, list] : context_.recorded().lists) {
      if (key.ioctl != api::VIDIOC_ENUM_FRAMEINTERVALS || key.Subject() != each.first.first)
        continue;
      for (const auto& [index, entry] : list.entries) {
        const double other = Seconds(entry.frmivalenum().discrete());
        if (given < asked && other > asked && other - asked < asked - given) return true;
      }
    }
    return false;
  });
}

api::Fract Negotiation::IntervalAfterFormat(const Image& image, const api::Fract& before) const {
  const std::vector<api::Frmivalenum> listed =
      Intervals(image.pixelformat, image.width, image.height);
  if (listed.empty()) return before;
  if (!context_.description.is_uvc()) return Interval(image, before);
  // uvcvideo goes to the camera's default for the size. Cameras usually list that one first.
  const auto& recorded = context_.recorded().intervals_after_format;
  const auto found = recorded.find(image.Name());
  if (found != recorded.end() && found->second.denominator() != 0) return found->second;
  return Interval(image,
                  listed[0].has_discrete() ? listed[0].discrete() : listed[0].stepwise().min());
}

api::Fract Negotiation::Interval(const Image& image, const api::Fract& asked) const {
  const auto& recorded = context_.recorded().intervals;
  const auto found = recorded.find({image.Name(), {asked.numerator(), asked.denominator()}});
  if (found != recorded.end() && !context_.faults.interval_range &&
      found->second.denominator() != 0)
    return found->second;
  const std::vector<api::Frmivalenum> listed =
      Intervals(image.pixelformat, image.width, image.height);
  if (context_.description.is_uvc() && !listed.empty()) return NearestUvcInterval(listed, asked);
  const double requested = asked.denominator() == 0 ? 0 : Seconds(asked);
  const bool faster = RoundsToFaster();
  const auto distance = [&](const api::Fract& each) {
    return std::pair(faster && Seconds(each) > requested * (1 + 1e-9),
                     std::abs(Seconds(each) - requested));
  };
  std::optional<api::Fract> best;
  for (const api::Frmivalenum& entry : listed) {
    const api::FrmivalStepwise& range = entry.stepwise();
    const api::Fract candidate = entry.type() == api::V4L2_FRMIVAL_TYPE_DISCRETE ? entry.discrete()
                                 : requested < Seconds(range.min())              ? range.min()
                                 : requested > Seconds(range.max())              ? range.max()
                                                                                 : asked;
    if (Seconds(candidate) > 0 && candidate.denominator() != 0 &&
        (!best || distance(candidate) < distance(*best)))
      best = candidate;
  }
  const api::Fract found_interval =
      context_.recorded().parameters.value_or(api::Streamparm()).capture().timeperframe();
  return best.value_or(found_interval.numerator() != 0 && found_interval.denominator() != 0
                           ? found_interval
                           : Fraction(1, 30));
}

}  // namespace v4l2tape::mock
