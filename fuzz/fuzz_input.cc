#include "fuzz/fuzz_input.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "fuzz/calls.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/ioctls.h"
#include "schema/file/textproto.h"

namespace v4l2tape::fuzz {
namespace {

constexpr char kFuzzInputMark[] = "v4l2-tape fuzz-driver";
constexpr int kExcerptLength = 64;
constexpr size_t kLargestFrame = 1 << 16;
constexpr uint32_t kMostBuffers = 2;

// Filters a trace down to the first few calls of each kind, and to the first kMostBuffers buffers.
// Streaming calls are counted afresh whenever buffers are allocated or a stream starts.
class RepeatFilter {
 public:
  bool Keeps(const pb::Event& event) {
    const api::Argument& asked = event.ioctl().before();
    if (event.has_open() || event.has_close() || event.has_munmap()) return true;
    if (event.has_process() || event.error() == ENOTTY) return false;
    if (Does(event, api::START) || Does(event, api::ALLOCATE))
      std::erase_if(counts_, [&](const auto& each) { return each.first.IsTrafficOn(event); });
    const uint32_t index =
        (Does(event, api::DEQUEUE) ? event.ioctl().after() : asked).buffer().index();
    if (index >= kMostBuffers && Succeeded(event)) return false;
    const bool traffic = asked.has_buffer() || !event.has_ioctl() || asked.has_exportbuffer() ||
                         asked.ext_controls().which() == api::V4L2_CTRL_WHICH_REQUEST_VAL ||
                         ArgumentField(event.ioctl().name()) == nullptr;
    const bool query = IsQuery(event);
    const Sort sort{event.has_wait() ? event.wait().entries(0).handle() : event.handle(),
                    traffic,
                    event.kind_case(),
                    event.ioctl().name(),
                    event.error(),
                    BufferTypeOf(asked).value_or(asked.format().type()) + asked.control().id()};
    const int most = event.has_wait() ? 2 : event.error() != 0 ? 1 : traffic ? 4 : query ? 2 : 8;
    return ++counts_[sort] <= most;
  }

 private:
  struct Sort {
    bool IsTrafficOn(const pb::Event& event) const { return traffic && handle == event.handle(); }
    friend auto operator<=>(const Sort&, const Sort&) = default;

    uint32_t handle;
    bool traffic;
    int kind;
    api::Ioctl name;
    int error;
    uint32_t subject;
  };

  std::map<Sort, int> counts_;
};

bool IsMereQuery(const pb::Event& event) { return IsQuery(event) && !Does(event, api::DESCRIBE); }

// Removes the files that are only opened and closed.
void DropIdleFiles(std::vector<pb::Event>* calls) {
  std::set<uint32_t> used;
  for (const pb::Event& call : *calls) {
    if (!call.has_open() && !call.has_close()) used.insert(call.handle());
    used.insert(call.ioctl().new_handle());
  }
  std::erase_if(*calls, [&](const pb::Event& call) { return !used.contains(call.handle()); });
}

// Returns the end of the piece that starts at `first` and has at most `length` calls. It prefers
// the last point at which no file is open, because a stream that is separated from its set-up calls
// never starts.
size_t EndOfPiece(const std::vector<pb::Event>& calls, size_t first, size_t length,
                  const std::map<uint32_t, pb::Event>& already_open) {
  if (calls.size() - first <= length) return calls.size();
  std::set<uint32_t> open;
  for (const auto& [handle, opening] : already_open) open.insert(handle);
  size_t end = first + length;
  for (size_t at = first; at < first + length; ++at) {
    if (calls[at].has_open()) open.insert(calls[at].handle());
    if (calls[at].has_close() && open.erase(calls[at].handle()) != 0 && open.empty()) end = at + 1;
  }
  return end;
}

// Splits `calls` into pieces. Each piece begins by opening the files that are open at that point.
std::vector<pb::Trace> Cut(std::vector<pb::Event> calls, int length) {
  DropIdleFiles(&calls);
  std::vector<pb::Trace> pieces;
  std::map<uint32_t, pb::Event> open;
  for (size_t at = 0; at < calls.size();) {
    std::vector<pb::Event> piece;
    piece.reserve(open.size() + length);
    for (const auto& [handle, opening] : open) piece.push_back(opening);
    for (const size_t end = EndOfPiece(calls, at, length, open); at < end; ++at) {
      if (calls[at].has_open()) open[calls[at].handle()] = calls[at];
      if (calls[at].has_close()) open.erase(calls[at].handle());
      piece.push_back(calls[at]);
    }
    DropIdleFiles(&piece);
    piece.resize(std::min<size_t>(piece.size(), kLongestFuzzInput));
    if (!piece.empty()) pieces.emplace_back().mutable_events()->Add(piece.begin(), piece.end());
  }
  return pieces;
}

// Copies the frame data that the excerpt refers to from `trace`, truncated to kLargestFrame bytes.
absl::Status AddFrames(const TraceReader& trace, pb::Trace* excerpt) {
  std::map<uint64_t, size_t> sizes;
  for (pb::Event& event : *excerpt->mutable_events()) {
    for (pb::Frame& frame : *event.mutable_frames()) {
      if (frame.blob() == 0) continue;
      if (!sizes.contains(frame.blob())) {
        ASSIGN_OR_RETURN(const std::string bytes, trace.ReadBlob(frame.blob()));
        pb::Blob& blob = *excerpt->add_blobs();
        blob.set_id(frame.blob());
        blob.set_data(bytes.substr(0, kLargestFrame));
        sizes[blob.id()] = blob.data().size();
      }
      frame.set_size(sizes[frame.blob()]);
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<MemoryFile> MemoryFile::Holding(std::string_view bytes) {
  MemoryFile file{UniqueFd(memfd_create("v4l2-tape-input", MFD_CLOEXEC))};
  if (!file.fd) return ErrnoError("cannot make a file in memory");
  RETURN_IF_ERROR(WriteAll(file.fd.get(), bytes));
  return file;
}

std::string MemoryFile::path_for_others() const {
  return absl::StrCat("/proc/", getpid(), "/fd/", fd.get());
}

absl::StatusOr<std::string> Pack(const pb::Trace& trace) {
  ASSIGN_OR_RETURN(const MemoryFile file, MemoryFile::Holding(""));
  RETURN_IF_ERROR(WriteTrace(trace, file.path()));
  return ReadAt(file.fd.get(), 0, lseek(file.fd.get(), 0, SEEK_END));
}

absl::StatusOr<pb::Trace> UnpackFuzzInput(std::string_view bytes) {
  ASSIGN_OR_RETURN(const MemoryFile file, MemoryFile::Holding(bytes));
  ASSIGN_OR_RETURN(const auto reader, TraceReader::Open(file.path()));
  if (!IsFuzzInput(reader->header())) return absl::InvalidArgumentError("it is not a fuzz input");
  pb::Trace input = EmptyFuzzInput();
  RETURN_IF_ERROR(reader->ForEach([&](const pb::Event& event, uint64_t number) {
    if (number <= kLongestFuzzInput) *input.add_events() = event;
  }));
  RETURN_IF_ERROR(AddFrames(*reader, &input));
  return input;
}

pb::Trace EmptyFuzzInput() {
  pb::Trace input;
  input.mutable_header()->add_command(kFuzzInputMark);
  return input;
}

bool IsFuzzInput(const pb::Header& header) {
  return header.command_size() == 1 && header.command(0) == kFuzzInputMark;
}

void Prune(pb::Trace* input) {
  std::map<uint32_t, std::string> open;
  std::set<uint64_t> mapped;
  std::set<uint64_t> blobs;
  for (pb::Event& event : std::exchange(*input->mutable_events(), {})) {
    const auto& entries = event.wait().entries();
    const auto file = open.find(entries.empty() ? event.handle() : entries[0].handle());
    const bool possible = event.has_munmap() ? mapped.erase(event.munmap().address()) != 0
                                             : event.has_open() == (file == open.end());
    if (!possible || input->events_size() == kLongestFuzzInput) continue;
    if (!event.has_open() && !event.has_munmap() && !event.has_wait())
      event.set_device(file->second);
    if (event.has_open()) open[event.handle()] = event.device();
    if (event.has_close()) open.erase(file);
    if (event.has_mmap()) mapped.insert(event.mmap().address());
    if (event.ioctl().new_handle() != 0) open[event.ioctl().new_handle()] = event.device();
    for (const pb::Frame& frame : event.frames()) blobs.insert(frame.blob());
    *input->add_events() = std::move(event);
  }
  for (pb::Blob& blob : std::exchange(*input->mutable_blobs(), {})) {
    if (blobs.erase(blob.id()) != 0) *input->add_blobs() = std::move(blob);
  }
}

absl::StatusOr<std::vector<pb::Trace>> ExcerptsOf(const TraceReader& trace, const ProgramSide& side,
                                                  const std::map<std::string, std::string>& pairs) {
  constexpr size_t kMostCalls = 4096;
  std::vector<pb::Event> calls;
  RepeatFilter repeat_filter;
  RETURN_IF_ERROR(side.ForEach(pairs,
                               [&](const pb::Event& event) {
                                 if (calls.size() < kMostCalls && repeat_filter.Keeps(event))
                                   calls.push_back(event);
                               })
                      .status());
  for (pb::Event& call : calls) {
    if (call.ioctl().before().requestbuffers().count() > kMostBuffers && Succeeded(call)) {
      call.mutable_ioctl()->mutable_before()->mutable_requestbuffers()->set_count(kMostBuffers);
    }
  }
  // Two sets of excerpts are made. Transferring frames is slow, so the first set omits successful
  // waits, reads, writes, and queueing and dequeueing of buffers.
  std::vector<pb::Event> dry = calls;
  std::erase_if(dry, [](const pb::Event& call) {
    return Succeeded(call) && (call.has_wait() || IsBlockingIo(call) || Does(call, api::QUEUE));
  });
  std::vector<pb::Trace> excerpts = Cut(std::move(dry), kExcerptLength);
  // The second set transfers frames, but omits queries and failed calls, so that a long set-up
  // sequence fits in one piece.
  std::erase_if(calls,
                [](const pb::Event& call) { return IsMereQuery(call) || call.error() != 0; });
  for (pb::Trace& piece : Cut(calls, kLongestFuzzInput - 8)) excerpts.push_back(std::move(piece));
  for (pb::Trace& excerpt : excerpts) {
    Prune(&excerpt);
    RETURN_IF_ERROR(AddFrames(trace, &excerpt));
  }
  return excerpts;
}

pb::Trace EffectiveCalls(pb::Trace driven, const std::set<int>& kept) {
  std::vector<pb::Event> calls;
  for (int i = 0; i < driven.events_size(); ++i) {
    const pb::Event& call = driven.events(i);
    const bool wanted =
        (!IsMereQuery(call) && Succeeded(call)) || IsRacing(call) || kept.contains(i);
    if (wanted && !call.has_munmap()) calls.push_back(call);
  }
  DropIdleFiles(&calls);
  // Trailing closes are redundant, because all files are closed when an input ends.
  while (!calls.empty() && calls.back().has_close()) calls.pop_back();
  driven.mutable_events()->Assign(calls.begin(), calls.end());
  return AsFuzzInput(std::move(driven));
}

pb::Trace AsFuzzInput(pb::Trace excerpt) {
  *excerpt.mutable_header() = EmptyFuzzInput().header();
  excerpt.clear_files();
  for (pb::Event& event : *excerpt.mutable_events()) {
    if (!IsRacing(event)) {
      event.set_tid(1);
      event.clear_duration_ns();
    }
    event.set_unfinished(true);
    event.set_pid(1);
    event.clear_time_ns();
    event.clear_result();
    event.clear_error();
    if (!event.has_write() && !Does(event, api::QUEUE)) event.clear_frames();
    const api::Argument& answer = event.ioctl().after();
    if (event.has_ioctl() && !answer.has_new_fd() && !answer.has_exportbuffer() &&
        !Does(event, api::DESCRIBE)) {
      event.mutable_ioctl()->clear_after();
    }
  }
  Prune(&excerpt);
  return excerpt;
}

}  // namespace v4l2tape::fuzz
