#include "fuzz/mutator.h"

#include <poll.h>
#include <sys/mman.h>

#include <algorithm>

#include "fuzz/calls.h"
#include "fuzz/fuzz_input.h"
#include "live/drive/hazards.h"
#include "pixels/image.h"
#include "schema/abi/events.h"

namespace v4l2tape::fuzz {
namespace {

constexpr uint64_t kSmallWidth = 640;
constexpr uint64_t kSmallHeight = 480;

bool IsLarge(const api::Format& format) {
  const std::optional<Image> image = Image::Of(format);
  return image && (image->width > kSmallWidth || image->height > kSmallHeight);
}

// An empty `node` stands for any.
bool AnyCall(const pb::Trace& input, const std::string& node, api::Ioctl name) {
  return std::any_of(input.events().begin(), input.events().end(), [&](const pb::Event& call) {
    return Is(call, name) && (node.empty() || call.device() == node);
  });
}

// Whether the call sets a large frame size, for which `input` may get buffers or start a stream.
bool IsLargeAndUsed(const pb::Event& call, const pb::Trace& input) {
  const api::Argument& asked = call.ioctl().before();
  if (Is(call, api::VIDIOC_SUBDEV_S_FMT)) {
    const auto& bus = asked.subdev_format().format();
    return (bus.width() > kSmallWidth || bus.height() > kSmallHeight) &&
           AnyCall(input, "", api::VIDIOC_STREAMON);
  }
  return Is(call, api::VIDIOC_S_FMT) && IsLarge(asked.format()) &&
         (AnyCall(input, call.device(), api::VIDIOC_STREAMON) ||
          AnyCall(input, call.device(), api::VIDIOC_REQBUFS));
}

// In all calls on `handle`, replaces the value `from` with `to` in every field that has the same
// name and enum type as `field`.
void Replace(pb::Trace* input, uint32_t handle, const FieldDescriptor* field, uint64_t from,
             uint64_t to, Values& values) {
  for (pb::Event& event : *input->mutable_events()) {
    if (event.handle() != handle || !event.ioctl().has_before()) continue;
    api::Argument* argument = event.mutable_ioctl()->mutable_before();
    bool changed = false;
    for (const FieldRef& ref : FieldRefsOf(event.ioctl().name(), argument)) {
      if (ref.field->name() != field->name() || ref.field->enum_type() != field->enum_type() ||
          IsBytes(ref.field) || ref.Get() != from) {
        continue;
      }
      ref.Set(to);
      changed = true;
    }
    if (changed) values.MakeConsistent(event.ioctl().name(), argument);
  }
}

}  // namespace

const Vocabulary& Mutator::VocabularyOf(const std::string& node) const {
  const auto found = nodes_.find(node);
  return found == nodes_.end() ? nothing_ : found->second;
}

void Mutator::Mutate(pb::Trace* input, bool for_frames) {
  constexpr std::pair<int, bool (Mutator::*)(pb::Trace*)> kChanges[] = {
      {12, &Mutator::ChangeArgument},
      {10, &Mutator::Vary},
      {4, &Mutator::ChangeEverywhere},
      {3, &Mutator::ChangeFrame},
      {5, &Mutator::ChangeNode},
      {33, &Mutator::InsertIoctl},
      {18, &Mutator::InsertControlCall},
      {4, &Mutator::InsertOtherCall},
      {3, &Mutator::OpenAnother},
      {1, &Mutator::Race},
      {3, &Mutator::Drop},
      {3, &Mutator::Repeat},
      {2, &Mutator::Reorder}};
  // The seeds do not use most of the nodes, and small mutations seldom reach them.
  if (nodes_.size() > 1 && random_.Chance(30)) {
    if (random_.Chance(60)) input->clear_events();
    Visit(input, /*stream=*/random_.Chance(for_frames ? 40 : 6));
    ShrinkFrames(input);
    return Prune(input);
  }
  // A run costs far more than a mutation, so apply several mutations at once.
  int wanted = 1 << random_.Index(5);
  std::vector<uint64_t> weights;
  for (const auto& [weight, change] : kChanges) weights.push_back(weight);
  for (int tries = 0; wanted > 0 && tries < 64; ++tries) {
    const auto change = kChanges[*random_.Weighted(weights)].second;
    if (input->events().empty() ? OpenAnother(input) : (this->*change)(input)) --wanted;
  }
  // Long inputs are slow, so drop calls down to a random length.
  const int length = random_.Chance(80) ? 8 + random_.Index(32) : kLongestFuzzInput;
  while (input->events_size() > length) Drop(input);
  // Few streams still work after those mutations, and many bugs need a changed setting followed by
  // a stream.
  if (random_.Chance(for_frames ? 30 : 4)) InsertStream(input);
  if (random_.Chance(97)) ShrinkFrames(input);
  Prune(input);
}

std::optional<Mutator::Place> Mutator::ChoosePlace(const pb::Trace& input) {
  if (input.events().empty()) return std::nullopt;
  // Insert after a random call, so that the files with the most calls are chosen most often.
  const int after = random_.Index(input.events_size());
  const pb::Event& neighbour = input.events(after);
  if (neighbour.device().empty()) return std::nullopt;
  return Place{CallOn(neighbour.device(), neighbour.handle()),
               after + (neighbour.has_close() ? 0 : 1)};
}

std::optional<int> Mutator::ChooseIoctl(const pb::Trace& input) {
  std::vector<uint64_t> weights;
  for (const pb::Event& event : input.events()) {
    const api::Argument& argument = event.ioctl().before();
    const bool changeable = event.ioctl().has_before() && !argument.has_raw();
    // Mutate buffer and stream calls less often, because breaking them ends most streams early.
    const bool traffic = argument.has_buffer() || argument.has_buf_type();
    weights.push_back(!changeable ? 0
                                  : (traffic ? 1 : 3) *
                                        VocabularyOf(event.device()).Weight(event.ioctl().name()));
  }
  return random_.Weighted(weights);
}

// Returns the weight for choosing this ioctl on the node. It is 0 if the node lacks the ioctl, or
// if the ioctl is hazardous and would be skipped.
uint64_t Mutator::WeightOf(const std::string& node, api::Ioctl name) const {
  const Vocabulary& vocabulary = VocabularyOf(node);
  pb::Ioctl ioctl;
  ioctl.set_name(name);
  if (vocabulary.Lacks(name) || !HazardOf(ioctl).empty()) return 0;
  return (SpecOf(name).query() ? 1 : 2) * vocabulary.Weight(name);
}

bool Mutator::Vary(pb::Trace* input) {
  const std::optional<int> index = ChooseIoctl(*input);
  if (!index) return false;
  for (int copies = 1 + random_.Index(4); copies > 0; --copies) {
    pb::Event call = input->events(*index);
    call.mutable_ioctl()->clear_new_handle();
    ValuesFor(call.device()).Mutate(call.ioctl().name(), call.mutable_ioctl()->mutable_before());
    Insert(input, *index + 1, call);
  }
  return true;
}

bool Mutator::Visit(pb::Trace* input, bool stream) {
  std::vector<uint64_t> weights;
  for (const auto& [node, vocabulary] : nodes_) {
    uint64_t& weight = weights.emplace_back();
    for (const api::Ioctl name : IoctlsFor(node)) weight += WeightOf(node, name);
  }
  const std::optional<int> index = random_.Weighted(weights);
  if (!index) return false;
  const std::string& node = std::next(nodes_.begin(), *index)->first;
  pb::Trace visit;
  *visit.add_events() = Opening(node, UnusedHandle(*input));
  for (int calls = 6 + random_.Index(16); calls > 0; --calls) {
    if (random_.Chance(12) && InsertOtherCall(&visit)) continue;
    if (!random_.Chance(20) || !InsertControlCall(&visit)) InsertIoctl(&visit);
  }
  if (stream) InsertStream(&visit);
  while (input->events_size() > std::max(1, kLongestFuzzInput - visit.events_size())) Drop(input);
  for (const pb::Event& call : visit.events()) {
    if (!call.has_close()) *input->add_events() = call;
  }
  return true;
}

bool Mutator::ChangeArgument(pb::Trace* input) {
  const std::optional<int> index = ChooseIoctl(*input);
  if (!index) return false;
  pb::Event* call = input->mutable_events(*index);
  ValuesFor(call->device()).Mutate(call->ioctl().name(), call->mutable_ioctl()->mutable_before());
  return true;
}

bool Mutator::ChangeEverywhere(pb::Trace* input) {
  const std::optional<int> index = ChooseIoctl(*input);
  if (!index) return false;
  pb::Event* call = input->mutable_events(*index);
  std::vector<FieldRef> refs =
      FieldRefsOf(call->ioctl().name(), call->mutable_ioctl()->mutable_before());
  std::erase_if(refs, [](const FieldRef& ref) {
    return IsBytes(ref.field) || IsPointer(ref.field) || !ref.input || ref.Get() == 0;
  });
  if (refs.empty()) return false;
  const FieldRef& ref = random_.Pick(refs);
  Values values = ValuesFor(call->device());
  Replace(input, call->handle(), ref.field, ref.Get(), values.Another(ref.field, ref.Get()),
          values);
  return true;
}

bool Mutator::ChangeFrame(pb::Trace* input) {
  if (input->blobs().empty()) return false;
  std::string* bytes = random_.Pick(*input->mutable_blobs()).mutable_data();
  if (bytes->empty()) return false;
  Values(nothing_, random_).Scramble(bytes);
  return true;
}

// Moves all calls of one file to another node. Buffer types that the new node lacks are replaced,
// so that a stream still works.
bool Mutator::ChangeNode(pb::Trace* input) {
  const std::optional<Place> place = ChoosePlace(*input);
  if (!place || nodes_.size() < 2) return false;
  const auto& [node, vocabulary] = random_.Pick(nodes_);
  if (IoctlsFor(node) != IoctlsFor(place->call.device())) return false;
  std::set<api::BufType> old_types;
  for (pb::Event& event : *input->mutable_events()) {
    if (event.handle() != place->call.handle()) continue;
    event.set_device(node);
    if (const auto type = BufferTypeOf(event.ioctl().before())) old_types.insert(*type);
  }
  const FieldDescriptor* field = api::Buffer::descriptor()->FindFieldByName("type");
  const std::vector<uint64_t>& types = vocabulary.ValuesOf(field);
  Values values(vocabulary, random_);
  for (const api::BufType type : old_types) {
    if (!types.empty() && std::count(types.begin(), types.end(), type) == 0)
      Replace(input, place->call.handle(), field, type, random_.Pick(types), values);
  }
  return true;
}

bool Mutator::InsertIoctl(pb::Trace* input) {
  std::optional<Place> place = ChoosePlace(*input);
  if (!place) return false;
  const Vocabulary& vocabulary = VocabularyOf(place->call.device());
  const std::vector<api::Ioctl>& names = IoctlsFor(place->call.device());
  std::vector<uint64_t> weights;
  weights.reserve(names.size());
  const bool any = random_.Chance(2);
  for (const api::Ioctl name : names)
    weights.push_back(any ? 1 : WeightOf(place->call.device(), name));
  const std::optional<int> index = random_.Weighted(weights);
  if (!index) return false;
  pb::Ioctl& ioctl = *place->call.mutable_ioctl();
  ioctl.set_name(names[*index]);
  const api::Argument argument = Values(vocabulary, random_).Invent(ioctl.name());
  if (argument.kind_case() != api::Argument::KIND_NOT_SET) *ioctl.mutable_before() = argument;
  if (ioctl.name() == api::MEDIA_IOC_REQUEST_ALLOC) ioctl.set_new_handle(UnusedHandle(*input));
  Insert(input, place->position, place->call);
  return true;
}

bool Mutator::InsertControlCall(pb::Trace* input) {
  std::optional<Place> place = ChoosePlace(*input);
  if (!place) return false;
  const std::optional<pb::Ioctl> ioctl = ValuesFor(place->call.device()).InventControlCall();
  if (!ioctl) return false;
  *place->call.mutable_ioctl() = *ioctl;
  Insert(input, place->position, place->call);
  return true;
}

bool Mutator::InsertStream(pb::Trace* input) {
  std::optional<Place> place = ChoosePlace(*input);
  if (!place) return false;
  const std::string node = place->call.device();
  std::vector<api::BufType> types = BufferTypesOf(node);
  if (types.empty()) return false;
  // With one or two buffer types use them all, because a memory-to-memory node needs both queues.
  if (types.size() > 2) types = {random_.Pick(types)};
  if (random_.Chance(60)) place->position = input->events_size();
  std::vector<pb::Event> calls = StreamCalls(place->call, types, 1 + random_.Index(kStreamBuffers));
  // If the node's default format may be large, set it explicitly, so that ShrinkFrames can reduce
  // it. That is possible once the first calls have stopped the old streams.
  if (api::Argument argument; !AnyCall(*input, node, api::VIDIOC_S_FMT) &&
                              VocabularyOf(node).Recall(argument.mutable_format(), random_) &&
                              IsLarge(argument.format())) {
    calls.insert(calls.begin() + types.size(), IoctlOn(place->call, api::VIDIOC_S_FMT, argument));
  }
  for (const pb::Event& call : calls) Insert(input, place->position++, call);
  return true;
}

std::vector<api::BufType> Mutator::BufferTypesOf(const std::string& node) const {
  std::vector<api::BufType> types;
  for (const uint64_t type :
       VocabularyOf(node).ValuesOf(api::Buffer::descriptor()->FindFieldByName("type")))
    types.push_back(static_cast<api::BufType>(type));
  return types;
}

bool Mutator::Race(pb::Trace* input) {
  std::optional<Place> place = ChoosePlace(*input);
  if (!place) return false;
  const auto head_start = static_cast<Nanos>(random_.Below(kMicrosecond << random_.Index(13)));
  const std::vector<api::BufType> types = BufferTypesOf(place->call.device());
  if (types.empty() || random_.Chance(40)) {
    pb::Event& call = random_.Pick(*input->mutable_events());
    if (CanRace(call)) MakeRacing(&call, head_start);
    return CanRace(call);
  }
  const api::BufType type = random_.Pick(types);
  const std::vector<pb::Event> calls = QueueCalls(place->call, type);
  std::vector<pb::Event> others = calls;
  pb::Event first = random_.Pick(calls);
  if (first.has_close() || random_.Chance(30)) {
    const pb::Event second_file = Opening(place->call.device(), UnusedHandle(*input));
    Insert(input, place->position++, second_file);
    others = QueueCalls(second_file, type);
  }
  MakeRacing(&first, head_start);
  Insert(input, place->position, first);
  Insert(input, place->position + 1, random_.Pick(others));
  return true;
}

void Mutator::ShrinkFrames(pb::Trace* input) {
  constexpr uint64_t kFewBuffers = 4;
  const bool few = random_.Chance(85);
  for (pb::Event& call : *input->mutable_events()) {
    const api::Argument& asked = call.ioctl().before();
    const bool large = IsLargeAndUsed(call, *input);
    const bool many = few && std::max(asked.requestbuffers().count(),
                                      asked.create_buffers().count()) > kFewBuffers;
    if (!large && !many) continue;
    for (const FieldRef& ref :
         FieldRefsOf(call.ioctl().name(), call.mutable_ioctl()->mutable_before())) {
      if (large && ref.field->name() == "width") ref.Set(1 + random_.Below(kSmallWidth));
      if (large && ref.field->name() == "height") ref.Set(1 + random_.Below(kSmallHeight));
      if (many && ref.path == "count") ref.Set(1 + random_.Below(kFewBuffers));
    }
  }
}

bool Mutator::InsertOtherCall(pb::Trace* input) {
  std::optional<Place> place = ChoosePlace(*input);
  if (!place) return false;
  pb::Event& call = place->call;
  const uint64_t size = uint64_t{1} << random_.Index(21);
  switch (random_.Index(5)) {
    case 0:
      call.mutable_read()->set_size(size);
      break;
    case 1:
      call.mutable_write()->set_size(size);
      break;
    case 2:
      call.mutable_mmap()->set_length(size);
      call.mutable_mmap()->set_protection(random_.Chance(70) ? PROT_READ | PROT_WRITE : PROT_READ);
      call.mutable_mmap()->set_shared(random_.Chance(90));
      call.mutable_mmap()->set_address(random_.Bits());
      break;
    case 3: {
      constexpr uint32_t kEvents[] = {POLLIN, POLLOUT, POLLPRI, POLLIN | POLLOUT | POLLPRI};
      pb::Wait::Entry& entry = *call.mutable_wait()->add_entries();
      entry.set_handle(call.handle());
      entry.set_device(call.device());
      entry.set_events(random_.Pick(kEvents));
      call.clear_handle();
      call.clear_device();
      break;
    }
    default:
      call.mutable_close();
  }
  Insert(input, place->position, call);
  return true;
}

// Opens another file, and moves some of the later calls on the same node to it.
bool Mutator::OpenAnother(pb::Trace* input) {
  if (nodes_.empty()) return false;
  const std::optional<Place> place = ChoosePlace(*input);
  const bool again = place && random_.Chance(50);
  const pb::Event call =
      Opening(again ? place->call.device() : random_.Pick(nodes_).first, UnusedHandle(*input));
  const int position = place ? place->position : 0;
  for (int i = position; i < input->events_size(); ++i) {
    pb::Event& later = *input->mutable_events(i);
    if (later.has_ioctl() && later.device() == call.device() && random_.Chance(15))
      later.set_handle(call.handle());
  }
  pb::Trace visit;
  *visit.add_events() = call;
  for (int calls = again ? 1 : 1 + random_.Index(8); calls > 0; --calls) {
    if (!random_.Chance(25) || !InsertControlCall(&visit)) InsertIoctl(&visit);
  }
  for (int i = 0; i < visit.events_size(); ++i) Insert(input, position + i, visit.events(i));
  return true;
}

bool Mutator::Drop(pb::Trace* input) {
  const int size = input->events_size();
  if (size < 2) return false;
  const int first = 1 + random_.Index(size - 1);
  const int most = random_.Chance(70) ? 1 : size - first;
  input->mutable_events()->DeleteSubrange(first, 1 + random_.Index(most));
  return true;
}

bool Mutator::Repeat(pb::Trace* input) {
  const int size = input->events_size();
  const int first = random_.Index(size);
  const int count = std::min(1 + random_.Index(6), size - first);
  const int position = random_.Chance(50) ? first + count : random_.Index(size + 1);
  const std::vector run(input->events().begin() + first, input->events().begin() + first + count);
  for (int i = 0; i < count; ++i) Insert(input, position + i, run[i]);
  return count > 0;
}

bool Mutator::Reorder(pb::Trace* input) {
  if (input->events_size() < 3) return false;
  const int from = 1 + random_.Index(input->events_size() - 1);
  const pb::Event call = input->events(from);
  input->mutable_events()->DeleteSubrange(from, 1);
  Insert(input, 1 + random_.Index(input->events_size()), call);
  return true;
}

void Mutator::Splice(const pb::Trace& other, pb::Trace* input) {
  const std::optional<Place> place = ChoosePlace(*input);
  if (!place || other.events().empty()) return;
  const int first = random_.Index(other.events_size());
  const int end = std::min(first + 1 + random_.Index(16), other.events_size());
  const pb::Event& source = other.events(first);
  pb::Event target = place->call;
  int position = place->position;
  if (source.device() != target.device() && nodes_.contains(source.device()) &&
      random_.Chance(60)) {
    target = Opening(source.device(), UnusedHandle(*input));
    Insert(input, position++, target);
  }
  for (int i = first; i < end; ++i) {
    pb::Event call = other.events(i);
    if (call.handle() != source.handle() || call.has_open() || call.has_close()) continue;
    call.set_handle(target.handle());
    call.clear_frames();
    Insert(input, position++, call);
  }
  Prune(input);
}

void Mutator::MutateAnswer(pb::Trace* trace) {
  if (trace->events().empty()) return;
  pb::Event& event = random_.Pick(*trace->mutable_events());
  if (event.ioctl().has_after() && random_.Chance(85)) {
    api::Argument* answer = event.mutable_ioctl()->mutable_after();
    ValuesFor(event.device()).MutateField(event.ioctl().name(), answer, Values::kAnswer);
    return ClearInactive(answer);
  }
  constexpr int kErrors[] = {0, 0, EINVAL, EBUSY, EAGAIN, ENOTTY, EINTR, EPIPE, ENODEV, EIO};
  event.set_unfinished(false);
  event.set_error(random_.Pick(kErrors));
  event.set_result(event.error() != 0 ? -1 : 0);
  if (event.ioctl().has_before() && !event.ioctl().has_after())
    *event.mutable_ioctl()->mutable_after() = event.ioctl().before();
}

}  // namespace v4l2tape::fuzz
