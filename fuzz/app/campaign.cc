#include "fuzz/app/campaign.h"

#include <sys/resource.h>
#include <unistd.h>

#include <filesystem>

#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "fuzz/app/plans.h"
#include "fuzz/app/trial.h"
#include "fuzz/files.h"
#include "intercept/installation.h"
#include "schema/print/names.h"
#include "schema/print/summary.h"

namespace v4l2tape::fuzz {
namespace {

std::string ShellWords(const std::vector<std::string>& words) {
  return absl::StrJoin(words, " ", [](std::string* out, const std::string& word) {
    const bool plain = !word.empty() && std::all_of(word.begin(), word.end(), [](char c) {
      return isalnum(static_cast<unsigned char>(c)) != 0 || strchr("-_/.:=@+,%", c) != nullptr;
    });
    *out += plain ? word : "'" + absl::StrReplaceAll(word, {{"'", "'\\''"}}) + "'";
  });
}

class AppFuzzer {
 public:
  AppFuzzer(const AppCampaign& campaign, const std::string& scratch,
            const std::function<void(const std::string&)>& say)
      : campaign_(campaign),
        say_(say),
        usual_{.trace = campaign.trace,
               .command = campaign.command,
               .output = scratch + "/output",
               .time_limit = campaign.seconds > 0 ? static_cast<Nanos>(campaign.seconds * kSecond)
                                                  : 60 * kSecond,
               .memory_limit = uint64_t{campaign.megabytes} << 20} {}

  absl::StatusOr<size_t> Run() {
    RETURN_IF_ERROR(RunWithNoFault());
    Planner planner(baseline_.answers, usual_.strict, campaign_.seed);
    uint32_t runs = 0;
    absl::Status status;
    for (; runs < campaign_.runs && status.ok(); ++runs) status = Try(planner.Next());
    if (!status.ok() && !absl::IsCancelled(status)) return status;
    say_(absl::StrCat(Counted(runs, "run"), ", ", Counted(found_.size(), "finding"),
                      set_aside_ == 0
                          ? ""
                          : absl::StrCat("; ", Counted(set_aside_, "failure"),
                                         " needed an illegal answer, which --illegal keeps")));
    return found_.size();
  }

 private:
  absl::Status RunWithNoFault() {
    absl::StatusOr<TrialResult> result = RunTrial(usual_);
    if (absl::IsFailedPrecondition(result.status())) {
      say_("the trace has no camera to mock, so it is replayed with changed fields");
      usual_.strict = true;
      result = RunTrial(usual_);
    }
    ASSIGN_OR_RETURN(baseline_, std::move(result));
    const std::string flaw = !baseline_.trouble.empty() ? "cannot be served: " + baseline_.trouble
                             : baseline_.symptom == "hang" ? "does not end; it must stop by itself"
                             : !baseline_.symptom.empty()  ? "already fails: " + baseline_.symptom
                             : baseline_.answers.empty()   ? "makes no V4L2 call"
                                                           : "";
    if (!flaw.empty()) {
      const std::string output = ReadFile(usual_.output, 1 << 20).value_or("");
      return absl::InvalidArgumentError(
          absl::StrCat("with no fault at all, the command ", flaw, "\n",
                       output.substr(output.size() - std::min<size_t>(output.size(), 1000))));
    }
    if (baseline_.status != 0)
      say_(absl::StrCat("warning: with no fault, the command exits with ", baseline_.status));
    if (campaign_.seconds <= 0) usual_.time_limit = 5 * baseline_.duration + 3 * kSecond;
    return absl::OkStatus();
  }

  absl::StatusOr<TrialResult> Attempt(const Plan& plan, Trial trial) const {
    trial.faults = plan;
    absl::StatusOr<TrialResult> result = RunTrial(trial);
    if (absl::IsInvalidArgument(result.status()))
      // The mock rejected a fault, for example one for a control that it lacks.
      return TrialResult();
    if (result.ok() && result->interrupted) return absl::CancelledError("interrupted");
    return result;
  }

  bool IsAllowed(const Plan& plan, const TrialResult& result) const {
    return campaign_.illegal || std::all_of(plan.begin(), plan.end(), IsAlwaysLegal) ||
           std::includes(baseline_.rules_broken.begin(), baseline_.rules_broken.end(),
                         result.rules_broken.begin(), result.rules_broken.end());
  }

  static std::set<std::string> KindsIn(const Plan& plan) {
    std::set<std::string> kinds;
    for (const std::string& fault : plan) kinds.insert(KindOfFault(fault));
    return kinds;
  }

  bool IsKnown(const Plan& plan) const {
    const std::set<std::string> kinds = KindsIn(plan);
    return std::any_of(found_.begin(), found_.end(), [&](const std::set<std::string>& known) {
      return std::includes(kinds.begin(), kinds.end(), known.begin(), known.end());
    });
  }

  absl::Status Try(Plan plan) {
    std::erase_if(plan, [&](const std::string& fault) { return IsKnown({fault}); });
    if (plan.empty() || IsKnown(plan)) return absl::OkStatus();
    ASSIGN_OR_RETURN(TrialResult result, Attempt(plan, usual_));
    if (result.symptom.empty()) return absl::OkStatus();
    // Runs the smaller plan, and adopts it if the program fails in the same way.
    const auto shrinks_to = [&](const Plan& smaller) -> absl::StatusOr<bool> {
      ASSIGN_OR_RETURN(TrialResult other, Attempt(smaller, usual_));
      if (other.symptom != result.symptom ||
          (IsAllowed(plan, result) && !IsAllowed(smaller, other)))
        return false;
      plan = smaller;
      result = std::move(other);
      return true;
    };
    for (size_t i = plan.size(); i-- > 0 && plan.size() > 1;) {
      Plan smaller = plan;
      smaller.erase(smaller.begin() + static_cast<ptrdiff_t>(i));
      RETURN_IF_ERROR(shrinks_to(smaller).status());
    }
    if (!IsAllowed(plan, result)) {
      ++set_aside_;
      return absl::OkStatus();
    }
    for (size_t i = 0; i < plan.size(); ++i) {
      for (const std::string& fault : Earlier(plan[i])) {
        Plan sooner = plan;
        sooner[i] = fault;
        ASSIGN_OR_RETURN(const bool taken, shrinks_to(sooner));
        if (taken) break;
      }
    }
    return Keep(plan, result);
  }

  absl::Status Keep(const Plan& plan, const TrialResult& result) {
    const std::string title =
        absl::StrCat(result.symptom, " on ", absl::StrJoin(KindsIn(plan), " and "));
    const std::string folder = absl::StrCat(campaign_.findings, "/", Slug(title), "/");
    std::error_code error;
    const bool made = std::filesystem::create_directory(folder, error);
    Trial recorded = usual_;
    recorded.output = folder + "output.txt";
    recorded.command.insert(recorded.command.begin(),
                            {OwnProgram(), "record", "-o", folder + "trace.tape", "--"});
    ASSIGN_OR_RETURN(const TrialResult again, Attempt(plan, recorded));
    // An overloaded machine can make one run look like a hang, so discard a hang that does not
    // repeat.
    if (again.symptom != result.symptom && result.symptom == "hang" && made) {
      std::filesystem::remove_all(folder, error);
      return absl::OkStatus();
    }
    Trial replayed = usual_;
    replayed.trace = folder + "trace.tape";
    replayed.strict = true;
    ASSIGN_OR_RETURN(const TrialResult replay, Attempt({}, replayed));
    found_.push_back(KindsIn(plan));
    say_(absl::StrCat("found ", title, ": ", folder));
    return SaveFile(folder + "report.txt", ReportOf(title, plan, result, again, replay));
  }

  std::string ReportOf(const std::string& title, const Plan& plan, const TrialResult& result,
                       const TrialResult& again, const TrialResult& replay) const {
    const std::string command = " -- " + ShellWords(campaign_.command) + "\n";
    std::string text =
        absl::StrCat(title, "\n\nThe device did this: ", absl::StrJoin(plan, " "), "\n");
    if (!result.rules_broken.empty())
      absl::StrAppend(&text, "Rules that it broke: ", absl::StrJoin(result.rules_broken, " "),
                      "\n");
    absl::StrAppend(&text, "\nTo repeat it:\n  v4l2-tape replay trace.tape", command);
    if (!usual_.strict) {
      std::vector<std::string> words = {"v4l2-tape", "mock",
                                        std::filesystem::absolute(campaign_.trace)};
      for (const std::string& fault : plan) words.push_back("--fault=" + fault);
      absl::StrAppend(&text, "or, also with a changed program:\n  ", ShellWords(words), command);
    }
    if (again.symptom != result.symptom) {
      text += "\nIt did not happen again while trace.tape was recorded.\n";
    } else if (replay.symptom != result.symptom) {
      text += result.symptom.starts_with("SIG")
                  ? "\nThe replay did not fail in the same way.\n"
                  : "\nThe program was still making calls when it was stopped, so the replay ends "
                    "with status 122 there.\n";
    }
    return text;
  }

  const AppCampaign& campaign_;
  const std::function<void(const std::string&)>& say_;
  Trial usual_;
  TrialResult baseline_;
  std::vector<std::set<std::string>> found_;
  uint64_t set_aside_ = 0;
};

}  // namespace

absl::StatusOr<size_t> FuzzApp(const AppCampaign& campaign,
                               const std::function<void(const std::string&)>& say) {
  std::error_code error;
  std::filesystem::create_directories(campaign.findings, error);
  if (error)
    return absl::UnknownError(
        absl::StrCat("cannot make ", campaign.findings, ": ", error.message()));
  ASSIGN_OR_RETURN(const TempDir scratch, TempDir::Create());
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  // Make sanitizers abort. By default they exit with status 1, which looks like an ordinary error
  // exit.
  for (const char* name : {"ASAN_OPTIONS", "UBSAN_OPTIONS"}) {
    const char* own = getenv(name);
    setenv(
        name,
        absl::StrCat("abort_on_error=1:halt_on_error=1:detect_leaks=0:", own == nullptr ? "" : own)
            .c_str(),
        1);
  }
  return AppFuzzer(campaign, scratch.path(), say).Run();
}

}  // namespace v4l2tape::fuzz
