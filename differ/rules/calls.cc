// Rules for any call: opening a node, and repeating a call that cannot succeed.

#include <poll.h>

#include "base/clock.h"
#include "differ/family.h"
#include "schema/abi/call_kinds.h"

namespace v4l2tape {
namespace calls_rules {

const Rule kOpenBusy("open.busy", kDriverWarning, "v4l/open",
                     "The driver refused to open a node because it is already open");
const Rule kSpins("call.spins-on-error", kProgramError, "gen-errors",
                  "The program kept repeating a call whose error does not go away by itself");
const Rule kWaitSpins("poll.spins-on-error", kProgramWarning, "v4l/func-poll",
                      "The program kept repeating a wait that returns POLLERR at once");

// A program spins if it fails in the same way this often within this time. One that tries a few
// times, or sleeps between tries, does not.
constexpr uint32_t kSpinCalls = 50;
constexpr Nanos kSpinTime = 2 * kSecond;

bool IsPermanent(int error) {
  return error == ENODEV || error == ENXIO || error == ENOTTY || error == EINVAL ||
         error == EPIPE || error == EIO || error == EACCES || error == EBADF || error == ERANGE;
}

struct Repeats {
  // Returns true when the call has come kSpinCalls times within kSpinTime, and counts afresh.
  bool Spins(const pb::Event& event) {
    if (count == 0 || event.time_ns() - began > kSpinTime) *this = {0, event.time_ns()};
    count = (count + 1) % kSpinCalls;
    return count == 0;
  }

  uint32_t count = 0;
  int64_t began = 0;
};

// The failures on one open file since anything there succeeded.
struct Failures {
  // By the kind of call, its request number, its errno and a hash of its argument.
  using Table =
      std::map<std::tuple<pb::Event::KindCase, api::Ioctl, uint32_t, int, size_t>, Repeats>;
  Table queries;
  Table others;  // A query that succeeds does not help these.
  Repeats waits;
};

class Calls : public Family {
 public:
  using Family::Family;

  void Check(const Moment& m) override {
    if (m.event.has_open() || m.event.has_close()) return CheckOpen(m);
    if (m.ok && any_failed_) {
      Failures& failures = m.file.NotesOfType<Failures>();
      failures.queries.clear();
      if (ChangesDevice(m.event)) failures = {};
    }
    if (IsPermanent(m.event.error())) CheckFailure(m);
  }

  void CheckWait(const Moment& m, const pb::Wait::Entry& entry) override {
    if ((entry.ready() & POLLERR) == 0 || m.event.wait().timeout_ns() == 0) return;
    any_failed_ = true;
    if (m.file.NotesOfType<Failures>().waits.Spins(m.event)) {
      Flag(kWaitSpins, "Expected the program to queue a buffer, start the stream or stop waiting; ",
           kSpinCalls, " waits in a row gave ", PollEventsText(entry.ready()), ".");
    }
  }

 private:
  void CheckOpen(const Moment& m) {
    std::set<uint32_t>& handles = open_[&m.node];
    if (m.event.has_close()) {
      if (m.file.descriptors == 1) handles.erase(m.event.handle());
    } else if (m.ok) {
      Bound(handles);
      handles.insert(m.event.handle());
    } else if (m.event.error() == EBUSY && !handles.empty()) {
      Flag(kOpenBusy, "A node can be opened any number of times; open number ", handles.size() + 1,
           " gave EBUSY.");
    }
  }

  void CheckFailure(const Moment& m) {
    any_failed_ = true;
    Failures& failures = m.file.NotesOfType<Failures>();
    Failures::Table& table = IsQuery(m.event) ? failures.queries : failures.others;
    // A dequeue reads only the type, and programs leave the rest of its argument as it was.
    const size_t argument = IsBlockingIo(m.event)
                                ? static_cast<size_t>(m.type)
                                : std::hash<std::string>()(m.before.SerializeAsString());
    const pb::Ioctl& ioctl = m.event.ioctl();
    if (table.size() > 64) table.clear();
    if (table[{m.event.kind_case(), ioctl.name(), ioctl.request(), m.event.error(),
               argument + ioctl.value()}]
            .Spins(m.event)) {
      Flag(kSpins, "Expected the program to give up or to remove the cause; the same call gave ",
           ErrnoName(m.event.error()), " ", kSpinCalls, " times in a row.");
    }
  }

  std::map<const NodeState*, std::set<uint32_t>> open_;
  bool any_failed_ = false;
};

}  // namespace calls_rules

std::unique_ptr<Family> CallRules(CheckContext& context) {
  return std::make_unique<calls_rules::Calls>(context);
}

}  // namespace v4l2tape
