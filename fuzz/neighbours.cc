#include "fuzz/neighbours.h"

#include <algorithm>

#include "fuzz/calls.h"
#include "fuzz/fuzz_input.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/events.h"
#include "schema/abi/field_refs.h"

namespace v4l2tape::fuzz {
namespace {

using Change = std::function<void(pb::Trace*)>;
using Changes = std::deque<Change>;
using FieldValues = std::map<std::string, uint64_t>;

// The index of the first call on `file` that does `action`, or the number of calls.
int FirstThatDoes(const pb::Trace& input, const pb::Event& file, api::BufferAction action) {
  const auto& calls = input.events();
  return std::find_if(calls.begin(), calls.end(),
                      [&](const pb::Event& call) {
                        return call.handle() == file.handle() && Does(call, action);
                      }) -
         calls.begin();
}

void SetFormatFields(api::Argument* argument, const FieldValues& values) {
  for (const FieldRef& ref : FieldRefsOf(api::VIDIOC_S_FMT, argument)) {
    const std::string& name = ref.field->name();
    if (name == "bytesperline" || name == "sizeimage") ref.Set(0);
    const auto value = values.find(name == "dataformat" ? "pixelformat" : name);
    if (value != values.end()) ref.Set(value->second);
  }
}

// Lists the changes to the stream on one open file.
class StreamChanges {
 public:
  // With `types`, the changes are only those that concern these buffer types.
  StreamChanges(const pb::Event& file, const Vocabulary& vocabulary,
                const std::vector<api::BufType>& types = {})
      : file_(CallOn(file.device(), file.handle())), vocabulary_(vocabulary) {
    for (const api::Format& format : vocabulary.All<api::Format>()) {
      const bool wanted =
          types.empty() || std::count(types.begin(), types.end(), format.type()) != 0;
      if (wanted && !IsOverlay(format.type())) formats_.try_emplace(format.type(), format);
    }
  }

  // The buffer types to stream together: both queues of a memory-to-memory node, or else each
  // alone.
  std::vector<std::vector<api::BufType>> TypeGroups() const {
    std::vector<std::vector<api::BufType>> groups;
    groups.reserve(formats_.size());
    for (const auto& [type, format] : formats_) groups.push_back({type});
    if (groups.size() == 2 && IsOutput(groups[0][0]) != IsOutput(groups[1][0]))
      return {{groups[1][0], groups[0][0]}};
    return groups;
  }

  pb::Trace PlainStream(const std::vector<api::BufType>& types, uint32_t frames,
                        api::Memory memory = api::V4L2_MEMORY_MMAP) const {
    // Some drivers fill the whole buffer, so it is no longer than the default format needs.
    uint64_t user_memory = 0;
    for (const api::BufType type : types) {
      if (memory == api::V4L2_MEMORY_USERPTR)
        user_memory = std::max(user_memory, FrameSize(formats_.at(type)));
    }
    pb::Trace input = EmptyFuzzInput();
    *input.add_events() = Opening(file_.device(), file_.handle());
    for (const api::BufType type : types) *input.add_events() = SmallFormat(type);
    if (!vocabulary_.Lacks(api::VIDIOC_S_PARM)) *input.add_events() = HighRate(types.back());
    for (const pb::Event& call : StreamCalls(file_, types, frames, user_memory))
      *input.add_events() = call;
    return input;
  }

  // For a node with no buffers, such as a radio.
  pb::Trace PlainTransfers() const {
    constexpr uint64_t kSize = 48;
    pb::Trace input = EmptyFuzzInput();
    *input.add_events() = Opening(file_.device(), file_.handle());
    (*input.add_events() = file_).mutable_read()->set_size(kSize);
    (*input.add_events() = file_).mutable_write()->set_size(kSize);
    return input;
  }

  void AddFormats(Changes& changes) const {
    for (const auto& [type, fourcc] : ListedFormats())
      changes.push_back(FormatChange(type, {{"pixelformat", fourcc}}));
  }

  // Each conversion that a memory-to-memory node offers.
  void AddFormatPairs(Changes& changes) const {
    const auto listed = ListedFormats();
    for (const auto& [output, from] : listed) {
      for (const auto& [capture, to] : listed) {
        if (!IsOutput(output) || IsOutput(capture)) continue;
        changes.push_back(Both(FormatChange(output, {{"pixelformat", from}}),
                               FormatChange(capture, {{"pixelformat", to}})));
      }
    }
  }

  // The standards, timings and fields on offer depend on the input, so they are tried on each. A
  // standard is urgent only once.
  void AddSources(Changes& urgent, Changes& others) const {
    // The call that selects each, and the standards that it has.
    std::vector<std::pair<std::vector<pb::Event>, uint64_t>> sources;
    api::Argument argument;
    uint64_t claimed = 0;
    const auto add = [&](api::Ioctl name, const auto& entry) {
      argument.mutable_integer()->set_value(static_cast<int>(entry.index()));
      sources.push_back({{IoctlOn(file_, name, argument)}, entry.std()});
      claimed |= entry.std();
    };
    for (const api::Input& input : vocabulary_.All<api::Input>()) add(api::VIDIOC_S_INPUT, input);
    for (const api::Output& output : vocabulary_.All<api::Output>())
      add(api::VIDIOC_S_OUTPUT, output);
    if (sources.empty()) sources.emplace_back();
    std::set<uint64_t> tried;
    for (const auto& each : sources) {
      const std::vector<pb::Event>& source = each.first;
      const auto with = [&](api::Ioctl name) {
        std::vector<pb::Event> calls = source;
        calls.push_back(IoctlOn(file_, name, argument));
        return AfterOpening(calls);
      };
      urgent.push_back(AfterOpening(source));
      for (const api::Standard& standard : vocabulary_.All<api::Standard>()) {
        if ((standard.id() & each.second) == 0 && (standard.id() & claimed) != 0) continue;
        argument.mutable_std_id()->set_id(standard.id());
        (tried.insert(standard.id()).second ? urgent : others).push_back(with(api::VIDIOC_S_STD));
      }
      for (const api::EnumDvTimings& entry : vocabulary_.All<api::EnumDvTimings>()) {
        *argument.mutable_dv_timings() = entry.timings();
        others.push_back(with(api::VIDIOC_S_DV_TIMINGS));
      }
      for (const auto& [type, format] : formats_) {
        if (!format.has_pix() && !format.has_pix_mp()) continue;
        for (uint64_t field = api::V4L2_FIELD_TOP; field <= api::Field_MAX; ++field)
          others.push_back(Both(AfterOpening(source), FormatChange(type, {{"field", field}})));
      }
    }
  }

  void AddSizes(Changes& changes) const {
    constexpr uint64_t kMostPixels = 1280 * 720;
    std::set<std::pair<uint64_t, uint64_t>> sizes;
    for (const api::Frmsizeenum& entry : vocabulary_.All<api::Frmsizeenum>()) {
      sizes.emplace(entry.discrete().width(), entry.discrete().height());
      sizes.emplace(entry.stepwise().min_width(), entry.stepwise().min_height());
      sizes.emplace(entry.stepwise().max_width(), entry.stepwise().min_height());
      sizes.emplace(entry.stepwise().min_width(), entry.stepwise().max_height());
    }
    for (const auto& [width, height] : sizes) {
      if (width == 0 || width * height > kMostPixels) continue;
      for (const auto& [type, format] : formats_)
        changes.push_back(FormatChange(type, {{"width", width}, {"height", height}}));
    }
  }

  // Each value is set before the stream starts, and again while it runs.
  void AddControls(Changes& changes) const {
    for (const auto& [id, control] : vocabulary_.controls()) {
      constexpr uint32_t kUnsuitable =
          api::V4L2_CTRL_FLAG_HAS_PAYLOAD | api::V4L2_CTRL_FLAG_READ_ONLY;
      if ((control.flags() & kUnsuitable) != 0) continue;
      for (const int64_t value : ValuesToTry(control)) {
        changes.emplace_back([set = ControlCall(id, value),
                              reset = ControlCall(id, control.default_value())](pb::Trace* input) {
          const int start = FirstThatDoes(*input, set, api::START);
          for (const pb::Event& call : {set, reset})
            Insert(input, std::min(start + 1, input->events_size()), call);
          const int allocation = FirstThatDoes(*input, set, api::ALLOCATE);
          Insert(input, allocation < input->events_size() ? allocation : 1, set);
        });
      }
    }
  }

  // Each pair of calls on the queue, at the end of the stream.
  void AddRaces(api::BufType type, Changes& changes) const {
    const std::vector<pb::Event> calls = QueueCalls(file_, type);
    for (pb::Event first : calls) {
      // Nothing can follow a close on the same file.
      if (first.has_close()) continue;
      MakeRacing(&first, kMillisecond);
      for (const pb::Event& second : calls) {
        changes.emplace_back([first, second](pb::Trace* input) {
          *input->add_events() = first;
          *input->add_events() = second;
        });
      }
    }
  }

 private:
  static bool IsOverlay(api::BufType type) {
    return type == api::V4L2_BUF_TYPE_VIDEO_OVERLAY ||
           type == api::V4L2_BUF_TYPE_VIDEO_OUTPUT_OVERLAY;
  }

  static Change Both(const Change& first, const Change& second) {
    return [first, second](pb::Trace* input) {
      first(input);
      second(input);
    };
  }

  std::set<std::pair<api::BufType, uint32_t>> ListedFormats() const {
    std::set<std::pair<api::BufType, uint32_t>> listed;
    for (const api::Fmtdesc& entry : vocabulary_.All<api::Fmtdesc>()) {
      if (formats_.contains(entry.type())) listed.emplace(entry.type(), entry.pixelformat());
    }
    return listed;
  }

  // Every value of a short range, and the ends of a long one.
  static std::set<int64_t> ValuesToTry(const api::QueryExtCtrl& control) {
    constexpr uint64_t kShortRange = 32;
    std::set<int64_t> values = {control.minimum(), control.maximum()};
    const uint64_t range = static_cast<uint64_t>(control.maximum()) - control.minimum();
    for (uint64_t i = 1; i < range && range <= kShortRange; ++i)
      values.insert(static_cast<int64_t>(control.minimum() + i));
    if (range != 0) values.erase(control.default_value());
    return values;
  }

  pb::Event ControlCall(uint32_t id, int64_t value) const {
    api::Argument argument;
    api::ExtControls& list = *argument.mutable_ext_controls();
    list.set_count(1);
    list.set_controls_address(kSomeAddress);
    api::ExtControl& entry = *list.add_controls();
    entry.set_id(id);
    entry.set_value(static_cast<int32_t>(value));
    entry.set_value_high(static_cast<int32_t>(value >> 32));
    return IoctlOn(file_, api::VIDIOC_S_EXT_CTRLS, argument);
  }

  pb::Event SmallFormat(api::BufType type) const {
    api::Argument argument;
    *argument.mutable_format() = formats_.at(type);
    SetFormatFields(&argument, {{"width", 64}, {"height", 48}});
    return IoctlOn(file_, api::VIDIOC_S_FMT, argument);
  }

  pb::Event HighRate(api::BufType type) const {
    api::Argument argument;
    api::Streamparm& parameters = *argument.mutable_streamparm();
    parameters.set_type(type);
    api::Fract& time = IsOutput(type) ? *parameters.mutable_output()->mutable_timeperframe()
                                      : *parameters.mutable_capture()->mutable_timeperframe();
    time.set_numerator(1);
    time.set_denominator(120);
    return IoctlOn(file_, api::VIDIOC_S_PARM, argument);
  }

  Change AfterOpening(const std::vector<pb::Event>& calls) const {
    return [handle = file_.handle(), calls](pb::Trace* input) {
      int position = 0;
      while (position + 1 < input->events_size() && input->events(position).handle() != handle)
        ++position;
      for (const pb::Event& call : calls) Insert(input, ++position, call);
    };
  }

  // Changes the stream's own VIDIOC_S_FMT, or adds one.
  Change FormatChange(api::BufType type, const FieldValues& values) const {
    return [added = SmallFormat(type), type, values](pb::Trace* input) {
      const auto sets_format = [&](const pb::Event& call) {
        return call.handle() == added.handle() && Is(call, api::VIDIOC_S_FMT) &&
               call.ioctl().before().format().type() == type;
      };
      if (std::none_of(input->events().begin(), input->events().end(), sets_format))
        Insert(input, FirstThatDoes(*input, added, api::ALLOCATE), added);
      for (pb::Event& call : *input->mutable_events()) {
        if (sets_format(call)) SetFormatFields(call.mutable_ioctl()->mutable_before(), values);
      }
    };
  }

  pb::Event file_;
  const Vocabulary& vocabulary_;
  std::map<api::BufType, api::Format> formats_;  // One for each buffer type of the node.
};

// A driver that counts frames wrongly shows it from the second on.
constexpr uint32_t kFrames = 2;

// Ends the seed when the file has got kFrames on each of its queues, and queues no more than that
// needs.
pb::Trace Shortened(const pb::Trace& seed, const pb::Event& file) {
  pb::Trace start = seed;
  start.clear_events();
  std::map<api::BufType, uint32_t> queued, dequeued;
  for (const pb::Event& call : seed.events()) {
    const bool own = call.handle() == file.handle();
    const api::BufType type = call.ioctl().before().buffer().type();
    if (own && ResetsQueue(call)) queued.erase(BufferTypeOf(call.ioctl().before()).value_or(type));
    if (own && Does(call, api::QUEUE) && ++queued[type] > kFrames) continue;
    *start.add_events() = call;
    if (own && Does(call, api::DEQUEUE) && ++dequeued[type] >= kFrames &&
        std::all_of(queued.begin(), queued.end(),
                    [&](const auto& each) { return dequeued[each.first] >= kFrames; }))
      break;
  }
  return start;
}

// For each node, the shortest seed that streams on it, and a call of that stream.
std::map<std::string, std::pair<pb::Trace, pb::Event>> ShortestStreams(
    const std::vector<pb::Trace>& seeds) {
  std::map<std::string, std::pair<pb::Trace, pb::Event>> shortest;
  for (const pb::Trace& seed : seeds) {
    for (const pb::Event& call : seed.events()) {
      if (!Does(call, api::DEQUEUE)) continue;
      auto& [best, file] = shortest[call.device()];
      if (!best.events().empty() && best.events_size() <= seed.events_size()) continue;
      best = seed;
      file = call;
    }
  }
  for (auto& [node, stream] : shortest) stream.first = Shortened(stream.first, stream.second);
  return shortest;
}

}  // namespace

Neighbours::Neighbours(const Vocabularies& nodes, const std::vector<pb::Trace>& seeds,
                       Random& random) {
  const auto shortest = ShortestStreams(seeds);
  for (const auto& [node, vocabulary] : nodes) {
    // A plain stream fails on a node that needs links or a bitstream, which a seed supplies.
    const auto seed = shortest.find(node);
    if (seed != shortest.end()) {
      const StreamChanges changes(seed->second.second, vocabulary);
      changes.AddFormats(urgent_.emplace_back(Series{seed->second.first}).changes);
      changes.AddControls(others_.emplace_back(Series{seed->second.first}).changes);
    }
    const StreamChanges all(CallOn(node, 1), vocabulary);
    if (all.TypeGroups().empty())
      all.AddControls(others_.emplace_back(Series{all.PlainTransfers()}).changes);
    for (const std::vector<api::BufType>& types : all.TypeGroups()) {
      const StreamChanges changes(CallOn(node, 1), vocabulary, types);
      Series urgent{changes.PlainStream(types, kFrames)};
      Series others = urgent;
      // The seed's stream has tried them already.
      const bool tried = seed != shortest.end() && all.TypeGroups().size() == 1;
      changes.AddFormats(tried ? others.changes : urgent.changes);
      changes.AddSources(urgent.changes, others.changes);
      changes.AddSizes(others.changes);
      changes.AddFormatPairs(others_.emplace_back(Series{urgent.stream}).changes);
      if (seed == shortest.end()) changes.AddControls(others.changes);
      urgent_.push_back(std::move(urgent));
      others_.push_back(std::move(others));
      urgent_.push_back(
          {changes.PlainStream(types, kFrames, api::V4L2_MEMORY_USERPTR), {[](pb::Trace*) {}}});
      // With every buffer dequeued, a racing VIDIOC_DQBUF blocks.
      Series& races = others_.emplace_back(Series{changes.PlainStream(types, kStreamBuffers)});
      for (const api::BufType type : types) changes.AddRaces(type, races.changes);
    }
  }
  for (auto* list : {&urgent_, &others_})
    std::erase_if(*list, [](const Series& series) { return series.changes.empty(); });
  for (Series& series : others_) random.Shuffle(series.changes);
}

std::optional<pb::Trace> Neighbours::Next() {
  std::deque<Series>& list = urgent_.empty() ? others_ : urgent_;
  if (list.empty()) return std::nullopt;
  Series series = std::move(list.front());
  list.pop_front();
  pb::Trace input = series.stream;
  series.changes.front()(&input);
  series.changes.pop_front();
  if (!series.changes.empty()) list.push_back(std::move(series));
  Prune(&input);
  return input;
}

}  // namespace v4l2tape::fuzz
