#include "schema/file/upgrade.h"

#include <gmock/gmock.h>
#include <google/protobuf/text_format.h>
#include <gtest/gtest.h>

#include "absl/strings/str_split.h"
#include "base/file.h"
#include "schema/abi/compare.h"
#include "schema/file/trace_format.h"
#include "schema/file/trace_reader.h"
#include "schema/file/trace_writer.h"
#include "tests/support/later_kernel.pb.h"

namespace v4l2tape {
namespace {

template <typename Type>
Type FromText(const std::string& text) {
  Type message;
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message)) << text;
  return message;
}

// Stores the text as an Old, and reads it as a New.
template <typename Old, typename New>
std::string Upgraded(uint32_t version, const std::string& text) {
  New message;
  EXPECT_TRUE(message.ParseFromString(FromText<Old>(text).SerializeAsString()));
  const bool whole = UpgradeStruct(version, kLp64, &message);
  return message.ShortDebugString() + (whole ? "" : " (lacks data)");
}

TEST(Upgrade, CarvesFieldsOutOfReserved) {
  const auto upgraded = Upgraded<test::OldCarved, test::NewCarved>;
  EXPECT_EQ(upgraded(1, "index: 9 reserved: [1, 2, 0, 4, 0xffff0005]"),
            "index: 9 reserved: 2 reserved: 0 reserved: 4 flags: 1 low: 5 high: -1");
  EXPECT_EQ(upgraded(1, "reserved: [1]"), "flags: 1");
  EXPECT_EQ(upgraded(1, "index: 9"), "index: 9");
  EXPECT_EQ(upgraded(1, "reserved: [0, 0, 0, 0, 0, 6, 7]"), "");  // Longer than it can have been.
}

TEST(Upgrade, LeavesWhatTheStoredVersionAlreadyHad) {
  EXPECT_EQ((Upgraded<test::MidCarved, test::NewCarved>(2, "flags: 1 reserved: [2, 0, 0, 5]")),
            "reserved: 2 flags: 1 low: 5");
  EXPECT_EQ((Upgraded<test::NewCarved, test::NewCarved>(3, "flags: 1 reserved: [2] low: 5")),
            "reserved: 2 flags: 1 low: 5");
}

TEST(Upgrade, ReachesInnerStructsAndUsesUpAReservedField) {
  const auto upgraded = Upgraded<test::OldOuter, test::NewOuter>;
  EXPECT_EQ(upgraded(1, "planes {} planes { reserved: 3 } reserved: [0, 0, 7, 1]"),
            "planes { } planes { flags: 3 } size: 4294967303");
  EXPECT_EQ(upgraded(1, "reserved: [4096, 0, 8]"), "address: 4096 size: 8 (lacks data)");
}

TEST(Upgrade, FillsANewMemberOfAUnion) {
  const auto upgraded = Upgraded<test::OldUnion, test::NewUnion>;
  EXPECT_EQ(upgraded(1, R"(type: 2 plain: 7 union_tail: "\10\0\0\0x")"),
            R"(type: 2 union_tail: "x" pair { first: 7 second: 8 })");
  EXPECT_EQ(upgraded(1, R"(type: 2 union_tail: "\10")"), "type: 2 pair { second: 8 }");
  EXPECT_EQ(upgraded(1, "type: 1 wide: 7"), "type: 1 wide: 7");
  EXPECT_EQ(upgraded(1, "type: 3 plain: 7"), "type: 3 plain: 7");
  EXPECT_EQ(upgraded(2, R"(type: 2 union_tail: "x")"), R"(type: 2 union_tail: "x")");
}

TEST(Upgrade, GivesAControlsPayloadItsStructOnlyInAnOlderVersion) {
  pb::Event event;
  event.mutable_ioctl()->set_name(api::VIDIOC_S_EXT_CTRLS);
  api::ExtControl& control =
      *event.mutable_ioctl()->mutable_before()->mutable_ext_controls()->add_controls();
  control.set_id(api::V4L2_CID_STATELESS_H264_SPS);
  control.set_size(LayoutOf(api::CtrlH264Sps::descriptor(), kLp64).size);
  control.set_payload(std::string("\x64\0\x29", 3) + std::string(control.size() - 3, '\0'));
  pb::Header header;
  header.set_format_version(kFormatVersion);
  Upgrader(header).Upgrade(&event);
  EXPECT_EQ(control.h264_sps_size(), 0);
  header.set_format_version(kFormatVersion - 1);
  Upgrader(header).Upgrade(&event);
  EXPECT_EQ(control.payload(), "");
  ASSERT_EQ(control.h264_sps_size(), 1);
  EXPECT_EQ(control.h264_sps(0).ShortDebugString(), "profile_idc: 100 level_idc: 41");
}

TEST(Upgrade, VersionOneGetsTheGadgetsEventsAndARectangleControl) {
  pb::Header header;
  header.set_format_version(1);
  const auto upgraded = [&](const std::string& ioctl) {
    auto event = FromText<pb::Event>("ioctl {" + ioctl + "}");
    Upgrader(header).Upgrade(&event);
    return event.ioctl().after().ShortDebugString();
  };
  EXPECT_EQ(upgraded(R"(name: VIDIOC_DQEVENT after {
                          event { type: 0x8000004 data: "\241\201\0\2\0\0\2\0x" } })"),
            R"(event { type: UVC_EVENT_SETUP union_tail: "x" )"
            "uvc_request { request_type: 161 request: UVC_GET_CUR value: 512 length: 2 } }");
  EXPECT_EQ(upgraded(R"(name: VIDIOC_G_EXT_CTRLS after { ext_controls { controls {
                          id: 0x981ae1 size: 16 payload: "\1\0\0\0\2\0\0\0\3\0\0\0\4\0\0\0" } } })"),
            "ext_controls { controls { id: 9968353 size: 16 "
            "rect { left: 1 top: 2 width: 3 height: 4 } } }");
}

pb::Event RawCall(api::Ioctl name, std::string bytes) {
  const Request request = RequestFor(name, kLp64);
  bytes.resize(request.size());
  pb::Event event;
  event.set_device("/dev/video0");
  event.mutable_ioctl()->set_request(request.number);
  if (request.kernel_reads()) event.mutable_ioctl()->mutable_before()->set_raw(bytes);
  event.mutable_ioctl()->mutable_after()->set_raw(bytes);
  return event;
}

// Writes a trace that is long enough to have an index, and opens it as a replay does.
std::unique_ptr<TraceReader> LongTraceOf(const pb::Event& event) {
  const std::string path = testing::TempDir() + "/long";
  const std::unique_ptr<TraceWriter> writer = *TraceWriter::Create(path, {});
  for (uint64_t i = 0; i <= kShortTraceEvents; ++i) EXPECT_TRUE(writer->Add(event).ok());
  EXPECT_TRUE(writer->Finish().ok());
  return *TraceReader::Open(path, TraceReader::Frames::kIndexedLate);
}

TEST(Upgrade, TheReaderDescribesARawCallAndDropsTheIndexThatMissedIt) {
  const auto trace = LongTraceOf(RawCall(api::VIDIOC_QUERYCAP, "vivid"));
  EXPECT_FALSE(trace->trace_index().has_value());
  EXPECT_FALSE(trace->truncated());
  const pb::Ioctl& ioctl = trace->Next().value()->ioctl();
  EXPECT_EQ(ioctl.name(), api::VIDIOC_QUERYCAP);
  EXPECT_EQ(ioctl.after().capability().driver(), "vivid");
  EXPECT_FALSE(ioctl.has_before());
}

TEST(Upgrade, ACallThatIsStillUnknownStaysRawAndKeepsTheIndex) {
  pb::Event event = RawCall(api::VIDIOC_QUERYCAP, "vivid");
  event.mutable_ioctl()->set_request(event.ioctl().request() + 200);
  const auto trace = LongTraceOf(event);
  EXPECT_TRUE(trace->trace_index().has_value());
  EXPECT_EQ(trace->Next().value()->DebugString(), event.DebugString());
}

TEST(Upgrade, RawBytesOfTheWrongLengthStayRaw) {
  pb::Event event = RawCall(api::VIDIOC_QUERYCAP, "vivid");
  event.mutable_ioctl()->mutable_after()->set_raw("short");
  EXPECT_EQ(LongTraceOf(event)->Next().value()->DebugString(), event.DebugString());
}

TEST(Upgrade, MissingDataIsNotComparedButTheRestIs) {
  std::string bytes(32, '\0');
  bytes[4] = 1;   // count
  bytes[25] = 1;  // The address of the controls.
  const auto trace = LongTraceOf(RawCall(api::VIDIOC_S_EXT_CTRLS, bytes));
  const pb::Event& recorded = *trace->Next().value();
  EXPECT_TRUE(recorded.ioctl().lacks_pointed_data());
  pb::Event live = recorded;
  live.mutable_ioctl()->mutable_before()->mutable_ext_controls()->add_controls()->set_id(5);
  EXPECT_TRUE(IsSameCall(recorded, live, {}));
  live.mutable_ioctl()->mutable_before()->mutable_ext_controls()->set_count(2);
  EXPECT_FALSE(IsSameCall(recorded, live, {}));
}

// A struct as a format version saw it: its name, its number of fields, and where each reserved one
// lay.
std::string ShapeIn(uint32_t version, const Descriptor* type) {
  int count = 0;
  std::string spans;
  for (int i = 0; i < type->field_count(); ++i) {
    const FieldDescriptor* field = type->field(i);
    if (SpecOf(field).since() > version) continue;
    ++count;
    if (SpecOf(field).role() != api::RESERVED) continue;
    const Span span = ReservedSpan(field, version, kLp64);
    absl::StrAppend(&spans, " ", field->name(), "@", span.offset, "+", span.size);
  }
  return absl::StrCat(type->name(), " ", count, spans);
}

TEST(Upgrade, EveryChangeToAReleasedStructSaysWhenItCame) {
  const std::string text = ReadFile("tests/support/format-1-structs.txt", 1 << 20).value();
  int structs = 0;
  for (const absl::string_view view : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    const std::string line(view);
    if (line.starts_with('#')) continue;
    const Descriptor* type = api::Argument::descriptor()->file()->pool()->FindMessageTypeByName(
        "v4l2tape.api." + line.substr(0, line.find(' ')));
    ASSERT_NE(type, nullptr) << line;
    EXPECT_EQ(ShapeIn(1, type), line) << "A new field needs `since`, and perhaps `carved_from`.";
    for (int i = 0; i < type->field_count(); ++i)
      EXPECT_LE(SpecOf(type->field(i)).since(), kFormatVersion) << type->field(i)->full_name();
    ++structs;
  }
  EXPECT_GT(structs, 100);
}

}  // namespace
}  // namespace v4l2tape
