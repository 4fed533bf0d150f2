#include "profile/buffer_ledger.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "schema/limits.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape {
namespace {

using testing::ElementsAre;
using testing::FieldsAre;
using testing::IsEmpty;

// The ledger after these calls on a queue of three buffers.
BufferLedger After(const std::string& calls) {
  const pb::Trace trace =
      ParseTraceDsl("open /dev/video0\nREQBUFS memory=MMAP count=2 -> count=3\n" + calls);
  BufferLedger ledger;
  for (const pb::Event& event : trace.events()) ledger.Follow(event);
  return ledger;
}

TEST(BufferLedger, HasTheBuffersThatTheDriverGave) {
  const BufferLedger ledger = After("");
  EXPECT_EQ(ledger.size(), 3U);
  EXPECT_EQ(ledger.memory(), api::V4L2_MEMORY_MMAP);
  EXPECT_TRUE(ledger.IsDequeued(2));
  EXPECT_FALSE(ledger.Has(3));
  EXPECT_FALSE(ledger.IsDequeued(3));
  EXPECT_FALSE(ledger.streaming());
}

TEST(BufferLedger, MakesEveryTransitionFromEveryState) {
  using enum BufferLedger::State;
  const std::string reach[] = {"", "PREPARE_BUF index=1\n", "QBUF index=1\n"};
  const std::pair<const char*, std::array<BufferLedger::State, 3>> table[] = {
      // The state afterwards, from kDequeued, kPrepared and kQueued.
      {"PREPARE_BUF index=1", {kPrepared, kPrepared, kQueued}},
      {"QBUF index=1", {kQueued, kQueued, kQueued}},
      {"DQBUF -> index=1", {kDequeued, kDequeued, kDequeued}},
      {"STREAMON", {kDequeued, kPrepared, kQueued}},
      {"STREAMOFF", {kDequeued, kDequeued, kDequeued}},
      {"QUERYBUF index=1", {kDequeued, kPrepared, kQueued}},
      {"EXPBUF index=1", {kDequeued, kPrepared, kQueued}},
      {"DQBUF index=1 -> index=0", {kDequeued, kPrepared, kQueued}},
      {"CREATE_BUFS count=1 -> index=3", {kDequeued, kPrepared, kQueued}},
      {"REQBUFS count=2", {kDequeued, kDequeued, kDequeued}}};
  for (const auto& [call, states] : table) {
    for (size_t from = 0; from < states.size(); ++from) {
      const BufferLedger ledger = After(reach[from] + call);
      EXPECT_EQ(ledger.Find(1)->state, states[from]) << reach[from] << call;
      EXPECT_EQ(ledger.queued().size(), states[from] == kQueued ? 1U : 0U) << reach[from] << call;
    }
  }
}

TEST(BufferLedger, KeepsTheOrderOfQueueing) {
  const std::string queued = "QBUF index=2\nQBUF index=0\nQBUF index=1\nSTREAMON\n";
  EXPECT_THAT(After(queued).queued(), ElementsAre(2, 0, 1));
  EXPECT_THAT(After(queued + "DQBUF -> index=0\nQBUF index=0").queued(), ElementsAre(2, 1, 0));
  EXPECT_THAT(After(queued + "QBUF index=2").queued(), ElementsAre(2, 0, 1));
}

TEST(BufferLedger, StoppingKeepsTheBuffersAndAllocatingForgetsThem) {
  const std::string used = "QBUF index=0\nSTREAMON\nDQBUF\n";
  EXPECT_TRUE(After(used).streaming());
  EXPECT_TRUE(After(used).ever_queued());
  const BufferLedger stopped = After(used + "STREAMOFF");
  EXPECT_FALSE(stopped.streaming());
  EXPECT_FALSE(stopped.ever_queued());
  EXPECT_TRUE(stopped.Find(0)->ever_dequeued);
  EXPECT_FALSE(stopped.Find(1)->ever_dequeued);
  const BufferLedger renewed = After(used + "REQBUFS memory=USERPTR count=1");
  EXPECT_FALSE(renewed.streaming());
  EXPECT_FALSE(renewed.Find(0)->ever_dequeued);
  EXPECT_EQ(renewed.memory(), api::V4L2_MEMORY_USERPTR);
  EXPECT_TRUE(After(used + "REQBUFS count=0").empty());
}

TEST(BufferLedger, AddsAndRemovesRanges) {
  const BufferLedger ledger = After(
      "CREATE_BUFS memory=MMAP count=2 -> index=3\nQBUF index=1\nQBUF index=4\n"
      "REMOVE_BUFS index=1 count=3\nCREATE_BUFS memory=DMABUF count=0 -> index=2");
  EXPECT_THAT(ledger.queued(), ElementsAre(4));
  EXPECT_EQ(ledger.memory(), api::V4L2_MEMORY_MMAP);
  std::map<uint32_t, char> own = {{0, 'a'}, {1, 'b'}, {3, 'c'}, {4, 'd'}};
  ledger.EraseRemovedFrom(own);
  EXPECT_THAT(own, ElementsAre(testing::Key(0), testing::Key(4)));
}

TEST(BufferLedger, FindsTheFirstRowThatFitsOrElseTheLongest) {
  const BufferLedger ledger =
      After("REQBUFS count=8\nREMOVE_BUFS index=1 count=1\nREMOVE_BUFS index=3 count=3");
  EXPECT_THAT(ledger.FreeRange(1, 10), FieldsAre(1, 1));
  EXPECT_THAT(ledger.FreeRange(2, 10), FieldsAre(3, 2));
  EXPECT_THAT(ledger.FreeRange(4, 10), FieldsAre(3, 3));
  EXPECT_THAT(ledger.FreeRange(4, 32), FieldsAre(8, 4));
  EXPECT_EQ(After("").FreeRange(1, 3).count, 0U);
}

TEST(BufferLedger, ADequeueMayReturnBeforeTheQueueingOfAnotherThread) {
  EXPECT_THAT(After("DQBUF -> index=1\nthread=2 began=-15 QBUF index=1").queued(), IsEmpty());
  EXPECT_THAT(After("DQBUF -> index=1\nthread=2 QBUF index=1").queued(), ElementsAre(1));
  EXPECT_THAT(After("DQBUF -> index=1\nbegan=-15 QBUF index=1\nbegan=-25 QBUF index=1").queued(),
              ElementsAre(1));
}

TEST(BufferLedger, NotesWhetherABufferIsInARequest) {
  const std::string in_request = "QBUF index=1 flags=REQUEST_FD\n";
  EXPECT_TRUE(After(in_request).Find(1)->in_request);
  EXPECT_FALSE(After(in_request + "DQBUF -> index=1\nQBUF index=1").Find(1)->in_request);
}

TEST(BufferLedger, LearnsOfAnUnknownBufferOnlyIfCallsMayHaveBeenMissed) {
  const pb::Event queueing = ParseTraceDsl("open /dev/video0\nQBUF index=7 memory=MMAP").events(1);
  BufferLedger ledger;
  ledger.Follow(queueing);
  EXPECT_TRUE(ledger.empty());
  ledger.FollowPartial(queueing, queueing.ioctl().after());
  EXPECT_THAT(ledger.queued(), ElementsAre(7));
}

TEST(BufferLedger, BoundsWhatAFaultyDriverClaims) {
  EXPECT_EQ(After("REQBUFS count=0xffffffff").size(), kMaxBuffers);
  const BufferLedger at_the_end = After("QBUF index=0\nCREATE_BUFS count=4 -> index=0xffffffff");
  EXPECT_EQ(at_the_end.size(), 4U);
  EXPECT_THAT(at_the_end.queued(), ElementsAre(0));
  EXPECT_THAT(After("QBUF index=0\nCREATE_BUFS count=1 -> index=0").queued(), IsEmpty());
}

}  // namespace
}  // namespace v4l2tape
