// Struct to message and back, for every ioctl in every ABI.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstring>
#include <random>

#include "schema/abi/compare.h"
#include "schema/abi/decode.h"
#include "schema/abi/encode.h"
#include "schema/file/textproto.h"
#include "schema/file/trace_format.h"
#include "schema/file/upgrade.h"
#include "schema/print/json.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

constexpr uint64_t kAddress = 0x1000;

// Invents memory as it is read. It is random, except that selectors, counts and pointers often get
// values that lead somewhere.
class RandomMemory : public MemoryReader {
 public:
  RandomMemory(const Request& request, uint32_t seed) : random_(seed) {
    if (const FieldDescriptor* field = ArgumentField(request.name)) {
      layouts_[kAddress] = &LayoutOf(field->message_type(), request.abi);
    }
  }

  std::string Read(uint64_t address, size_t size) override {
    if (!layouts_.contains(address) || size > 100000) return "";
    std::string bytes(size, '\0');
    const bool sparse = random_() % 3 == 0;
    for (char& byte : bytes) byte = static_cast<char>(sparse && random_() % 8 != 0 ? 0 : random_());
    const Layout* layout = layouts_.extract(address).mapped();
    for (size_t at = 0; layout != nullptr && at + layout->size <= size; at += layout->size) {
      Steer(*layout, &bytes[at]);
    }
    regions.push_back({address, bytes});
    return bytes;
  }

  std::vector<Region> regions;

 private:
  static void Put(char* base, const Member& member, uint64_t value) {
    if (member.field != nullptr) std::memcpy(base + member.offset, &value, member.element_size);
  }

  void Select(const Layout& layout, const FieldDescriptor* field, char* base) {
    for (const api::Condition& condition : SpecOf(field).when()) {
      if (condition.is().empty()) continue;
      const int choice = static_cast<int>(random_() % condition.is_size());
      Put(base, layout.Find(condition.field()), ConstantNamed(condition.is(choice)));
    }
  }

  void Steer(const Layout& layout, char* base) {
    for (const Member& member : layout.members) {
      if (member.nested != nullptr) Steer(*member.nested, base + member.offset);
    }
    const Member& chosen = layout.members[random_() % layout.members.size()];
    if (chosen.nested != nullptr) Steer(*chosen.nested, base + chosen.offset);
    Select(layout, chosen.field, base);
    for (const Indirection& indirection : layout.indirections) {
      const Member& target = indirection.targets[random_() % indirection.targets.size()];
      if (random_() % 2 == 0) Select(layout, indirection.pointer.field, base);
      Select(layout, target.field, base);
      const uint32_t step = std::max(target.element_size / indirection.unit, 1U);
      Put(base, layout.Find(indirection.spec->count()), random_() % 4 * step);
      Put(base, layout.Find(indirection.spec->rows()), random_() % 4);
      if (!indirection.spec->entity_count().empty()) Put(base, layout.Find("entity"), 1);
      next_address_ += 0x100000;
      Put(base, indirection.pointer, next_address_);
      layouts_[next_address_] = indirection.targets.front().nested;
    }
  }

  std::mt19937 random_;
  std::map<uint64_t, const Layout*> layouts_;
  uint64_t next_address_ = 0;
};

DecodeContext OneEntity() {
  pb::Event event;
  api::MediaEntityDesc& entity =
      *event.mutable_ioctl()->mutable_after()->mutable_media_entity_desc();
  entity.set_id(1);
  entity.set_pads(2);
  entity.set_links(3);
  DecodeContext decode_context;
  decode_context.Learn(event);
  return decode_context;
}

api::Argument Decode(const Request& request, MemoryReader& memory) {
  return DecodeArgument(request, kAddress, memory, OneEntity()).value_or(api::Argument());
}

void NoteFields(const Message& message, std::set<const FieldDescriptor*>* seen) {
  std::vector<const FieldDescriptor*> fields;
  message.GetReflection()->ListFields(message, &fields);
  for (const FieldDescriptor* field : fields) {
    seen->insert(field);
    for (int i = 0; field->message_type() != nullptr && i < ElementCount(message, field); ++i) {
      NoteFields(GetStruct(message, field, i), seen);
    }
  }
}

TEST(Conversion, IsByteExactForEveryIoctlAndAbi) {
  std::set<const FieldDescriptor*> seen;
  for (const api::Ioctl name : AllIoctls()) {
    if (ArgumentField(name) == nullptr) continue;
    for (uint32_t seed = 0; seed < 400; ++seed) {
      const Request request = RequestFor(name, kAllAbis[seed % kAllAbis.size()]);
      RandomMemory memory(request, seed);
      api::Argument stored;
      ASSERT_TRUE(stored.ParseFromString(Decode(request, memory).SerializeAsString()));
      ASSERT_THAT(EncodeArgument(stored, kAddress, request.abi),
                  testing::UnorderedElementsAreArray(memory.regions))
          << api::Ioctl_Name(name) << " seed " << seed;
      NoteFields(stored, &seen);
    }
  }
  // The seeds reached every union member, and every type behind every pointer.
  for (const auto* file : DescriptionFiles()) {
    for (int i = 0; i < file->message_type_count(); ++i) {
      for (int j = 0; j < file->message_type(i)->field_count(); ++j) {
        const FieldDescriptor* field = file->message_type(i)->field(j);
        if (SpecOf(field).in_union() || SpecOf(field).has_behind()) {
          EXPECT_TRUE(seen.contains(field)) << field->full_name();
        }
      }
    }
  }
}

pb::Event RandomCall(api::Ioctl name, Abi abi, uint32_t seed) {
  const Request request = RequestFor(name, abi);
  RandomMemory memory(request, seed);
  pb::Event event;
  event.mutable_ioctl()->set_name(name);
  *event.mutable_ioctl()->mutable_before() = Decode(request, memory);
  *event.mutable_ioctl()->mutable_after() = event.ioctl().before();
  return event;
}

TEST(Conversion, EveryIoctlPrintsAndSurvivesText) {
  for (const api::Ioctl name : AllIoctls()) {
    for (uint32_t seed = 0; seed < 10; ++seed) {
      pb::Trace trace;
      const pb::Event& event = *trace.add_events() = RandomCall(name, kLp64, seed);
      EXPECT_THAT(EventText(event, 1, false), testing::HasSubstr(api::Ioctl_Name(name)));
      EXPECT_THAT(EventJson(event, 1), testing::HasSubstr(api::Ioctl_Name(name)));
      EXPECT_TRUE(IsSameCall(event, event, DecodeContext()));
      const absl::StatusOr<pb::Trace> parsed = FromTextproto(ToTextproto(trace), "text");
      ASSERT_TRUE(parsed.ok()) << parsed.status();
      EXPECT_EQ(parsed->SerializeAsString(), trace.SerializeAsString());
    }
  }
}

TEST(Conversion, AnAnswerStaysWithinWhatTheProgramPassed) {
  for (const api::Ioctl name : AllIoctls()) {
    for (uint32_t seed = 0; seed < 100; ++seed) {
      const Request request = RequestFor(name, kAllAbis[seed % kAllAbis.size()]);
      RandomMemory memory(request, seed);
      const api::Argument live = Decode(request, memory);
      const pb::Event hostile = RandomCall(name, kLp64, seed + 1000);
      for (const Region& write : EncodeAnswer(hostile.ioctl(), live, kAddress, request.abi)) {
        EXPECT_TRUE(std::any_of(memory.regions.begin(), memory.regions.end(),
                                [&](const Region& own) {
                                  return own.address == write.address &&
                                         own.bytes.size() >= write.bytes.size();
                                }))
            << api::Ioctl_Name(name) << " seed " << seed;
      }
    }
  }
}

// Every ioctl as a release that had no description of it would have stored it.
TEST(Conversion, ARawCallUpgradesToOneThatMatchesTheSameProgram) {
  int lacking = 0;
  for (const api::Ioctl name : AllIoctls()) {
    for (uint32_t seed = 0; seed < 20; ++seed) {
      const Request request = RequestFor(name, kAllAbis[seed % kAllAbis.size()]);
      SCOPED_TRACE(testing::Message() << api::Ioctl_Name(name) << " seed " << seed);
      RandomMemory memory(request, seed);
      pb::Event described;
      described.set_device(IsFor(name, api::SUBDEV_NODE) ? "/dev/v4l-subdev0" : "/dev/video0");
      described.mutable_ioctl()->set_request(request.number);
      pb::Event stored = described;
      described.mutable_ioctl()->set_name(name);
      if (ArgumentField(name) == nullptr) {
        stored.mutable_ioctl()->set_value(0x7ffd12345678);
      } else {
        *described.mutable_ioctl()->mutable_before() =
            DecodeArgument(request, kAddress, memory, {}).value();
        stored.mutable_ioctl()->mutable_before()->set_raw(memory.regions.front().bytes);
      }

      pb::Header header;
      header.set_format_version(kFormatVersion);
      header.mutable_uname()->set_machine(request.abi.int64_alignment == 4 ? "x86_64" : "aarch64");
      Upgrader upgrader(header);
      pb::Event process;
      process.mutable_process()->set_pointer_bits(request.abi.pointer_size * 8);
      upgrader.Upgrade(&process);
      upgrader.Upgrade(&stored);

      EXPECT_TRUE(IsSameCall(stored, described, {}));
      if (memory.regions.size() > 1) EXPECT_TRUE(stored.ioctl().lacks_pointed_data());
      lacking += stored.ioctl().lacks_pointed_data() ? 1 : 0;
      if (!stored.ioctl().lacks_pointed_data())
        EXPECT_EQ(stored.DebugString(), described.DebugString());
    }
  }
  EXPECT_GT(lacking, 50);
  EXPECT_LT(lacking, 400);
}

TEST(Conversion, StatelessControlsPrintByField) {
  pb::Event event;
  event.mutable_ioctl()->set_name(api::VIDIOC_S_EXT_CTRLS);
  api::ExtControl& control =
      *event.mutable_ioctl()->mutable_before()->mutable_ext_controls()->add_controls();
  control.add_h264_sps()->set_level_idc(41);
  EXPECT_THAT(CallText(event), testing::HasSubstr("level_idc=41"));
}

}  // namespace
}  // namespace v4l2tape
