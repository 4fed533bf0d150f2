#include "differ/calls/call_diff.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <set>
#include <unordered_set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "differ/calls/common_subsequence.h"
#include "schema/abi/ioctls.h"
#include "schema/match/request_key.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using Verdict = AlignedCall::Verdict;
using Positions = std::vector<size_t>;

constexpr size_t kUnpaired = SIZE_MAX;
// How far the calls of a thread that acts on frames may lag behind the stream.
constexpr uint64_t kFramesOfLag = 2;

// One trace's part in the comparison of a node.
struct CallSide {
  const CallList& list;
  const NodeCalls& node;
  // For each of the list's streams, the frames of the other trace's stream, if it has one.
  const std::vector<std::optional<uint64_t>>& other_frames;
  std::vector<const FoldedCall*> calls;
  Positions partners;
  std::unordered_set<uint64_t> keys;
};

std::vector<std::optional<uint64_t>> OtherFrames(const CallList& own, const CallList& other,
                                                 const std::map<std::string, std::string>& pairs) {
  std::vector<std::optional<uint64_t>> frames;
  for (const CallList::Stream& stream : own.streams) {
    std::optional<uint64_t>& count = frames.emplace_back();
    const auto pair = pairs.find(stream.device);
    const auto node = pair == pairs.end() ? other.nodes.end() : other.nodes.find(pair->second);
    if (node != other.nodes.end() && stream.ordinal < node->second.streams.size())
      count = other.streams[node->second.streams[stream.ordinal]].frames;
  }
  return frames;
}

class NodeAligner {
 public:
  NodeAligner(CallSide before, CallSide after) : old_(std::move(before)), new_(std::move(after)) {
    for (CallSide* side : {&old_, &new_}) {
      for (const FoldedCall& call : side->node.calls) {
        side->keys.insert(call.key);
        if (!IsPastOtherStream(*side, call)) side->calls.push_back(&call);
      }
      side->partners.assign(side->calls.size(), kUnpaired);
    }
    displaced_.assign(new_.calls.size(), false);
  }

  std::vector<AlignedCall> Align() {
    PairThreads();
    const Positions old_rest = Unpaired(old_);
    const Positions new_rest = Unpaired(new_);
    PairInOrder(old_rest, new_rest, &FoldedCall::key);
    PairDisplaced();
    PairBetweenNeighbours(old_rest, new_rest);
    return Merge(FindMoves());
  }

 private:
  const CallSide& Other(const CallSide& side) const { return &side == &old_ ? new_ : old_; }

  bool IsPolled(const FoldedCall& call) const {
    return old_.node.polled.contains(call.key) || new_.node.polled.contains(call.key);
  }

  // Whether both programs make such calls during streams, and at least one does so repeatedly.
  bool IsPerFrame(const FoldedCall& call) const {
    const auto before = old_.node.in_streams.find(call.subject);
    const auto after = new_.node.in_streams.find(call.subject);
    return call.kind != FoldedCall::Kind::kStream && before != old_.node.in_streams.end() &&
           after != new_.node.in_streams.end() && std::max(before->second, after->second) > 1;
  }

  // Whether the call is routine, and comes between frames that the other trace never reached.
  bool IsPastOtherStream(const CallSide& side, const FoldedCall& call) const {
    if (!call.stream || call.frame == side.list.streams[*call.stream].frames) return false;
    return call.frame > side.other_frames[*call.stream].value_or(UINT64_MAX) &&
           (call.kind == FoldedCall::Kind::kQuery || IsPerFrame(call));
  }

  bool IsExtraPoll(const CallSide& side, const FoldedCall& call) const {
    return IsPolled(call) && Other(side).keys.contains(call.key);
  }

  // Whether timing explains that the call has no partner.
  bool NeedsNoPartner(const CallSide& side, const FoldedCall& call) const {
    if (IsExtraPoll(side, call)) return true;
    if (!call.stream || !IsPerFrame(call)) return false;
    const uint64_t frames = side.list.streams[*call.stream].frames;
    const uint64_t other_frames = side.other_frames[*call.stream].value_or(frames);
    return frames != other_frames && call.frame + kFramesOfLag >= std::min(frames, other_frames);
  }

  static Positions Unpaired(const CallSide& side) {
    Positions positions;
    for (size_t i = 0; i < side.calls.size(); ++i) {
      if (side.partners[i] == kUnpaired) positions.push_back(i);
    }
    return positions;
  }

  void Pair(size_t before, size_t after) {
    old_.partners[before] = after;
    new_.partners[after] = before;
  }

  // The calls of each thread, under a key of them all. Equal threads are in order of appearance.
  static std::multimap<uint64_t, Positions> ThreadsOf(const CallSide& side) {
    std::map<uint32_t, Positions> threads;
    for (size_t i = 0; i < side.calls.size(); ++i) threads[side.calls[i]->thread].push_back(i);
    std::multimap<uint64_t, Positions> keyed;
    for (const FoldedCall* call : side.calls) {
      auto thread = threads.extract(call->thread);
      if (!thread) continue;
      uint64_t key = 0;
      for (const size_t i : thread.mapped()) key = ExtendKey(key, side.calls[i]->key);
      keyed.emplace(key, std::move(thread.mapped()));
    }
    return keyed;
  }

  void PairThreads() {
    std::multimap<uint64_t, Positions> new_threads = ThreadsOf(new_);
    for (const auto& [key, before] : ThreadsOf(old_)) {
      const auto after = new_threads.lower_bound(key);
      if (after == new_threads.end() || after->first != key ||
          after->second.size() != before.size()) {
        continue;
      }
      for (size_t i = 0; i < before.size(); ++i) Pair(before[i], after->second[i]);
      new_threads.erase(after);
    }
  }

  void PairInOrder(const Positions& before, const Positions& after, uint64_t FoldedCall::*key) {
    const auto keys = [&](const CallSide& side, const Positions& positions) {
      std::vector<uint64_t> values;
      values.reserve(positions.size());
      for (const size_t i : positions) values.push_back(side.calls[i]->*key);
      return values;
    };
    for (const auto& [i, j] : CommonSubsequence(keys(old_, before), keys(new_, after)))
      Pair(before[i], after[j]);
  }

  void PairDisplaced() {
    std::set<std::pair<uint64_t, size_t>> waiting;
    for (const size_t i : Unpaired(old_)) waiting.emplace(old_.calls[i]->key, i);
    for (const size_t j : Unpaired(new_)) {
      const auto found = waiting.lower_bound({new_.calls[j]->key, 0});
      if (found == waiting.end() || found->first != new_.calls[j]->key) continue;
      Pair(found->second, j);
      displaced_[j] = true;
      waiting.erase(found);
    }
  }

  // The arguments are the calls that step 2 had, so the pairs that it made are in the same order
  // in both.
  void PairBetweenNeighbours(const Positions& before, const Positions& after) {
    std::map<size_t, std::array<Positions, 2>> stretches;
    for (const CallSide* side : {&old_, &new_}) {
      const bool is_new = side == &new_;
      size_t neighbours = 0;
      for (const size_t i : is_new ? after : before) {
        if (side->partners[i] != kUnpaired) {
          neighbours += displaced_[is_new ? i : side->partners[i]] ? 0 : 1;
        } else if (!IsExtraPoll(*side, *side->calls[i])) {
          stretches[neighbours][is_new ? 1 : 0].push_back(i);
        }
      }
    }
    for (const auto& [place, calls] : stretches)
      PairInOrder(calls[0], calls[1], &FoldedCall::subject);
  }

  // Returns, for each new call, whether it has moved.
  std::vector<bool> FindMoves() const {
    std::map<std::pair<uint32_t, uint32_t>, Positions> threads;
    for (size_t j = 0; j < new_.calls.size(); ++j) {
      const FoldedCall& call = *new_.calls[j];
      if (new_.partners[j] != kUnpaired && !IsPolled(call))
        threads[{old_.calls[new_.partners[j]]->thread, call.thread}].push_back(j);
    }
    std::vector<bool> moved(new_.calls.size());
    for (auto& [ids, positions] : threads) {
      // Look for an earlier call that was later, and then the other way round.
      for (const int64_t direction : {1, -1}) {
        int64_t latest = INT64_MIN;
        int64_t latest_change = INT64_MIN;
        for (const size_t j : positions) {
          const int64_t was = direction * static_cast<int64_t>(new_.partners[j]);
          const bool is_query = new_.calls[j]->kind == FoldedCall::Kind::kQuery;
          if (displaced_[j] && (is_query ? latest_change : latest) > was) moved[j] = true;
          latest = std::max(latest, was);
          if (!is_query) latest_change = std::max(latest_change, was);
        }
        std::reverse(positions.begin(), positions.end());
      }
    }
    return moved;
  }

  AlignedCall Compare(const FoldedCall& before, const FoldedCall& after, bool moved) const {
    AlignedCall aligned{moved ? Verdict::kMoved : Verdict::kSame, &before, &after};
    const pb::Event old_sample = before.Sample();
    const pb::Event new_sample = after.Sample();
    // A stream that moved no buffer has its start as its sample.
    if (IsSameFunction(old_sample, new_sample))
      aligned.differences = CompareInputs(old_sample, new_sample, old_.node.decode_context);
    // How many output buffers are queued first depends on how many frames there are.
    if (before.kind == FoldedCall::Kind::kFirstBuffers && before.count != after.count &&
        !IsOutput(old_sample.ioctl().before().buffer().type())) {
      aligned.differences.push_back(
          {"buffers", absl::StrCat(before.count), absl::StrCat(after.count)});
    }
    if (!aligned.differences.empty()) aligned.verdict = Verdict::kChanged;
    return aligned;
  }

  // The number of calls on this side that the other trace may have lasted for.
  size_t ComparedCount(const CallSide& side) const {
    size_t count = side.calls.size();
    if (Other(side).list.complete) return count;
    while (count > 0 && side.partners[count - 1] == kUnpaired) --count;
    return count;
  }

  // Lists the new calls in order, and each removed call after the one that it followed.
  std::vector<AlignedCall> Merge(const std::vector<bool>& moved) const {
    std::vector<AlignedCall> merged;
    const size_t old_count = ComparedCount(old_);
    const auto add_removed_from = [&](size_t i) {
      for (; i < old_count && old_.partners[i] == kUnpaired; ++i) {
        if (!NeedsNoPartner(old_, *old_.calls[i]))
          merged.push_back({Verdict::kRemoved, old_.calls[i], nullptr});
      }
    };
    add_removed_from(0);
    for (size_t j = 0, count = ComparedCount(new_); j < count; ++j) {
      if (const size_t i = new_.partners[j]; i != kUnpaired) {
        merged.push_back(Compare(*old_.calls[i], *new_.calls[j], moved[j]));
        add_removed_from(i + 1);
      } else if (!NeedsNoPartner(new_, *new_.calls[j])) {
        merged.push_back({Verdict::kAdded, nullptr, new_.calls[j]});
      }
    }
    return merged;
  }

  CallSide old_;
  CallSide new_;
  std::vector<bool> displaced_;  // For each new call, whether step 3 paired it.
};

// Pairs up the nodes that the programs used, in both directions.
struct UsedNodePairs {
  UsedNodePairs(const CallList& before, const CallList& after,
                const std::map<std::string, std::string>& identical) {
    for (const auto& [old_path, new_path] : identical) {
      if (before.nodes.contains(old_path) && after.nodes.contains(new_path))
        Add(old_path, new_path);
    }
    // Nothing identifies a node that was only opened, or could not be, except its path.
    for (const auto& [path, node] : before.nodes) {
      if (after.nodes.contains(path) && !identical.contains(path)) Add(path, path);
    }
    // Each program has a node left, so it has changed from one to the other.
    const auto kind = [](const std::string& path) {
      return path.substr(0, path.find_last_not_of("0123456789") + 1);
    };
    for (const auto& [old_path, old_node] : before.nodes) {
      for (const auto& [new_path, new_node] : after.nodes) {
        if (kind(old_path) == kind(new_path) && Add(old_path, new_path)) replaced.insert(old_path);
      }
    }
  }

  bool Add(const std::string& old_path, const std::string& new_path) {
    if (forward.contains(old_path) || backward.contains(new_path)) return false;
    forward[old_path] = new_path;
    backward[new_path] = old_path;
    return true;
  }

  std::map<std::string, std::string> forward;
  std::map<std::string, std::string> backward;
  std::set<std::string> replaced;  // Old paths whose partner is another device.
};

// Makes the change of device a difference of the first call that both traces have.
void NoteOtherDevice(NodeCallDiff& node) {
  for (AlignedCall& call : node.calls) {
    if (call.before == nullptr || call.after == nullptr) continue;
    call.verdict = Verdict::kChanged;
    call.differences.push_back({"device", Printable(node.old_path), Printable(node.new_path)});
    return;
  }
}

}  // namespace

std::vector<NodeCallDiff> DiffCalls(const CallList& before, const CallList& after,
                                    const std::map<std::string, std::string>& node_pairs) {
  UsedNodePairs pairs(before, after, node_pairs);
  const auto new_frames = OtherFrames(before, after, pairs.forward);
  const auto old_frames = OtherFrames(after, before, pairs.backward);
  std::vector<NodeCallDiff> nodes;
  nodes.reserve(before.nodes.size() + after.nodes.size());
  for (const auto& [path, node] : after.nodes) nodes.push_back({pairs.backward[path], path});
  for (const auto& [path, node] : before.nodes) {
    if (!pairs.forward.contains(path)) nodes.push_back({path, ""});
  }
  const NodeCalls unused;
  const auto calls_on = [&](const CallList& list, const std::string& path) -> const NodeCalls& {
    const auto found = list.nodes.find(path);
    return found == list.nodes.end() ? unused : found->second;
  };
  for (NodeCallDiff& node : nodes) {
    node.calls = NodeAligner({before, calls_on(before, node.old_path), new_frames},
                             {after, calls_on(after, node.new_path), old_frames})
                     .Align();
    if (pairs.replaced.contains(node.old_path)) NoteOtherDevice(node);
  }
  return nodes;
}

}  // namespace v4l2tape
