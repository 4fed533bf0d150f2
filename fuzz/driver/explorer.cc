#include "fuzz/driver/explorer.h"

#include "base/status.h"
#include "live/real_node.h"
#include "profile/controls.h"
#include "schema/abi/field_refs.h"

namespace v4l2tape::fuzz {
namespace {

constexpr uint64_t kMostEntriesTried = 256;

class Explorer {
 public:
  Explorer(RealNode node, Vocabulary& vocabulary)
      : node_(std::move(node)), vocabulary_(vocabulary) {}

  // Calls the ioctl with combinations of candidate values for its input fields, recursing from the
  // field at `position`. Returns whether any call succeeded.
  bool Ask(api::Ioctl name, api::Argument argument, size_t position = 0) {
    std::vector<FieldRef> refs = FieldRefsOf(name, &argument);
    std::erase_if(refs, [](const FieldRef& ref) { return !ref.input || IsBytes(ref.field); });
    // Make `index` the innermost loop, because that loop stops at the first failure.
    std::stable_partition(refs.begin(), refs.end(),
                          [](const FieldRef& ref) { return ref.path != "index"; });
    if (position >= refs.size()) return Call(name, &argument);
    const FieldRef& ref = refs[position];
    bool any = false;
    for (const uint64_t value : Candidates(ref)) {
      ref.Set(value);
      const bool answered = Ask(name, argument, position + 1);
      any |= answered;
      if (vocabulary_.Lacks(name) || (!answered && (ref.path == "index" || ref.path == "pad")))
        break;
    }
    return any;
  }

  // Formats, standards and timings depend on the input or output. This selects each of the `count`
  // in turn to ask for them, and then the first again.
  void AskEachSource(api::Ioctl getter, api::Ioctl setter, size_t count) {
    api::Argument first;
    if (count < 2 || node_.Call(getter, &first) != 0) return;
    for (size_t index = 0; index < count; ++index) {
      api::Argument source;
      source.mutable_integer()->set_value(static_cast<int>(index));
      if (node_.Call(setter, &source) != 0) continue;
      for (const api::Ioctl name :
           {api::VIDIOC_G_FMT, api::VIDIOC_ENUMSTD, api::VIDIOC_ENUM_DV_TIMINGS,
            api::VIDIOC_G_SELECTION, api::VIDIOC_G_TUNER})
        Ask(name, {});
    }
    node_.Call(setter, &first);
  }

  // Enumerates controls or entities, which are listed by id with a "next" flag instead of by index.
  void Walk(api::Ioctl name, uint32_t next_flags) {
    api::Argument argument;
    for (uint64_t i = 0, id = 0; i < kMostEntriesTried; ++i) {
      const FieldRef ref = FieldRefsOf(name, &argument).front();
      ref.Set(id | next_flags);
      if (!Call(name, &argument)) return;
      id = FieldRefsOf(name, &argument).front().Get();
      if (name != api::MEDIA_IOC_ENUM_ENTITIES) continue;
      api::Argument links;
      links.mutable_media_links_enum()->set_entity(id);
      Call(api::MEDIA_IOC_ENUM_LINKS, &links);
    }
  }

 private:
  std::vector<uint64_t> Candidates(const FieldRef& ref) const {
    std::vector<uint64_t> values;
    const EnumDescriptor* names = ref.field->enum_type();
    const std::vector<uint64_t>& known = vocabulary_.ValuesOf(ref.field);
    if (ref.path == "index" || ref.path == "pad") {
      const uint64_t count = ref.path == "pad" ? 8 : kMostEntriesTried;
      for (uint64_t i = 0; i < count; ++i) values.push_back(i);
    } else if (names == api::BufType_descriptor() && !known.empty() &&
               ref.owner->GetDescriptor() != api::Format::descriptor()) {
      values = known;
    } else if (names != nullptr && names->value_count() <= 16) {
      for (int i = 0; i < names->value_count(); ++i) values.push_back(names->value(i)->number());
    } else {
      values.push_back(known.empty() ||
                               (names == nullptr && ref.path != "width" && ref.path != "height")
                           ? 0
                           : known.front());
    }
    return values;
  }

  bool Call(api::Ioctl name, api::Argument* argument) {
    const int error = node_.Call(name, argument);
    vocabulary_.NoteOutcome(name, error);
    if (error != 0) return false;
    pb::Ioctl ioctl;
    *ioctl.mutable_after() = *argument;
    vocabulary_.Learn(ioctl);
    return true;
  }

  RealNode node_;
  Vocabulary& vocabulary_;
};

}  // namespace

absl::Status Explore(Kernel& kernel, const std::string& path, Vocabulary* vocabulary) {
  ASSIGN_OR_RETURN(RealNode node, RealNode::Open(path, kernel));
  Explorer explorer(std::move(node), *vocabulary);
  const std::vector<api::Ioctl>& names = IoctlsFor(path);
  // Call VIDIOC_G_FMT first, to learn which buffer types the node supports.
  if (std::count(names.begin(), names.end(), api::VIDIOC_G_FMT) != 0)
    explorer.Ask(api::VIDIOC_G_FMT, {});
  std::map<const FieldDescriptor*, bool> lacks_queries;
  for (const api::Ioctl name : names) {
    const api::IoctlSpec& spec = SpecOf(name);
    if (!spec.query() || spec.hazard() != api::HARMLESS || spec.topic() == api::TRIAL ||
        spec.topic() == api::LOG) {
      continue;
    }
    if (name == api::VIDIOC_QUERY_EXT_CTRL) {
      explorer.Walk(name, kNextControl | kNextCompound);
    } else if (name == api::MEDIA_IOC_ENUM_ENTITIES) {
      explorer.Walk(name, 1U << 31);
    } else {
      explorer.Ask(name, {});
    }
    lacks_queries.try_emplace(ArgumentField(name), true).first->second &= vocabulary->Lacks(name);
  }
  explorer.AskEachSource(api::VIDIOC_G_INPUT, api::VIDIOC_S_INPUT,
                         vocabulary->All<api::Input>().size());
  explorer.AskEachSource(api::VIDIOC_G_OUTPUT, api::VIDIOC_S_OUTPUT,
                         vocabulary->All<api::Output>().size());
  // If every query that takes a struct gave ENOTTY, assume that the other ioctls with that struct
  // are missing too.
  for (const api::Ioctl name : names) {
    if (lacks_queries[ArgumentField(name)]) vocabulary->NoteOutcome(name, ENOTTY);
  }
  return absl::OkStatus();
}

}  // namespace v4l2tape::fuzz
