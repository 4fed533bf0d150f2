#include "differ/calls/common_subsequence.h"

#include <algorithm>
#include <iterator>
#include <span>
#include <unordered_set>

namespace v4l2tape {
namespace {

struct Element {
  uint64_t value = 0;
  size_t position = 0;
};

std::vector<Element> SharedElements(const std::vector<uint64_t>& own,
                                    const std::vector<uint64_t>& other) {
  const std::unordered_set<uint64_t> others(other.begin(), other.end());
  std::vector<Element> shared;
  for (size_t i = 0; i < own.size(); ++i) {
    if (others.contains(own[i])) shared.push_back({own[i], i});
  }
  return shared;
}

// A path has used x elements of `a` and y of `b`. After d edits, of which i are deletions, it has
// y = x + d - 2i, and furthest_[d][i] is the largest x of such a path, or -1 if there is none.
class EditSearch {
 public:
  EditSearch(std::span<const Element> a, std::span<const Element> b) : a_(a), b_(b) {}

  // Appends the matches of the best path, and returns its x and y.
  std::pair<int64_t, int64_t> Run(int64_t most_edits,
                                  std::vector<std::pair<size_t, size_t>>& matches) {
    for (int64_t d = 0;; ++d) {
      furthest_.emplace_back(d + 1, -1);
      int64_t best = 0;
      int64_t best_length = -1;
      for (int64_t i = 0; i <= d; ++i) {
        int64_t x = LastEdit(d, i).x;
        if (x < 0) continue;
        int64_t y = x + d - 2 * i;
        for (; x < std::ssize(a_) && y < std::ssize(b_) && a_[x].value == b_[y].value; ++x) ++y;
        furthest_[d][i] = x;
        if (x + y <= best_length) continue;
        best = i;
        best_length = x + y;
      }
      if (d < most_edits && best_length < std::ssize(a_) + std::ssize(b_)) continue;
      AppendMatches(d, best, matches);
      return {furthest_[d][best], best_length - furthest_[d][best]};
    }
  }

 private:
  struct Edit {
    int64_t x = -1;  // After the edit.
    bool deletes = false;
  };

  Edit LastEdit(int64_t d, int64_t i) const {
    if (d == 0) return {0};
    const std::vector<int64_t>& earlier = furthest_[d - 1];
    Edit edit;
    if (i < d && earlier[i] >= 0 && earlier[i] + d - 2 * i <= std::ssize(b_)) edit = {earlier[i]};
    if (i > 0 && earlier[i - 1] >= std::max<int64_t>(edit.x, 0) && earlier[i - 1] < std::ssize(a_))
      edit = {earlier[i - 1] + 1, true};
    return edit;
  }

  void AppendMatches(int64_t d, int64_t i, std::vector<std::pair<size_t, size_t>>& matches) const {
    const int64_t first = std::ssize(matches);
    for (; d >= 0; --d) {
      const Edit edit = LastEdit(d, i);
      for (int64_t x = furthest_[d][i] - 1; x >= edit.x; --x)
        matches.emplace_back(a_[x].position, b_[x + d - 2 * i].position);
      i -= edit.deletes ? 1 : 0;
    }
    std::reverse(matches.begin() + first, matches.end());
  }

  const std::span<const Element> a_;
  const std::span<const Element> b_;
  std::vector<std::vector<int64_t>> furthest_;
};

}  // namespace

std::vector<std::pair<size_t, size_t>> CommonSubsequence(const std::vector<uint64_t>& a,
                                                         const std::vector<uint64_t>& b,
                                                         int64_t most_edits) {
  const std::vector<Element> shared_a = SharedElements(a, b);
  const std::vector<Element> shared_b = SharedElements(b, a);
  std::span<const Element> rest_a = shared_a;
  std::span<const Element> rest_b = shared_b;
  std::vector<std::pair<size_t, size_t>> matches;
  while (!rest_a.empty() && !rest_b.empty()) {
    const auto [x, y] = EditSearch(rest_a, rest_b).Run(most_edits, matches);
    rest_a = rest_a.subspan(x);
    rest_b = rest_b.subspan(y);
  }
  return matches;
}

}  // namespace v4l2tape
