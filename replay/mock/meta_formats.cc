#include "replay/mock/meta_formats.h"

#include <algorithm>

#include "schema/print/names.h"

namespace v4l2tape::mock {

MetaFormats::MetaFormats(const NodeContext& context) : context_(context) {
  const auto& found = context.recorded().formats_found;
  const Listing* list = context.List(ListKey::Formats(api::V4L2_BUF_TYPE_META_CAPTURE));
  if (found.contains(api::V4L2_BUF_TYPE_META_CAPTURE)) {
    first_ = found.at(api::V4L2_BUF_TYPE_META_CAPTURE).meta();
  } else if (!context.recorded().meta_formats.empty()) {
    first_ = context.recorded().meta_formats.begin()->second;
  } else if (list != nullptr && !list->entries.empty()) {
    first_.set_dataformat(list->entries.begin()->second.fmtdesc().pixelformat());
  }
  if (first_.buffersize() == 0) first_.set_buffersize(4096);
  current_ = first_;
}

api::MetaFormat MetaFormats::Try(const api::MetaFormat& asked) const {
  const InputDescription& recorded = context_.recorded();
  const Listing* list = context_.List(ListKey::Formats(api::V4L2_BUF_TYPE_META_CAPTURE));
  api::MetaFormat given = first_;
  if (const auto known = recorded.meta_formats.find(asked.dataformat());
      known != recorded.meta_formats.end()) {
    given = known->second;
  } else if (list != nullptr && list->Has(ConstantText(asked.dataformat()))) {
    given.set_dataformat(asked.dataformat());
  }
  if (recorded.grants_larger_metadata)
    given.set_buffersize(std::max(given.buffersize(), asked.buffersize()));
  return given;
}

void MetaFormats::Answer(api::Ioctl name, api::MetaFormat& argument) {
  if (!context_.recorded().formats_found.contains(api::V4L2_BUF_TYPE_META_CAPTURE))
    context_.Invent("the metadata format that it starts with");
  argument = name == api::VIDIOC_G_FMT ? current_ : Try(argument);
  if (name == api::VIDIOC_S_FMT) current_ = argument;
}

Reply MetaFormats::Enumerate(api::Fmtdesc& argument) const {
  if (context_.List(ListKey::Formats(argument.type())) != nullptr) return std::nullopt;
  if (argument.index() != 0) return EINVAL;
  context_.Invent("the list of metadata formats");
  argument.Clear();
  argument.set_type(api::V4L2_BUF_TYPE_META_CAPTURE);
  argument.set_pixelformat(first_.dataformat());
  argument.set_description(ConstantText(first_.dataformat()));
  return 0;
}

Image MetaFormats::AsImage() const {
  return {.pixelformat = current_.dataformat(),
          .field = api::V4L2_FIELD_NONE,
          .planes = {{0, current_.buffersize()}}};
}

}  // namespace v4l2tape::mock
