#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <functional>
#include <set>

#include "fuzz/calls.h"
#include "fuzz/driver/kernel_log.h"
#include "fuzz/driver/memory_budget.h"
#include "fuzz/driver/module_map.h"
#include "fuzz/fuzz_input.h"
#include "fuzz/hints.h"
#include "fuzz/minimiser.h"
#include "fuzz/mutator.h"
#include "fuzz/neighbours.h"
#include "fuzz/time_share.h"
#include "fuzz/triage.h"
#include "schema/abi/events.h"
#include "schema/file/validate.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape::fuzz {
namespace {

pb::Trace Stream() {
  return ParseTraceDsl(R"(
open /dev/video0
QUERYCTRL id=GAIN -> type=INTEGER minimum=10 maximum=20 step=1
TRY_FMT type=VIDEO_CAPTURE pix.width=640 pix.height=480 pix.pixelformat=YUYV
S_FMT type=VIDEO_CAPTURE pix.width=640 pix.height=480 pix.pixelformat=YUYV
REQBUFS type=VIDEO_CAPTURE memory=MMAP count=2
QBUF type=VIDEO_CAPTURE memory=MMAP
STREAMON type=VIDEO_CAPTURE
DQBUF type=VIDEO_CAPTURE memory=MMAP
STREAMOFF type=VIDEO_CAPTURE
)");
}

Vocabularies Nodes() {
  Vocabularies nodes = {{"/dev/media0", {}}, {"/dev/v4l-subdev0", {}}};
  const pb::Trace trace = Stream();
  for (const pb::Event& event : trace.events()) nodes["/dev/video0"].Learn(event.ioctl());
  return nodes;
}

pb::Trace Mutated(uint64_t seed) {
  pb::Trace input = AsFuzzInput(Stream());
  const Vocabularies nodes = Nodes();
  Mutator mutator(nodes, seed);
  mutator.Mutate(&input);
  mutator.Splice(AsFuzzInput(Stream()), &input);
  return input;
}

TEST(Mutator, IsRepeatable) {
  EXPECT_EQ(Mutated(7).DebugString(), Mutated(7).DebugString());
  EXPECT_NE(Mutated(7).DebugString(), Mutated(8).DebugString());
}

TEST(Mutator, MakesValidInputsThatReachEveryIoctlAndBoundary) {
  const Vocabularies nodes = Nodes();
  std::set<api::Ioctl> names;
  std::set<uint32_t> widths, fourccs;
  for (uint64_t seed = 0; seed < 1500; ++seed) {
    const pb::Trace input = Mutated(seed);
    ASSERT_LE(input.events_size(), kLongestFuzzInput);
    for (const pb::Event& event : input.events()) {
      ASSERT_TRUE(ValidateEvent(event).ok() && ValidateArguments(event).ok())
          << event.DebugString();
      ASSERT_TRUE(event.has_wait() || nodes.contains(event.device()));
      names.insert(event.ioctl().name());
      widths.insert(event.ioctl().before().format().pix().width());
      fourccs.insert(event.ioctl().before().format().pix().pixelformat());
    }
  }
  EXPECT_GT(names.size(), 110U);
  EXPECT_THAT(widths, testing::IsSupersetOf({1U, 1280U, UINT32_MAX}));
  EXPECT_GT(fourccs.size(), 10U);
}

TEST(Mutator, SetsTheControlsThatTheDriverHasWithinTheirRange) {
  const Vocabularies nodes = Nodes();
  Random random(1);
  std::set<int> values;
  for (int i = 0; i < 500; ++i) {
    const pb::Ioctl call =
        Values(nodes.at("/dev/video0"), random).InventControlCall().value_or(pb::Ioctl());
    if (call.name() != api::VIDIOC_S_CTRL) continue;
    EXPECT_EQ(call.before().control().id(), api::V4L2_CID_GAIN);
    values.insert(call.before().control().value());
  }
  EXPECT_THAT(values, testing::IsSupersetOf({10, 15, 20}));
}

TEST(Mutator, OftenLeavesAChoiceToTheDriver) {
  Vocabulary vocabulary;
  pb::Ioctl answer = Stream().events(2).ioctl();
  answer.mutable_after()->mutable_format()->mutable_pix()->set_field(api::V4L2_FIELD_NONE);
  vocabulary.Learn(answer);
  Random random(1);
  int open = 0;
  for (int i = 0; i < 1000; ++i) {
    const api::Format asked = Values(vocabulary, random).Invent(api::VIDIOC_S_FMT).format();
    open += asked.type() == api::V4L2_BUF_TYPE_VIDEO_CAPTURE && asked.pix().width() == 0 &&
            asked.pix().field() == api::V4L2_FIELD_ANY;
  }
  EXPECT_GT(open, 25);
}

TEST(Mutator, InsertsNoCallThatTheNodeLacks) {
  Vocabularies nodes = {{"/dev/media0", {}}};
  for (const api::Ioctl name : IoctlsFor("/dev/media0"))
    nodes["/dev/media0"].NoteOutcome(name, ENOTTY);
  std::map<api::Ioctl, int> inserted;
  for (uint64_t seed = 0; seed < 2000; ++seed) {
    pb::Trace input = EmptyFuzzInput();
    Mutator mutator(nodes, seed);
    EXPECT_FALSE(mutator.Visit(&input));
    mutator.Mutate(&input);
    // Count inputs, not calls: other mutations copy a call once it is there.
    std::set<api::Ioctl> names;
    for (const pb::Event& event : input.events()) names.insert(event.ioctl().name());
    for (const api::Ioctl name : names) ++inserted[name];
  }
  // One insertion in fifty is of any ioctl, in case the node has it after all. None is favoured.
  const std::vector<api::Ioctl>& names = IoctlsFor("/dev/media0");
  EXPECT_GT(inserted[names.back()], 0);
  EXPECT_LT(inserted[names.front()], 2 * inserted[names.back()]);
}

TEST(Mutator, TurnsFromCallsAndNodesThatBringNothingNew) {
  Vocabularies nodes = {{"/dev/video0", {}}, {"/dev/video1", {}}};
  for (const api::Ioctl name : IoctlsFor("/dev/video0")) {
    for (int i = 0; i < 200; ++i) nodes["/dev/video0"].NoteYield(name, false);
  }
  nodes["/dev/video0"].NoteYield(api::VIDIOC_S_STD, true);
  int visits = 0, standards = 0;
  for (uint64_t seed = 0; seed < 200; ++seed) {
    pb::Trace input = EmptyFuzzInput();
    ASSERT_TRUE(Mutator(nodes, seed).Visit(&input));
    visits += input.events(0).device() == "/dev/video1";
    input = AsFuzzInput(ParseTraceDsl("open /dev/video0"));
    ASSERT_TRUE(Mutator(nodes, seed).InsertIoctl(&input));
    standards += Is(input.events(1), api::VIDIOC_S_STD);
  }
  EXPECT_GT(visits, 170);
  EXPECT_GT(standards, 50);
}

TEST(Mutator, VariesACallWhereItStands) {
  const pb::Trace original = AsFuzzInput(ParseTraceDsl("open /dev/video0\nS_INPUT value=1\nclose"));
  const Vocabularies nodes = Nodes();
  std::set<std::string> arguments;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    pb::Trace input = original;
    ASSERT_TRUE(Mutator(nodes, seed).Vary(&input));
    ASSERT_GT(input.events_size(), 3);
    EXPECT_EQ(input.events(1).DebugString(), original.events(1).DebugString());
    for (int i = 2; i + 1 < input.events_size(); ++i) {
      EXPECT_TRUE(Is(input.events(i), api::VIDIOC_S_INPUT));
      arguments.insert(input.events(i).ioctl().before().DebugString());
    }
  }
  EXPECT_GT(arguments.size(), 5U);
}

TEST(Mutator, AddsAWholeStream) {
  pb::Trace input = AsFuzzInput(Stream());
  input.mutable_events()->DeleteSubrange(1, input.events_size() - 1);
  const Vocabularies nodes = Nodes();
  ASSERT_TRUE(Mutator(nodes, 1).InsertStream(&input));
  std::vector<api::Ioctl> names;
  for (const pb::Event& event : input.events()) names.push_back(event.ioctl().name());
  names.erase(std::unique(names.begin(), names.end()), names.end());
  EXPECT_THAT(names,
              testing::ElementsAre(api::UNKNOWN_IOCTL, api::VIDIOC_STREAMOFF, api::VIDIOC_REQBUFS,
                                   api::VIDIOC_QBUF, api::VIDIOC_STREAMON, api::VIDIOC_DQBUF));
}

TEST(Mutator, ShrinksLargeFramesOnlyWhereTheyWouldBeMade) {
  pb::Trace input = AsFuzzInput(ParseTraceDsl(R"(
open /dev/video0
S_FMT type=VIDEO_CAPTURE pix.width=4096 pix.height=2160 pix.pixelformat=YUYV
)"));
  const auto width = [&] { return input.events(1).ioctl().before().format().pix().width(); };
  const Vocabularies nodes = Nodes();
  Mutator mutator(nodes, 1);
  mutator.ShrinkFrames(&input);
  EXPECT_EQ(width(), 4096U);
  pb::Event& start = *input.add_events() = input.events(1);
  start.mutable_ioctl()->set_name(api::VIDIOC_STREAMON);
  mutator.ShrinkFrames(&input);
  EXPECT_LE(width(), 640U);
}

TEST(FuzzInput, ComesBackFromItsFileAndNoOtherTraceIsOne) {
  const pb::Trace input = Mutated(3);
  EXPECT_EQ(UnpackFuzzInput(*Pack(input))->DebugString(), input.DebugString());
  EXPECT_FALSE(UnpackFuzzInput(*Pack(Stream())).ok());
}

TEST(FuzzInput, EssenceKeepsTheQueriesThatItIsAskedTo) {
  const auto tries = [](const pb::Trace& input) {
    return std::count_if(input.events().begin(), input.events().end(),
                         [](const pb::Event& call) { return Is(call, api::VIDIOC_TRY_FMT); });
  };
  EXPECT_EQ(tries(EffectiveCalls(Stream())), 0);
  EXPECT_EQ(tries(EffectiveCalls(Stream(), {2})), 1);
}

TEST(FuzzInput, ExcerptsKeepEachStreamWithItsSetUp) {
  constexpr int kStreams = 40;
  pb::Trace trace = Stream();
  pb::Event close = trace.events(0);
  close.mutable_close();
  *trace.add_events() = close;
  const auto once = trace.events();
  for (int i = 1; i < kStreams; ++i) {
    for (pb::Event event : once) {
      event.set_handle(event.handle() + i);
      *trace.add_events() = event;
    }
  }
  // One more call at the start, so that no cut falls between two streams by luck.
  *trace.mutable_events(2) = trace.events(3);
  const MemoryFile file = *MemoryFile::Holding(*Pack(trace));
  const auto reader = *TraceReader::Open(file.path());
  const std::vector<pb::Trace> excerpts =
      *ExcerptsOf(*reader, *ProgramSide::Of(*reader), {{"/dev/video0", "/dev/video0"}});
  int frames = 0;
  for (const pb::Trace& excerpt : excerpts) {
    std::set<uint32_t> prepared;
    for (const pb::Event& call : excerpt.events()) {
      if (Is(call, api::VIDIOC_S_FMT)) prepared.insert(call.handle());
      EXPECT_TRUE(!call.ioctl().before().has_buf_type() || prepared.contains(call.handle()));
      frames += Is(call, api::VIDIOC_DQBUF);
    }
  }
  EXPECT_EQ(frames, kStreams);
}

TEST(Minimiser, KeepsOnlyTheNeededCallsThoughItRestartsAfterEachTrial) {
  const auto fails = [](const pb::Trace& input) {
    bool streaming = false;
    for (const pb::Event& event : input.events()) {
      if (streaming && Is(event, api::VIDIOC_DQBUF)) return true;
      streaming |= Is(event, api::VIDIOC_STREAMON);
    }
    return false;
  };
  pb::Trace best = AsFuzzInput(Stream());
  std::string saved;
  for (int trials = 0;; ++trials) {
    ASSERT_LT(trials, 30);
    Minimiser minimiser(saved);
    const std::optional<pb::Trace> candidate = minimiser.Next(best);
    saved = minimiser.Text();
    if (!candidate) break;
    if (fails(*candidate)) best = *candidate;
  }
  EXPECT_EQ(best.events_size(), 3);
}

TEST(Neighbours, KeepASeedsStreamForEachAdvertisedFormatBeforeAnythingElse) {
  Vocabularies nodes = Nodes();
  const pb::Trace listing = ParseTraceDsl(R"(
open /dev/video0
ENUM_FMT type=VIDEO_CAPTURE -> pixelformat=GREY
ENUM_FMT type=VIDEO_CAPTURE index=1 -> pixelformat=NV12
)");
  for (const pb::Event& event : listing.events()) nodes["/dev/video0"].Learn(event.ioctl());
  Random random(1);
  Neighbours neighbours(nodes, {AsFuzzInput(Stream())}, random);
  std::set<uint32_t> formats;
  std::set<int> gains;
  int races = 0;
  for (bool urgent = true; const auto input = neighbours.Next(); urgent = neighbours.HasUrgent()) {
    EXPECT_TRUE(MakesFrames(*input));
    for (const pb::Event& call : input->events()) {
      ASSERT_TRUE(ValidateEvent(call).ok() && ValidateArguments(call).ok()) << call.DebugString();
      const api::Argument& asked = call.ioctl().before();
      if (urgent && Is(call, api::VIDIOC_S_FMT) && asked.format().pix().width() == 640)
        formats.insert(asked.format().pix().pixelformat());
      for (const api::ExtControl& control : asked.ext_controls().controls())
        gains.insert(control.value());
      races += IsRacing(call);
    }
  }
  EXPECT_THAT(formats,
              testing::UnorderedElementsAre(api::V4L2_PIX_FMT_GREY, api::V4L2_PIX_FMT_NV12));
  EXPECT_THAT(gains, testing::IsSupersetOf({10, 13, 20}));
  EXPECT_EQ(races, 6 * 7);
}

TEST(Neighbours, TryEachStandardAtOnceOnAnInputThatHasIt) {
  Vocabularies nodes = Nodes();
  const pb::Trace listing = ParseTraceDsl(R"(
open /dev/video0
ENUMINPUT -> type=CAMERA
ENUMINPUT index=1 -> std=1
ENUMINPUT index=2 -> std=3
ENUMSTD -> id=1
ENUMSTD index=1 -> id=2
)");
  for (const pb::Event& event : listing.events()) nodes["/dev/video0"].Learn(event.ioctl());
  Random random(1);
  Neighbours neighbours(nodes, {}, random);
  std::multiset<std::tuple<int, uint64_t, bool>> tried;
  for (bool urgent = true; const auto input = neighbours.Next(); urgent = neighbours.HasUrgent()) {
    int source = -1;
    for (const pb::Event& call : input->events()) {
      const api::Argument& asked = call.ioctl().before();
      if (Is(call, api::VIDIOC_S_INPUT)) source = asked.integer().value();
      if (Is(call, api::VIDIOC_S_STD)) tried.emplace(source, asked.std_id().id(), urgent);
    }
  }
  EXPECT_EQ(tried, decltype(tried)({{1, 1, true}, {2, 1, false}, {2, 2, true}}));
}

TEST(Neighbours, ComeInAnotherOrderForEachSeed) {
  const auto all = [](uint64_t seed) {
    Random random(seed);
    Neighbours neighbours(Nodes(), {AsFuzzInput(Stream())}, random);
    std::vector<std::string> inputs;
    while (const auto input = neighbours.Next()) inputs.push_back(input->SerializeAsString());
    return inputs;
  };
  const std::vector<std::string> first = all(1), second = all(2);
  EXPECT_TRUE(first != second);
  EXPECT_TRUE(std::is_permutation(first.begin(), first.end(), second.begin(), second.end()));
}

TEST(Hints, StaySmallForACallWithALongList) {
  pb::Trace driven = ParseTraceDsl("open /dev/video0\nS_EXT_CTRLS count=64\n");
  api::ExtControls& list =
      *driven.mutable_events(1)->mutable_ioctl()->mutable_before()->mutable_ext_controls();
  for (int i = 0; i < 64; ++i) {
    api::ExtControl& control = *list.add_controls();
    control.set_id(7);
    control.set_size(1000);
    control.set_payload(std::string(1000, 'x'));
  }
  const size_t call_size = driven.events(1).ByteSizeLong();
  Hints hints;
  for (uint64_t operand = 10; operand < 400; ++operand) hints.Learn(driven, {{1, {{7, operand}}}});
  size_t total = 0;
  while (const auto input = hints.Next()) {
    EXPECT_EQ(input->events_size(), 3);
    total += input->ByteSizeLong();
  }
  EXPECT_GE(total, Hints::kMostWaitingBytes);
  EXPECT_LT(total, Hints::kMostWaitingBytes + 3 * call_size);
}

TEST(MemoryBudget, EndsAnInputWhoseCallsPointToMegabytes) {
  pb::Event call = ParseTraceDsl("open /dev/video0\nS_EXT_CTRLS count=1\n").events(1);
  api::ExtControls& list = *call.mutable_ioctl()->mutable_before()->mutable_ext_controls();
  list.add_controls()->set_payload(std::string(1 << 20, 'x'));
  call.mutable_ioctl()->clear_after();
  MemoryBudget budget(Kernel::Own());
  int made = 0;
  for (; made < kLongestFuzzInput && budget.Admit(call); ++made) budget.Follow(call);
  EXPECT_EQ(made, 4);

  Vocabulary vocabulary;
  vocabulary.Learn(call.ioctl());
  EXPECT_TRUE(vocabulary.All<api::ExtControls>().empty());
}

TEST(Hints, TryOnceWhatAFieldWasComparedWith) {
  Hints hints;
  const std::map<int, Comparisons> compared = {{3, {{9001, 480}, {5, 6}}}};
  hints.Learn(Stream(), compared);
  hints.Learn(Stream(), compared);
  std::multiset<uint32_t> heights;
  while (const auto input = hints.Next()) {
    for (const pb::Event& call : input->events()) {
      if (Is(call, api::VIDIOC_S_FMT))
        heights.insert(call.ioctl().before().format().pix().height());
    }
  }
  EXPECT_THAT(heights, testing::ElementsAre(480, 9000, 9001, 9002));
}

// Runs a triage to its end, and restarts it from its text at each step. Returns the number of runs.
int RunTriage(Triage& triage, pb::Trace& best,
              const std::function<bool(const pb::Trace&, int)>& fails) {
  for (int runs = 0;; ++runs) {
    const std::optional<pb::Trace> trial = triage.Next(best);
    if (!trial) return runs;
    triage = Triage(triage.Text());
    EXPECT_EQ(triage.NoteRepeat(Mutated(1)), Triage::kNotTheTrial);
    if (fails(*trial, runs) && triage.NoteRepeat(*trial) == Triage::kSmaller) best = *trial;
    triage = Triage(triage.Text());
  }
}

TEST(Triage, DoesNotMinimiseWhatNeverRepeats) {
  Triage triage;
  pb::Trace best = AsFuzzInput(Stream());
  EXPECT_EQ(RunTriage(triage, best, [](const pb::Trace&, int) { return false; }), 5);
  EXPECT_EQ(triage.rate().repeats, 0);
  EXPECT_EQ(triage.rate().runs, 5);
}

TEST(Triage, CountsHowOftenTheMinimisedInputRepeats) {
  Triage triage;
  pb::Trace best = AsFuzzInput(Stream());
  RunTriage(triage, best, [](const pb::Trace& input, int) { return MakesFrames(input); });
  EXPECT_EQ(best.events_size(), 3);
  EXPECT_FALSE(triage.PrefersOriginal());
  EXPECT_EQ(triage.rate().repeats, 5);
}

TEST(Triage, SpendsLittleOnWhatComesAndGoesAndKeepsTheInputThatRepeats) {
  Triage triage;
  pb::Trace best = AsFuzzInput(Stream());
  while (best.events_size() < kLongestFuzzInput) *best.add_events() = best.events(2);
  EXPECT_EQ(
      RunTriage(triage, best, [](const pb::Trace&, int run) { return run % 2 == 1 && run < 6; }),
      5 + 40 + 5);
  EXPECT_TRUE(triage.PrefersOriginal());
  EXPECT_EQ(triage.rate().repeats, 2);
}

TEST(TimeShare, HoldsWorkToItsShare) {
  TimeShare share(25);
  Nanos limited = 0;
  for (int i = 0; i < 3000; ++i) {
    share.Add(kMillisecond, /*limited=*/false);
    for (; share.HasRoom(); limited += 50 * kMillisecond)
      share.Add(50 * kMillisecond, /*limited=*/true);
  }
  EXPECT_NEAR(limited, kSecond, 50 * kMillisecond);
}

TEST(ModuleMap, GivesTheSamePlacesWhenAddressesAreRandomised) {
  const ModuleMap one("cam 4096 0 - Live 0xffffffffa0002000 (O)\n", "ffffffff81000000 T _stext\n");
  const ModuleMap other("cam 4096 0 - Live 0xffffffffc0550000\n",
                        "0 A x\nffffffff9ae00000 T _stext\n");
  EXPECT_EQ(one.Locate(0xa00020ab), "cam ab");
  EXPECT_EQ(other.Locate(0xc05500ab), "cam ab");
  EXPECT_EQ(one.Locate(0x81000123), "vmlinux 123");
  EXPECT_EQ(other.Locate(0x9ae00123), "vmlinux 123");
}

TEST(KernelLog, TitlesHaveNoAddressOrProcess) {
  for (const auto& [line, title] : std::map<std::string, std::string>{
           {"WARNING: CPU: 1 PID: 77 at 0xffffffffc0a1b2c3", "WARNING: CPU:"},
           {"WARNING: kernel stack regs at ffffc90000abfe00 in app:81 has bad 'bp'",
            "WARNING: kernel stack regs at"},
           {"BUG: stack guard page was hit at ffffffffdeadbeef (stack is x)",
            "BUG: stack guard page was hit at"},
           {"BUG: Bad page state in process app  pfn:ab12", "BUG: Bad page state in process"},
           {"BUG: Bad rss-counter state mm:ffffa88801 type:MM_ANONPAGES",
            "BUG: Bad rss-counter state"},
           {"BUG: scheduling while atomic: app/81/0x00000002", "BUG: scheduling while atomic:"}}) {
    EXPECT_EQ(ReportsIn(line).at(0).title, title);
  }
}

TEST(KernelLog, TitlesLeaveOutWhatVaries) {
  std::vector<std::string> titles;
  for (const Symptom& report : ReportsIn(R"(cam: an ordinary line
[  3.5] WARNING: CPU: 1 PID: 7 at drivers/a.c:9 set_rate.cold+0x1/0x2 [cam]
[  3.6] RIP: 0010:set_rate.cold+0x1/0x2 [cam]
BUG: KASAN: use-after-free in fill+0x10/0x20 [cam]
[  4.0][   T9] BUG: kernel NULL pointer dereference, address: 0000000000000008
Oops: 0000 [#1]
RIP: 0010:stop+0x4/0x8 [cam]
Kernel panic - not syncing: Fatal exception)")) {
    titles.push_back(report.title);
  }
  EXPECT_THAT(titles, testing::ElementsAre("WARNING in set_rate", "KASAN use-after-free in fill",
                                           "oops in stop"));
}

}  // namespace
}  // namespace v4l2tape::fuzz
