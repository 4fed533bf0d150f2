// Reads the names by which tools print the constants of V4L2.

#ifndef V4L2_TAPE_IMPORTER_PASTE_NAMES_H_
#define V4L2_TAPE_IMPORTER_PASTE_NAMES_H_

#include <map>
#include <optional>
#include <string>

#include "importer/paste/line.h"
#include "schema/abi/reflect.h"
#include "schema/trace.pb.h"

namespace v4l2tape::listing {

// The names of one enum's constants. A name is the constant's own after `prefix`, in any case and
// with any punctuation, or else one of `others`, which maps it to the constant's own.
struct Names {
  const EnumDescriptor* constants;
  std::string prefix;
  std::map<std::string, std::string> others;

  std::optional<uint32_t> Find(const std::string& name) const;
  // These throw at a name that is unknown. A number stands for itself.
  uint32_t Value(int line, const std::string& name) const;
  uint32_t Flags(int line, const std::string& names, const char* separators = ",") const;
};

api::PixelFormat ParseFourcc(int line, std::string text);

// From "Video Capture Multiplanar" and the like.
std::optional<api::BufType> BufTypeNamed(const std::string& name);

// From "6.12.3".
uint32_t ParseVersion(const Line& value);

}  // namespace v4l2tape::listing

#endif  // V4L2_TAPE_IMPORTER_PASTE_NAMES_H_
