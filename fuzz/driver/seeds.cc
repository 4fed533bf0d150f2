#include "fuzz/driver/seeds.h"

#include <filesystem>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "differ/capture.h"
#include "fuzz/fuzz_input.h"
#include "schema/file/trace_format.h"

namespace v4l2tape::fuzz {
namespace {

// Writes excerpts of the trace as the fuzz inputs STEM-N.tape. Returns the driver errors in the
// trace as RULE:IOCTL, one per line.
absl::StatusOr<std::string> CutIntoFuzzInputs(const std::string& path, const NodeMap& nodes,
                                              const std::string& stem) {
  ASSIGN_OR_RETURN(const auto trace, TraceReader::Open(path));
  ASSIGN_OR_RETURN(const ProgramSide side, ProgramSide::Of(*trace));
  const auto pairs = nodes.Pair(trace->files(), side.nodes());
  if (IsFuzzInput(trace->header()) && std::all_of(pairs.begin(), pairs.end(), [](const auto& pair) {
        return pair.first == pair.second;
      })) {
    return "";
  }
  ASSIGN_OR_RETURN(const std::vector<pb::Trace> excerpts, ExcerptsOf(*trace, side, pairs));
  if (excerpts.empty())
    return absl::NotFoundError(path + " has no call on a node like those named");
  for (size_t i = 0; i < excerpts.size(); ++i) {
    ASSIGN_OR_RETURN(const std::string bytes, Pack(AsFuzzInput(excerpts[i])));
    RETURN_IF_ERROR(SaveFile(absl::StrCat(stem, "-", i, ".tape"), bytes));
  }
  ASSIGN_OR_RETURN(const Capture capture, Capture::Read(path, /*observe=*/false));
  std::string errors;
  for (const Finding& finding : capture.findings) {
    if (finding.Label() == "error" && finding.rule->party == "driver")
      absl::StrAppend(&errors, finding.rule->id, ":", finding.ioctl, "\n");
  }
  return errors;
}

// libFuzzer names the files that it adds to a corpus after their SHA-1 hash.
bool IsLibFuzzersOwn(const std::string& name) {
  return name.size() == 40 && name.find_first_not_of("0123456789abcdef") == std::string::npos;
}

}  // namespace

absl::StatusOr<Seeds> PrepareSeeds(const std::string& corpus, const NodeMap& nodes,
                                   const FindingsFolder& folder) {
  namespace fs = std::filesystem;
  Seeds seeds;
  std::set<fs::path> paths;
  std::error_code error;
  for (fs::recursive_directory_iterator it(corpus, error), end; !error && it != end;
       it.increment(error)) {
    if (!IsLibFuzzersOwn(it->path().filename()) && it->is_regular_file(error))
      paths.insert(it->path());
  }
  if (error)
    return absl::NotFoundError(absl::StrCat("cannot read ", corpus, ": ", error.message()));
  for (const fs::path& path : paths) {
    if (ReadFile(path, kMagic.size()).value_or("") != kMagic) continue;
    const std::string name =
        absl::StrCat(Slug(path.stem()), "-",
                     absl::Hex(Checksum(absl::StrCat(ReadFile(path, 4096).value_or(""),
                                                     fs::file_size(path, error),
                                                     absl::StrJoin(nodes.devices(), " "))) &
                               0xffffff));
    const std::string note = folder.PathOf(".work/seed-" + name);
    absl::StatusOr<std::string> errors = ReadFile(note, 1 << 20);
    if (!errors.ok()) {
      errors = CutIntoFuzzInputs(path, nodes, folder.PathOf("seeds/" + name));
      if (!errors.ok()) {
        seeds.remarks.push_back(absl::StrCat("not a seed: ", errors.status().message()));
        continue;
      }
      RETURN_IF_ERROR(SaveFile(note, *errors));
    }
    for (const absl::string_view line : absl::StrSplit(*errors, '\n', absl::SkipEmpty())) {
      seeds.known.emplace_back(line);
      seeds.remarks.push_back(
          absl::StrCat(line, " is not new: ", path.string(), " shows it already"));
    }
  }
  return seeds;
}

}  // namespace v4l2tape::fuzz
