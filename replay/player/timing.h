// The player's time constants. player.h gives the policy that they serve.
//
// None of them changes an answer in a program that repeats its recorded calls on one thread. They
// bound how long the player waits where threads or signals may come in another order.

#ifndef V4L2_TAPE_REPLAY_PLAYER_TIMING_H_
#define V4L2_TAPE_REPLAY_PLAYER_TIMING_H_

#include "base/clock.h"

namespace v4l2tape {

// How often a waiting call is looked at again. It is a tenth of the shortest deadline below, so no
// deadline is missed by much, and it is long enough that a waiting replay uses no real CPU time.
inline constexpr Nanos kRecheckInterval = 10 * kMillisecond;

// How many times slower than in the recording a program may run between two calls before any slack
// is used. A CI machine is often busier than the machine that recorded.
inline constexpr int kSlowdown = 2;

// How late another thread's call may be before an answer stops waiting for it. It covers several
// scheduler time slices. It is short because the program's own locks may rule the recorded order
// out, and each such place costs this much.
inline constexpr Nanos kThreadSlack = 100 * kMillisecond;

// The same, while some thread of the program is running. That thread may be the late one, starved
// of CPU, so it gets far longer; but a thread that spins must not hold the answer for ever.
inline constexpr Nanos kBusyThreadSlack = 2 * kSecond;

// How long the program must have made no call before a recorded signal is sent. Frames may still be
// passing through its threads, and two thread hand-overs are allowed for.
inline constexpr Nanos kSignalSlack = 2 * kThreadSlack;

// How late the next recorded call may be before the program counts as stalled, which is a
// divergence. It outlasts the one- and two-second timeouts that capture loops commonly use, and
// still fails a test quickly. It also applies afresh after a debugger has stopped the program.
inline constexpr Nanos kStallSlack = 3 * kSecond;

// The same, while some thread of the program is running. A first run may spend this long on work
// that was cached in the recording, such as a scan of plug-ins.
inline constexpr Nanos kBusyStallSlack = 30 * kSecond;

// A poll or select timeout below this is the period of a polling loop, and may expire. A longer one
// is a watchdog: if it never fired in the recording, firing would turn a divergence into a quiet
// exit. Frame intervals are nearly always shorter than this, and watchdogs longer.
inline constexpr Nanos kWatchdogTimeout = kSecond;

// A signal that was recorded within this time after a call may be what let the program move on from
// that call. It allows for the recorder noticing the signal late on a loaded machine.
inline constexpr Nanos kSignalNearby = kSecond;

// A program that takes frames for longer than this after a signal has ignored it. One that acts on
// it ends its stream within a watchdog's timeout.
inline constexpr Nanos kLongestSignalReaction = 2 * kSecond;

// Two tries that found nothing ready, and are further apart than this, had a sleep between them. It
// is far above the time of a call, and below the usual shortest sleep of a millisecond.
inline constexpr Nanos kShortestSleep = 500 * kMicrosecond;

}  // namespace v4l2tape

#endif  // V4L2_TAPE_REPLAY_PLAYER_TIMING_H_
