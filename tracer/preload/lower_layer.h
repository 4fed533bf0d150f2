// Keeps the calls of a lower layer out of the recording. A lower layer is a later LD_PRELOAD
// library, such as libcamerify's, that handles the program's calls by making calls of its own.

#ifndef V4L2_TAPE_TRACER_PRELOAD_LOWER_LAYER_H_
#define V4L2_TAPE_TRACER_PRELOAD_LOWER_LAYER_H_

namespace v4l2tape::preload {

#ifdef V4L2_TAPE_LOADER

inline bool InLowerLayer() { return false; }

template <typename Real>
auto CallDown(const Real& real) {
  return real();
}

#else

// True while a lower layer is handling one of the program's calls, and in any thread that it starts
// meanwhile.
bool& InLowerLayer();

bool HasLowerLayer();

// Makes the real call.
template <typename Real>
auto CallDown(const Real& real) {
  const bool before = InLowerLayer();
  InLowerLayer() = HasLowerLayer();
  const auto result = real();
  InLowerLayer() = before;
  return result;
}

#endif

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_TRACER_PRELOAD_LOWER_LAYER_H_
