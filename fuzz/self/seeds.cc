#include "fuzz/self/seeds.h"

#include "fuzz/fuzz_input.h"
#include "live/native_call.h"
#include "pixels/picture.h"
#include "schema/abi/encode.h"
#include "schema/abi/field_refs.h"
#include "schema/file/textproto.h"

namespace v4l2tape::fuzz {
namespace {

void Shrink(api::Ioctl name, api::Argument* argument) {
  const std::map<std::string, int> divisors = {
      {"width", 10}, {"height", 10}, {"bytesperline", 10}, {"sizeimage", 100}};
  for (const FieldRef& ref : FieldRefsOf(name, argument)) {
    if (divisors.contains(ref.field->name())) ref.Set(ref.Get() / divisors.at(ref.field->name()));
  }
}

// Makes an excerpt cheap to run: shrinks its formats and frames, and adds only the files of the
// nodes that it uses.
void ShrinkExcerpt(const TraceReader& trace, pb::Trace* excerpt) {
  constexpr size_t kFrameBytes = 64 * 36 * 2;
  *excerpt->mutable_header() = trace.header();
  std::set<std::string> used;
  for (pb::Event& event : *excerpt->mutable_events()) {
    used.insert(event.device());
    const api::Ioctl name = event.ioctl().name();
    if (event.ioctl().has_before()) Shrink(name, event.mutable_ioctl()->mutable_before());
    if (event.ioctl().has_after()) Shrink(name, event.mutable_ioctl()->mutable_after());
    for (pb::Frame& frame : *event.mutable_frames()) {
      frame.set_blob(1);
      frame.set_size(kFrameBytes);
    }
  }
  if (!excerpt->blobs().empty()) {
    excerpt->mutable_blobs()->DeleteSubrange(1, excerpt->blobs_size() - 1);
    excerpt->mutable_blobs(0)->set_id(1);
    excerpt->mutable_blobs(0)->mutable_data()->resize(kFrameBytes);
  }
  for (const pb::File& file : trace.files()) {
    if (used.contains(file.path())) *excerpt->add_files() = file;
  }
}

// Returns the trace file with its event chunks uncompressed. The reader target compresses them
// itself.
std::string Unpacked(const pb::Trace& trace) {
  pb::TraceFile file;
  file.ParseFromString(Pack(trace).value_or(""));
  pb::Trace events;
  *events.mutable_events() = trace.events();
  for (pb::Chunk& chunk : *file.mutable_chunks()) {
    if (chunk.head().kind() == pb::ChunkHead::EVENTS) chunk.set_data(events.SerializeAsString());
  }
  return file.SerializeAsString();
}

std::string AsMemory(const api::Argument& argument) {
  std::vector<Region> regions = EncodeArgument(argument, 1, kLp64);
  std::string bytes;
  for (auto region = regions.rbegin(); region != regions.rend(); ++region) bytes += region->bytes;
  return bytes;
}

absl::StatusOr<std::vector<std::string>> PictureSeeds() {
  const Picture picture = TestPattern(24, 16, 0, 1);
  ASSIGN_OR_RETURN(const std::string png, EncodePng(picture));
  ASSIGN_OR_RETURN(const std::string jpeg, EncodeJpeg(picture));
  // One directory, whose only entry says that the picture lies on its side.
  const std::string exif("MM\0*\0\0\0\10\0\1\1\22\0\3\0\0\0\1\0\6", 20);
  const std::string exif_marker = std::string("\xff\xe1\0\34Exif\0\0", 10) + exif;
  return std::vector{png, jpeg, exif, std::string(jpeg).insert(2, exif_marker)};
}

}  // namespace

absl::StatusOr<std::vector<std::string>> SeedsFrom(const std::string& trace_path,
                                                   SelfTarget::Input input) {
  constexpr size_t kMostExcerpts = 12;
  if (input == SelfTarget::kPictureFile) return PictureSeeds();
  ASSIGN_OR_RETURN(const auto trace, TraceReader::Open(trace_path));
  ASSIGN_OR_RETURN(const ProgramSide side, ProgramSide::Of(*trace));
  std::map<std::string, std::string> same;
  for (const std::string& node : side.nodes()) same[node] = node;
  ASSIGN_OR_RETURN(std::vector<pb::Trace> excerpts, ExcerptsOf(*trace, side, same));
  std::vector<std::string> seeds;
  std::set<api::Ioctl> seen;
  for (size_t i = 0; i < excerpts.size(); i += 1 + excerpts.size() / kMostExcerpts) {
    pb::Trace& excerpt = excerpts[i];
    ShrinkExcerpt(*trace, &excerpt);
    if (input == SelfTarget::kTrace) seeds.push_back(excerpt.SerializeAsString());
    for (const pb::Event& event : excerpt.events()) {
      const pb::Ioctl& ioctl = event.ioctl();
      if (input != SelfTarget::kStruct || !ioctl.has_after() || !seen.insert(ioctl.name()).second)
        continue;
      const auto number =
          std::find(AllIoctls().begin(), AllIoctls().end(), ioctl.name()) - AllIoctls().begin();
      seeds.push_back(std::string{static_cast<char>(number), 0} + AsMemory(ioctl.after()) +
                      AsMemory(ioctl.after()));
    }
    // Keep only the last events, because the parser targets run faster on short inputs.
    excerpt.mutable_events()->DeleteSubrange(0, std::max(excerpt.events_size() - 8, 0));
    if (input == SelfTarget::kTextproto) seeds.push_back(ToTextproto(excerpt));
    if (input == SelfTarget::kTraceFile) seeds.push_back(Unpacked(excerpt));
  }
  return seeds;
}

}  // namespace v4l2tape::fuzz
