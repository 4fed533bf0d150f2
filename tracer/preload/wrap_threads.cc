// The wrapper of pthread_create, and the rest of lower_layer.h.

#include <link.h>
#include <pthread.h>

#include <cstdlib>
#include <cstring>

#include "intercept/preload/libc.h"
#include "intercept/preload/linked_objects.h"
#include "tracer/preload/lower_layer.h"

namespace v4l2tape::preload {
namespace {

struct ThreadStart {
  void* (*function)(void*);
  void* argument;
};

void* StartInLowerLayer(void* start) {
  const ThreadStart copy = *static_cast<ThreadStart*>(start);
  free(start);
  InLowerLayer() = true;
  return copy.function(copy.argument);
}

}  // namespace

bool& InLowerLayer() {
  static thread_local bool inside;
  return inside;
}

// The replay preload of an outer v4l2-tape does not count. It makes no calls that come back here,
// and a signal handler that interrupts it is the program's.
bool HasLowerLayer() {
  enum Answer { kUnknown, kNo, kYes };
  static std::atomic<Answer> known;
  if (known == kUnknown) {
    const link_map* next = NextDefinition("ioctl").object;
    const bool none = next == nullptr || Defines(*next, "__libc_start_main") ||
                      strstr(next->l_name, "/libv4l2-tape.so") != nullptr;
    known = none ? kNo : kYes;
  }
  return known == kYes;
}

WRAP(int, pthread_create,
     (pthread_t * thread, const pthread_attr_t* attributes, void* (*function)(void*),
      void* argument)) {
  auto* start = InLowerLayer() ? static_cast<ThreadStart*>(malloc(sizeof(ThreadStart))) : nullptr;
  if (start == nullptr) return NEXT(pthread_create)(thread, attributes, function, argument);
  *start = {function, argument};
  const int error = NEXT(pthread_create)(thread, attributes, StartInLowerLayer, start);
  if (error != 0) free(start);
  return error;
}

}  // namespace v4l2tape::preload
