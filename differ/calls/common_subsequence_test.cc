#include "differ/calls/common_subsequence.h"

#include <algorithm>
#include <random>

#include "gtest/gtest.h"

namespace v4l2tape {
namespace {

using Values = std::vector<uint64_t>;

size_t LongestByTable(const Values& a, const Values& b) {
  std::vector<std::vector<size_t>> table(a.size() + 1, std::vector<size_t>(b.size() + 1));
  for (size_t i = 0; i < a.size(); ++i) {
    for (size_t j = 0; j < b.size(); ++j) {
      table[i + 1][j + 1] =
          a[i] == b[j] ? table[i][j] + 1 : std::max(table[i][j + 1], table[i + 1][j]);
    }
  }
  return table.back().back();
}

size_t CheckedLength(const Values& a, const Values& b, int64_t most_edits) {
  const auto matches = CommonSubsequence(a, b, most_edits);
  for (size_t i = 0; i < matches.size(); ++i) {
    EXPECT_EQ(a.at(matches[i].first), b.at(matches[i].second));
    if (i == 0) continue;
    EXPECT_LT(matches[i - 1].first, matches[i].first);
    EXPECT_LT(matches[i - 1].second, matches[i].second);
  }
  return matches.size();
}

TEST(CommonSubsequenceTest, IsLongestWithinTheLimitAndValidBeyondIt) {
  std::mt19937 random(testing::UnitTest::GetInstance()->random_seed());
  for (int round = 0; round < 2000; ++round) {
    Values a(random() % 30);
    Values b(random() % 30);
    for (uint64_t& value : a) value = random() % 5;
    for (uint64_t& value : b) value = 1 + random() % 5;
    ASSERT_EQ(CheckedLength(a, b, 60), LongestByTable(a, b));
    CheckedLength(a, b, 1 + round % 4);
  }
}

TEST(CommonSubsequenceTest, GoesOnAfterTheLimit) {
  Values a;
  Values b;
  for (uint64_t i = 0; i < 1000; i += 10) {
    a.insert(a.end(), {i, i + 1, i + 2, i + 3, i + 4});
    b.insert(b.end(), {i + 1, i, i + 2, i + 3, i + 4});
  }
  EXPECT_EQ(CheckedLength(a, b, 8), 400);
}

}  // namespace
}  // namespace v4l2tape
