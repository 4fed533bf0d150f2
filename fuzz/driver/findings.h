// The folder of a fuzzing run. All that it knows is on disk, so it outlives a crash of the machine.
//
//   NAME/            one finding; docs/fuzzing.md lists its files
//   seeds/           the seed traces, cut into scripts
//   console.log      if present, the console of the boot that crashed
//   .work/BOOT.PID.tape   the packed that one worker is running
//   .work/BOOT.PID.hang   the symptom, if that packed hung
//   .work/fatal      the checksums of the inputs that ended a worker
//   .work/coverage   each kernel address that was reached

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
  // `files` describe this machine's nodes.
  static absl::StatusOr<FindingsFolder> Open(const std::string& path, std::vector<pb::File> files);

  std::string PathOf(const std::string& name) const { return path_ + "/" + name; }

  absl::Status NoteRunning(std::string_view packed);
  absl::Status NoteHang(const Symptom& symptom) const;
  bool AnyHung() const;
  bool WasFatal(std::string_view packed) const;

  // Makes findings of the inputs that hung a worker or ended a boot.
  absl::Status Recover();

  // A known finding is replaced only by a script that is no longer, while it is being minimised.
  // `shown` is the script with the answers that it got, if there were any. Returns true if it is
  // new.
  absl::StatusOr<bool> Keep(const Symptom& symptom, const pb::Trace& input,
                            const pb::Trace& shown) const;

  // The next script to try in minimising a finding, or nothing when that is done.
  absl::StatusOr<std::optional<pb::Trace>> NextTrial(const std::string& name) const;

  // The names of the findings.
  std::vector<std::string> List() const;
  bool IsMinimised(const std::string& name) const;

  // How many addresses were reached in each module.
  std::map<std::string, size_t> Coverage() const;

 private:
  std::string path_;
  std::vector<pb::File> files_;
  std::string boot_;
  std::set<std::string> fatal_;
  UniqueFd running_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_DRIVER_FINDINGS_H_
