// Runs the cases in cases/, which are written as short traces.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>
#include <regex>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "differ/report.h"
#include "schema/file/textproto.h"
#include "tests/support/trace_dsl.h"

namespace v4l2tape {
namespace {

using testing::Contains;
using testing::IsEmpty;

// The entries of a file. A line that starts with a space continues the one before.
std::vector<std::string> Entries(const std::string& name) {
  std::vector<std::string> entries;
  std::ifstream file("differ/cases/" + name);
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with(' ')) {
      entries.back() += " / " + line;
    } else if (!line.empty() && line[0] != ';') {
      entries.push_back(line);
    }
  }
  return entries;
}

struct Case {
  explicit Case(const std::string& entry) {
    const size_t end = entry.rfind("] ", entry.find_first_of("$/", entry.find("] ")));
    expected = entry.substr(1, end - 1);
    dsl = entry.substr(end + 2);
  }

  // `side` is "$1" or "$2".
  Capture Read(const std::string& side) const {
    static const std::regex choice("\\{([^}]*?)//([^}]*)\\}");
    static const std::regex word("\\$[A-Z0-9]+");
    static const auto* const words = [] {
      auto* table = new std::map<std::string, std::string>;
      for (const std::string& entry : Entries("words.txt"))
        table->insert(absl::StrSplit(entry, absl::MaxSplits(' ', 1)));
      return table;
    }();
    std::string text = std::regex_replace(dsl, choice, side) + " ";
    for (std::smatch match; std::regex_search(text, match, word);) {
      text = match.prefix().str() + words->at(match.str()) + match.suffix().str();
    }
    const std::string path = testing::TempDir() + "/" + side;
    for (int round = 0; round < 2; ++round) text = absl::StrReplaceAll(text, {{" / ", " \n "}});
    const absl::Status written = WriteTrace(ParseTraceDsl(text), path);
    EXPECT_TRUE(written.ok()) << written;
    return *Capture::Read(path, /*observe=*/true);
  }

  std::string expected;
  std::string dsl;
};

std::vector<std::string> RulesIn(const Capture& capture) {
  std::vector<std::string> ids;
  ids.reserve(capture.findings.size());
  for (const Finding& finding : capture.findings) ids.push_back(finding.rule->id);
  return ids;
}

TEST(Rules, EachFiresOnItsFaultAndNotOnTheNearestLegalTrace) {
  std::set<std::string> tested;
  for (const std::string& entry : Entries("rules.txt")) {
    const Case each(entry);
    EXPECT_THAT(RulesIn(each.Read("$1")), Contains(each.expected)) << entry;
    EXPECT_THAT(RulesIn(each.Read("$2")), IsEmpty()) << entry;
    tested.insert(each.expected);
  }
  for (const auto& [id, rule] : AllRules())
    EXPECT_TRUE(tested.contains(id)) << id << " has no case";
  EXPECT_GE(tested.size(), 100U);
}

TEST(Deviations, EachCoversItsFaultAndNotTheNearestOtherViolation) {
  std::set<const Deviation*> tested;
  for (const std::string& entry : Entries("deviations.txt")) {
    const Case each(entry);
    const std::pair<std::string, std::string> names = absl::StrSplit(each.expected, ' ');
    const auto drivers = [&](const std::string& side) {
      std::set<std::string> found;
      for (const Finding& finding : each.Read(side).findings) {
        if (finding.rule->id != names.second) continue;
        found.insert(finding.known != nullptr ? finding.known->driver : "not known");
        tested.insert(finding.known);
      }
      return found;
    };
    EXPECT_THAT(drivers("$1"), testing::ElementsAre(names.first)) << entry;
    EXPECT_THAT(drivers("$2"), Contains("not known")) << entry;
  }
  for (const Deviation& each : AllDeviations())
    EXPECT_TRUE(tested.contains(&each)) << each.driver << " " << each.rule << " has no case";
}

TEST(Deviations, AKnownOneHidesNoOtherViolationFromDiff) {
  const Case each("[] $BY=pispbe / $START / $DQ=0 field={ANY//ALTERNATE}");
  const Capture known = each.Read("$1");
  const Capture other = each.Read("$2");
  EXPECT_THAT(Report::OfDiff(known, known).findings, IsEmpty());
  EXPECT_EQ(Report::OfDiff(known, other).findings.size(), 1U);
}

TEST(Diff, ReportsWhatChangedAndNothingElse) {
  const std::vector<std::string> entries = Entries("changes.txt");
  EXPECT_GT(entries.size(), 40U);
  for (const std::string& entry : entries) {
    const Case each(entry);
    const Capture before = each.Read("$1");
    const Capture after = each.Read("$2");
    const Report report = Report::OfDiff(before, after);
    std::vector<std::string> lines;
    lines.reserve(report.changes.size() + report.findings.size());
    for (const Change& change : report.changes)
      lines.push_back(change.verb + " " + change.Message());
    for (const Finding& f : report.findings)
      lines.push_back(f.rule->party + " " + f.rule->severity + " " + f.rule->id);
    for (const Finding& f : report.fixed) lines.push_back("fixed " + f.rule->id);
    std::vector<testing::Matcher<std::string>> starts;
    for (const absl::string_view start : absl::StrSplit(each.expected, "; ", absl::SkipEmpty())) {
      starts.push_back(testing::StartsWith(std::string(start)));
    }
    EXPECT_THAT(lines, testing::UnorderedElementsAreArray(starts)) << entry;
    EXPECT_THAT(Report::OfDiff(after, after).changes, IsEmpty()) << entry;
  }
}

TEST(Rules, RepeatsFoldIntoOneFinding) {
  const Capture capture = Case(
                              "[] $CAMERA / x3 $GET $NV12 pix.width=1280 pix.height=720 "
                              "pix.bytesperline=1280 pix.sizeimage=921600")
                              .Read("$1");
  EXPECT_EQ(TextReport(Report::OfCheck(capture)),
            "error pix.sizeimage-too-small  /dev/video0  event 3  VIDIOC_G_FMT  (3 times)\n"
            "  NV12 1280x720 with bytesperline 1280 needs 1382400 bytes; the driver returned "
            "sizeimage 921600.\n"
            "  party: driver; spec: userspace-api/media/v4l/pixfmt-v4l2\n\n1 error, 0 warnings\n");
}

}  // namespace
}  // namespace v4l2tape
