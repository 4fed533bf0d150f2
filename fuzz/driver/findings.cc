#include "fuzz/driver/findings.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "fuzz/calls.h"
#include "fuzz/fuzz_input.h"
#include "fuzz/reproducer.h"
#include "fuzz/triage.h"
#include "intercept/processes.h"
#include "schema/file/trace_format.h"
#include "schema/print/text.h"

namespace v4l2tape::fuzz {
namespace {

constexpr size_t kLargestText = 64 << 20;
// Holds the files for the input as it was found, until the minimised one has proved as good.
constexpr char kAsFound[] = ".as-found/";
constexpr const char* kFindingFiles[] = {"input.tape", "trace.tape", "repro.c", "report.txt"};

std::string TextOf(const std::string& path) {
  return access(path.c_str(), F_OK) == 0 ? ReadFile(path, kLargestText).value_or("") : "";
}

absl::Status SaveTrace(const std::string& path, const pb::Trace& trace) {
  ASSIGN_OR_RETURN(const std::string bytes, Pack(trace));
  return SaveFile(path, bytes);
}

std::string ReportText(const Symptom& symptom, const pb::Trace& shown) {
  // An input that hung or crashed the machine has no answers, even for the calls that returned.
  const bool unanswered = IsFuzzInput(shown.header());
  std::string calls = unanswered ? "The answers to these calls were lost:\n" : "";
  std::set<std::string> options;
  uint64_t number = 0;
  for (const pb::Event& event : shown.events()) {
    ++number;
    calls += unanswered ? absl::StrFormat("%5d #%d %s\n", number, event.handle(), CallText(event))
                        : EventText(event, number, /*colour=*/false);
    if (event.has_open()) options.insert("--device " + event.device());
  }
  const std::string how =
      std::any_of(shown.events().begin(), shown.events().end(), IsRacing)
          ? "To repeat it, build and run repro.c. Each call of thread 2 races with those after it."
          : absl::StrCat(
                "To repeat it, build and run repro.c, or:\n  v4l2-tape drive -o again.tape ",
                absl::StrJoin(options, " "), " trace.tape");
  return absl::StrCat(symptom.title, "\n\n", how, "\n\n", calls, "\n", symptom.report);
}

// Ends a finding's triage, and writes the result into its report.
absl::Status Conclude(const std::string& folder, const Triage& triage) {
  for (const char* file : kFindingFiles) {
    if (triage.PrefersOriginal())
      rename((folder + kAsFound + file).c_str(), (folder + file).c_str());
  }
  const auto [repeats, runs] = triage.rate();
  const char* remark =
      repeats == 0 ? " It is not minimised. It may depend on timing, or on an earlier input."
      : triage.PrefersOriginal() ? " It is not minimised, as that made it rarer."
                                 : "";
  std::string report = TextOf(folder + "report.txt");
  report.insert(report.find('\n') + 1,
                absl::StrCat("\nIt repeated in ", repeats, " of ", runs, " runs.", remark, "\n"));
  RETURN_IF_ERROR(SaveFile(folder + "report.txt", report));
  RETURN_IF_ERROR(SaveFile(folder + "repeats", absl::StrCat(repeats, " of ", runs, "\n")));
  std::error_code error;
  std::filesystem::remove_all(folder + kAsFound, error);
  return unlink((folder + "minimising").c_str()) == 0 ? absl::OkStatus() : ErrnoError(folder);
}

}  // namespace

absl::StatusOr<FindingsFolder> FindingsFolder::Open(const std::string& path,
                                                    std::vector<pb::File> files) {
  FindingsFolder folder;
  std::error_code error;
  folder.path_ = std::filesystem::absolute(path, error);
  folder.files_ = std::move(files);
  folder.boot_ = TextOf("/proc/sys/kernel/random/boot_id").substr(0, 8);
  for (const char* name : {".work", "seeds"}) {
    std::filesystem::create_directories(folder.PathOf(name), error);
    if (error) return absl::UnknownError(absl::StrCat("cannot make ", path, ": ", error.message()));
  }
  ASSIGN_OR_RETURN(folder.lock_, OpenFile(folder.PathOf(".work/lock"), O_RDWR | O_CREAT, 0644));
  folder.fatal_ = absl::StrSplit(TextOf(folder.PathOf(".work/fatal")), '\n');
  return folder;
}

absl::Status FindingsFolder::NoteRunning(std::string_view packed) {
  if (!running_) {
    ASSIGN_OR_RETURN(running_,
                     OpenFile(PathOf(absl::StrCat(".work/", boot_, ".", getpid(), ".tape")),
                              O_WRONLY | O_CREAT, 0644));
    sync();
  }
  const auto size = static_cast<ssize_t>(packed.size());
  if (pwrite(running_.get(), packed.data(), size, 0) == size &&
      ftruncate(running_.get(), size) == 0 && fdatasync(running_.get()) == 0) {
    return absl::OkStatus();
  }
  return ErrnoError("cannot write the next input to ", path_);
}

absl::Status FindingsFolder::NoteHang(const Symptom& symptom) const {
  const std::string path = PathOf(absl::StrCat(".work/", boot_, ".", getpid(), ".hang"));
  RETURN_IF_ERROR(SaveFile(path + "ing", symptom.title + "\n" + symptom.report));
  return rename((path + "ing").c_str(), path.c_str()) == 0 ? absl::OkStatus() : ErrnoError(path);
}

bool FindingsFolder::AnyHung() const {
  const std::vector<std::string> names = ListFolder(PathOf(".work"));
  return std::any_of(names.begin(), names.end(),
                     [](const auto& name) { return name.ends_with(".hang"); });
}

absl::Status FindingsFolder::NoteFatal(std::string_view packed) {
  fatal_.insert(absl::StrCat(Checksum(packed)));
  return AppendToFile(PathOf(".work/fatal"), absl::StrCat(Checksum(packed), "\n"));
}

bool FindingsFolder::WasFatal(std::string_view packed) const {
  return fatal_.contains(absl::StrCat(Checksum(packed)));
}

absl::Status FindingsFolder::Recover() {
  for (const std::string& name : ListFolder(PathOf(".work"))) {
    const std::vector<std::string> parts = absl::StrSplit(name, '.');
    if (parts.size() != 3 || parts[2] != "tape") continue;
    const std::string stem = PathOf(absl::StrCat(".work/", parts[0], ".", parts[1]));
    std::vector<Symptom> symptoms;
    if (const std::string hang = TextOf(stem + ".hang"); !hang.empty()) {
      symptoms = {{hang.substr(0, hang.find('\n')), hang.substr(hang.find('\n') + 1)}};
    } else if (parts[0] != boot_) {
      const std::vector<Symptom> reports = ReportsIn(TextOf(PathOf("console.log")));
      const bool told = !reports.empty() && IsFatal(reports.back());
      symptoms = {told ? reports.back()
                       : Symptom{"machine stopped", "The machine stopped in this input, and " +
                                                        PathOf("console.log") +
                                                        " had no report.\n"}};
    } else if (pid_t pid = 0; absl::SimpleAtoi(parts[1], &pid) && IsAlive(pid)) {
      continue;
    }
    const std::string packed = TextOf(stem + ".tape");
    if (const auto input = UnpackFuzzInput(packed); input.ok() && !symptoms.empty()) {
      RETURN_IF_ERROR(Keep(symptoms.front(), *input, *input).status());
      RETURN_IF_ERROR(NoteFatal(packed));
    }
    unlink((stem + ".tape").c_str());
    unlink((stem + ".hang").c_str());
  }
  rename(PathOf("console.log").c_str(), PathOf(".work/console").c_str());
  return absl::OkStatus();
}

absl::Status FindingsFolder::Save(const std::string& folder, const Symptom& symptom,
                                  const pb::Trace& input, const pb::Trace& shown) const {
  pb::Trace trace = shown;
  trace.mutable_files()->Add(files_.begin(), files_.end());
  RETURN_IF_ERROR(SaveTrace(folder + "input.tape", input));
  RETURN_IF_ERROR(SaveTrace(folder + "trace.tape", trace));
  RETURN_IF_ERROR(SaveFile(folder + "repro.c", ReproducerOf(shown, symptom.title)));
  return SaveFile(folder + "report.txt", ReportText(symptom, shown));
}

bool FindingsFolder::DeservesAnotherAttempt(const std::string& name) const {
  constexpr size_t kMostAttempts = 3;
  const std::string attempts = PathOf(".work/attempts-" + name);
  return TextOf(PathOf(name + "/repeats")).starts_with("0 ") &&
         TextOf(attempts).size() + 1 < kMostAttempts && AppendToFile(attempts, ".").ok();
}

absl::StatusOr<bool> FindingsFolder::Keep(const Symptom& symptom, const pb::Trace& input,
                                          const pb::Trace& shown) const {
  const FileLock lock(lock_.get(), /*wait=*/true);
  const std::string name = Slug(symptom.title);
  const std::string folder = PathOf(name) + "/";
  const bool is_new = access((folder + "report.txt").c_str(), F_OK) != 0;
  if (is_new || DeservesAnotherAttempt(name)) {
    std::error_code error;
    std::filesystem::create_directories(folder + kAsFound, error);
    unlink((folder + "repeats").c_str());
    RETURN_IF_ERROR(SaveTrace(folder + "original.tape", input));
    RETURN_IF_ERROR(SaveFile(folder + "minimising", Triage().Text()));
    RETURN_IF_ERROR(Save(folder + kAsFound, symptom, input, shown));
    RETURN_IF_ERROR(Save(folder, symptom, input, shown));
    return true;
  }
  if (IsMinimised(name)) return false;
  Triage triage(TextOf(folder + "minimising"));
  const Triage::Repeat repeat = triage.NoteRepeat(input);
  if (repeat == Triage::kSmaller) RETURN_IF_ERROR(Save(folder, symptom, input, shown));
  if (repeat != Triage::kNotTheTrial)
    RETURN_IF_ERROR(SaveFile(folder + "minimising", triage.Text()));
  return false;
}

absl::StatusOr<std::optional<pb::Trace>> FindingsFolder::NextTrial(const std::string& name) const {
  const FileLock lock(lock_.get(), /*wait=*/true);
  if (IsMinimised(name)) return std::nullopt;
  const std::string folder = PathOf(name) + "/";
  ASSIGN_OR_RETURN(const pb::Trace best, UnpackFuzzInput(TextOf(folder + "input.tape")));
  Triage triage(TextOf(folder + "minimising"));
  std::optional<pb::Trace> trial = triage.Next(best);
  RETURN_IF_ERROR(trial ? SaveFile(folder + "minimising", triage.Text())
                        : Conclude(folder, triage));
  return trial;
}

std::vector<std::string> FindingsFolder::List() const {
  std::vector<std::string> names = ListFolder(path_);
  std::erase_if(names, [&](const std::string& name) {
    return access(PathOf(name + "/report.txt").c_str(), F_OK) != 0;
  });
  std::sort(names.begin(), names.end());
  return names;
}

bool FindingsFolder::IsMinimised(const std::string& name) const {
  return access(PathOf(name + "/minimising").c_str(), F_OK) != 0;
}

std::vector<std::string> FindingsFolder::Unfinished() const {
  std::vector<std::string> names = List();
  std::erase_if(names, [&](const std::string& name) { return IsMinimised(name); });
  return names;
}

std::string FindingsFolder::RateText(const std::string& name) const {
  const std::string rate = TextOf(PathOf(name + "/repeats"));
  return rate.empty() ? "" : "repeats in " + rate.substr(0, rate.find('\n')) + " runs";
}

std::map<std::string, size_t> FindingsFolder::Coverage() const {
  const std::set<std::string> lines =
      absl::StrSplit(TextOf(PathOf(".work/coverage")), '\n', absl::SkipEmpty());
  std::map<std::string, size_t> counts;
  for (const std::string& line : lines) ++counts[line.substr(0, line.find(' '))];
  return counts;
}

}  // namespace v4l2tape::fuzz
