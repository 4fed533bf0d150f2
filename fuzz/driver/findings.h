// The output folder of `fuzz-driver`. All state is kept on disk, so that a run can resume after the
// machine has crashed.
//
//   NAME/                 one finding; docs/fuzzing.md lists its files
//   seeds/                the fuzz inputs made from the seed traces
//   console.log           if present, the console output of the boot that crashed
//   .work/BOOT.PID.tape   the input that one worker is running
//   .work/BOOT.PID.hang   the symptom, if that input hung
//   .work/fatal           the checksums of the inputs that hung a worker or crashed the machine
//   .work/attempts-NAME   a byte for each input that showed the finding once, but never again
//   .work/coverage        each kernel address that was reached

#ifndef V4L2_TAPE_FUZZ_DRIVER_FINDINGS_H_
#define V4L2_TAPE_FUZZ_DRIVER_FINDINGS_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "fuzz/driver/kernel_log.h"
#include "fuzz/files.h"
#include "schema/trace.pb.h"

namespace v4l2tape::fuzz {

class FindingsFolder {
 public:
  // `files` are the /dev and /sys entries for the host's nodes. They are added to each saved trace.
  static absl::StatusOr<FindingsFolder> Open(const std::string& path, std::vector<pb::File> files);

  std::string PathOf(const std::string& name) const { return path_ + "/" + name; }

  // Saves and syncs the input that is about to run, so that Recover can find it after a crash.
  absl::Status NoteRunning(std::string_view packed);
  absl::Status NoteHang(const Symptom& symptom) const;
  bool AnyHung() const;
  absl::Status NoteFatal(std::string_view packed);
  bool WasFatal(std::string_view packed) const;

  // Creates findings for the inputs that hung a worker or crashed the machine.
  absl::Status Recover();

  // Saves a finding, and returns true if it is new. An input that NextTrial gave counts towards the
  // finding's triage. Any other replaces only a finding that never repeated. `shown` is the input
  // with the driver's answers, or the input itself if the answers were lost.
  absl::StatusOr<bool> Keep(const Symptom& symptom, const pb::Trace& input,
                            const pb::Trace& shown) const;

  // Returns the next input to run for a finding (see fuzz/triage.h), or nullopt when that is done.
  absl::StatusOr<std::optional<pb::Trace>> NextTrial(const std::string& name) const;

  // The names of the findings.
  std::vector<std::string> List() const;
  bool IsMinimised(const std::string& name) const;
  // The findings that are not minimised yet.
  std::vector<std::string> Unfinished() const;
  // For example "repeats in 4 of 5 runs". Empty until the finding is minimised.
  std::string RateText(const std::string& name) const;

  // How many addresses were reached in each module.
  std::map<std::string, size_t> Coverage() const;

 private:
  absl::Status Save(const std::string& folder, const Symptom& symptom, const pb::Trace& input,
                    const pb::Trace& shown) const;
  bool DeservesAnotherAttempt(const std::string& name) const;

  std::string path_;
  std::vector<pb::File> files_;
  std::string boot_;
  std::set<std::string> fatal_;
  UniqueFd running_;
  UniqueFd lock_;  // Workers with a guest each share the folder.
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_FINDINGS_H_
