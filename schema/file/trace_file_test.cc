#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <zstd.h>

#include <fstream>

#include "schema/file/trace_format.h"
#include "schema/file/trace_reader.h"
#include "schema/file/trace_writer.h"

namespace v4l2tape {
namespace {

using testing::HasSubstr;

constexpr int kEvents = 5;

std::string Path() { return testing::TempDir() + "/trace"; }

// Each event has a chunk of its own, and the last two have the same frame.
std::string Sample(uint32_t version = 0) {
  pb::Header header;
  header.set_format_version(version);
  const std::unique_ptr<TraceWriter> writer = *TraceWriter::Create(Path(), header);
  for (int i = 0; i < kEvents; ++i) {
    pb::Event event;
    event.mutable_read()->set_size(i);
    pb::Frame& frame = *event.add_frames();
    frame.set_size(100);
    frame.set_blob(*writer->AddFrame(std::string(100, static_cast<char>(std::min(i, 3)))));
    EXPECT_TRUE(writer->Add(event).ok());
    EXPECT_TRUE(writer->Flush().ok());
  }
  EXPECT_TRUE(writer->Finish().ok());
  return *ReadFile(Path(), 1 << 20);
}

struct Reading {
  absl::Status status;
  bool truncated = false;
  int events = 0;
  size_t blobs = 0;
};

Reading Read(const std::string& bytes) {
  std::ofstream(Path(), std::ios::binary) << bytes;
  const auto trace = TraceReader::Open(Path());
  if (!trace.ok()) return {trace.status()};
  Reading reading{.truncated = (*trace)->truncated(), .blobs = (*trace)->BlobIds().size()};
  reading.status = (*trace)->ForEach([&](const pb::Event& event, uint64_t) {
    EXPECT_EQ(event.read().size(), static_cast<uint64_t>(reading.events++));
  });
  reading.status.Update((*trace)->VerifyBlobs());
  return reading;
}

// A trace of one chunk of events, with correct checksums.
std::string WithChunk(const std::string& raw, uint32_t stated_size) {
  pb::TraceFile file;
  file.set_magic("v4l2-tape");
  file.mutable_header()->set_format_version(kFormatVersion);
  file.set_header_checksum(Checksum(file.header().SerializeAsString()));
  pb::Chunk& chunk = *file.add_chunks();
  std::string& data = *chunk.mutable_data();
  data.resize(ZSTD_compressBound(raw.size()));
  data.resize(ZSTD_compress(data.data(), data.size(), raw.data(), raw.size(), 1));
  pb::ChunkHead& head = *chunk.mutable_head();
  head.set_data_size(data.size());
  head.set_raw_size(stated_size);
  head.set_checksum(Checksum(data));
  chunk.set_head_checksum(Checksum(head.SerializeAsString()));
  return file.SerializeAsString();
}

std::string Field(char tag, const std::string& bytes) {
  std::string field(1, tag);
  for (size_t size = bytes.size(); size != 0 || field.size() == 1; size >>= 7)
    field += static_cast<char>((size & 0x7f) | (size > 0x7f ? 0x80 : 0));
  return field + bytes;
}

std::string Times(size_t count, const std::string& bytes) {
  std::string all = bytes;
  while (all.size() < count * bytes.size()) all += all;
  return all.substr(0, count * bytes.size());
}

// Each case would take gigabytes if it were parsed.
TEST(TraceFile, RefusesWhatIsPastALimitUnderAMemoryCap) {
  constexpr char kEvent = pb::Trace::kEventsFieldNumber << 3 | 2;
  constexpr char kFrame = pb::Event::kFramesFieldNumber << 3 | 2;
  const std::string events = Times(30 << 20, Field(kEvent, ""));
  const std::string planes = Field(kEvent, Times(30 << 20, Field(kFrame, "")));
  const std::pair<std::string, std::string> cases[] = {
      {WithChunk("x", UINT32_MAX), "larger than the format's limit of 64 MiB"},
      {WithChunk(events, 1 << 20), "does not decompress to its stated size"},
      {WithChunk(events, events.size()), "more events than the format's limit of 65536"},
      {WithChunk(planes, planes.size()), "more memory than the format's limit of 48 MiB"}};
  const auto refuse_all = [&] {
    const rlimit cap{400 << 20, 400 << 20};
    setrlimit(RLIMIT_AS, &cap);
    for (const auto& [bytes, words] : cases) {
      const std::string message(Read(bytes).status.message());
      if (message.find(words) == std::string::npos) std::cerr << message << "\n";
    }
    std::cerr << "done";
    _exit(0);
  };
  EXPECT_EXIT(refuse_all(), testing::ExitedWithCode(0), "^done$");
}

TEST(TraceFile, TheWriterRefusesWhatTheReaderWouldAndGoesOn) {
  const std::unique_ptr<TraceWriter> writer = *TraceWriter::Create(Path(), {});
  const uint64_t blob = *writer->AddFrame("four");
  const std::pair<std::function<void(pb::Event&)>, const char*> faults[] = {
      {[](pb::Event& e) { e.clear_read(); }, "no known kind"},
      {[](pb::Event& e) { e.set_time_ns(-1); }, "out of range"},
      {[](pb::Event& e) { e.set_result(-5); }, "no `error`"},
      {[](pb::Event& e) { e.add_frames()->set_blob(99); }, "no blob 99"},
      {[&](pb::Event& e) { e.add_frames()->set_blob(blob); }, "a blob of 4"},
      {[](pb::Event& e) {
         for (uint32_t i = 0; i <= kMaxPlanes; ++i) e.add_frames();
       },
       "planes"},
      {[](pb::Event& e) {
         for (uint32_t i = 0; i <= kMaxWaitEntries; ++i) e.mutable_wait()->add_entries();
       },
       "waits on more"},
      {[](pb::Event& e) { e.set_device("/dev/one-too-many"); }, "more nodes"}};
  pb::Event event;
  for (uint32_t i = 0; i < kMaxNodes; ++i) {
    event.set_device(absl::StrCat("/dev/video", i));
    event.mutable_read()->set_size(i);
    ASSERT_TRUE(writer->Add(event).ok());
  }
  for (const auto& [spoil, words] : faults) {
    pb::Event bad = event;
    spoil(bad);
    for (const absl::Status& status :
         {writer->Add(bad), writer->AddRepeat(bad, bad.SerializeAsString(), bad.time_ns(), 0)}) {
      EXPECT_TRUE(absl::IsInvalidArgument(status)) << words;
      EXPECT_THAT(std::string(status.message()), HasSubstr(words));
    }
  }
  EXPECT_TRUE(absl::IsInvalidArgument(writer->AddCompressedBlob(7, "", kMaxPlaneSize + 1)));

  pb::File file;
  file.set_kind(pb::File::REGULAR);
  file.set_path("/etc/passwd");
  EXPECT_TRUE(absl::IsInvalidArgument(writer->Add(file)));
  file.set_path("/sys/large");
  size_t files = 0;
  // Fills the room for files to the last byte, over many chunks.
  for (size_t size = kMaxFootprint / 4; size > 0; size /= 2) {
    for (file.mutable_content()->assign(size, 'x'); writer->Add(file).ok(); ++files)
      ASSERT_TRUE(writer->Flush().ok());
  }
  ASSERT_TRUE(writer->Finish().ok());

  const Reading reading = Read(*ReadFile(Path(), 1 << 20));
  EXPECT_TRUE(reading.status.ok()) << reading.status;
  EXPECT_EQ(reading.events, static_cast<int>(kMaxNodes));
  EXPECT_GE(files, 4U);
  EXPECT_EQ((*TraceReader::Open(Path()))->files().size(), files);
}

TEST(TraceFile, TheDescriptionHasTheSameNumberOfPlanes) {
  EXPECT_EQ(BehindOf<api::Buffer>(api::Buffer::kPlanesFieldNumber).limit(), kMaxPlanes);
  EXPECT_EQ(LayoutOf(api::PixFormatMplane::descriptor(), kLp64).Find("plane_fmt").count,
            kMaxPlanes);
}

TEST(TraceFile, ReadsBackAndStoresEqualFramesOnce) {
  const Reading reading = Read(Sample());
  EXPECT_TRUE(reading.status.ok()) << reading.status;
  EXPECT_FALSE(reading.truncated);
  EXPECT_EQ(reading.events, kEvents);
  EXPECT_EQ(reading.blobs, 4U);
}

TEST(TraceFile, ParsesAsOneMessage) {
  pb::TraceFile file;
  ASSERT_TRUE(file.ParseFromString(Sample()));
  EXPECT_EQ(file.header().format_version(), kFormatVersion);
  EXPECT_EQ(file.chunks().rbegin()->head().kind(), pb::ChunkHead::END);
}

TEST(TraceFile, EveryPrefixReadsUpToItsLastWholeChunk) {
  const std::string whole = Sample();
  pb::TraceFile start;
  ASSERT_TRUE(start.ParseFromString(whole));
  start.clear_chunks();
  int events = 0;
  for (size_t size = start.ByteSizeLong(); size < whole.size(); ++size) {
    const Reading reading = Read(whole.substr(0, size));
    ASSERT_TRUE(reading.status.ok()) << size << ": " << reading.status;
    EXPECT_TRUE(reading.truncated) << size;
    EXPECT_GE(reading.events, events);
    events = reading.events;
  }
  EXPECT_EQ(events, kEvents);
}

TEST(TraceFile, NoFlippedBitGoesUnnoticed) {
  const std::string whole = Sample();
  for (size_t bit = 0; bit < whole.size() * 8; ++bit) {
    std::string bytes = whole;
    bytes[bit / 8] = static_cast<char>(bytes[bit / 8] ^ 1 << bit % 8);
    const Reading reading = Read(bytes);
    ASSERT_FALSE(reading.status.ok()) << "byte " << bit / 8 << " bit " << bit % 8;
    if (bit / 8 >= std::string_view(kMagic).size()) {
      EXPECT_THAT(std::string(reading.status.message()), HasSubstr("damaged")) << bit / 8;
    }
  }
}

TEST(TraceFile, NamesANewerVersionAndAnotherKindOfFile) {
  EXPECT_THAT(Read(Sample(kFormatVersion + 1)).status.ToString(), HasSubstr("newer"));
  EXPECT_THAT(Read("\x89PNG and so on, for a while").status.ToString(),
              HasSubstr("not a v4l2-tape"));
  EXPECT_THAT(Read("").status.ToString(), HasSubstr("empty"));
}

}  // namespace
}  // namespace v4l2tape
